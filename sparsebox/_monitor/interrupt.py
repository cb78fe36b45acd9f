"""Keeps the time limit and Ctrl-C working during long calls into NumPy and SciPy."""

from collections.abc import Callable, Iterator
from concurrent.futures import wait
from typing import TypeVar

from sparsebox._core.base.monitor import Monitor
from sparsebox._monitor.workers import on_new_thread

T = TypeVar("T")
MAX_BRIEF_ENTRIES = 10**6  # of a matrix that SciPy sorts, multiplies or factors in a fraction of a second
MAX_BRIEF_FLOPS = 8e9  # likewise, for the BLAS
MIN_PANEL = 64  # columns; the BLAS is slow on fewer
POLL_SECONDS = 0.05


def interruptibly(call: Callable[[], T], entries: int, monitor: Monitor | None = None) -> T:
    """The result of a call that releases the GIL.

    A long one runs on a thread, which Ctrl-C or the monitor's deadline abandons.
    """
    if entries <= MAX_BRIEF_ENTRIES:
        return call()
    future = on_new_thread(call)
    while monitor is not None and not wait([future], POLL_SECONDS).done:
        monitor.check_time()
    return future.result()


def panels(columns: int, size: int, monitor: Monitor) -> Iterator[slice]:
    """Divides the columns, each of which costs about size² flops, and checks the time before each part."""
    width = max(int(MAX_BRIEF_FLOPS / max(size * size, 1)), MIN_PANEL)
    for first in range(0, columns, width):
        monitor.check_time()
        yield slice(first, min(first + width, columns))
