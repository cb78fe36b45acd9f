"""How much memory this process can still expect to get."""

import math
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

FACTOR_BYTES = 10  # for each entry of a factor
MIN_CHECKED_BYTES = 1e8  # a smaller factor surely fits
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def factor_fits(entries: int) -> bool:
    return FACTOR_BYTES * entries < MIN_CHECKED_BYTES or FACTOR_BYTES * entries < available_memory()


def available_memory() -> float:
    """In bytes: the least of the machine's, a container's limit and that on the address space."""
    limits = [math.inf]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limits.append(cap - (_kilobytes("/proc/self/status", "VmSize") or 0))
    for path in _GROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()) - (_kilobytes("/proc/self/status", "VmRSS") or 0))
    return min(*limits, _kilobytes("/proc/meminfo", "MemAvailable") or math.inf)


def _kilobytes(path: str, field: str) -> int | None:
    """A field of one of Linux's status files, in bytes."""
    try:
        found = re.search(rf"^{field}:\s*(\d+) kB", Path(path).read_text(), re.MULTILINE)
    except (OSError, ValueError):
        return None
    return None if found is None else 1024 * int(found[1])
