"""Types, sparse matrices, threads and the monitor."""

PF_FORKNOEXEC = 0x40  # among a Linux process's flags: it was forked, and has not started a new program


def _inherited_openmp() -> bool:
    """Whether GNU OpenMP may hold the thread team of a parent process, which does not survive a fork.

    It must run before any of our modules loads that library. Later forks are seen by a hook in `threads`.
    """
    try:
        with open("/proc/self/stat", "rb") as stat:
            if not int(stat.read().rpartition(b")")[2].split()[6]) & PF_FORKNOEXEC:
                return False
        with open("/proc/self/maps", "rb") as maps:
            return b"libgomp" in maps.read()
    except (OSError, IndexError, ValueError):
        return False


INHERITED_OPENMP = _inherited_openmp()
