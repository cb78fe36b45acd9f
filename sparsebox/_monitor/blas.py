"""Holds the BLAS to the caller's `threads` for the length of a solve."""

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

MIN_THREADED_SIZE = 64  # a BLAS runs products of smaller matrices on one thread anyway

_lock = threading.Lock()
_held = threading.local()  # the innermost limit of each thread, which need not be set again
# For each thread pool under a limit: the caller's own setting, and the limits of the running solves.
_limits: dict[tuple[Any, int | None], tuple[int, list[int]]] = {}

if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def limit_blas(threads: int | None, size: float = float("inf")) -> AbstractContextManager[None]:
    """A context in which the BLAS uses at most `threads` threads. None leaves it alone.

    `size` counts the variables and constraints; omit it if the caller's code runs in the solve. Where
    concurrent solves share a thread pool the lowest limit holds, and the last to end restores the setting.
    """
    if threads is None or size < MIN_THREADED_SIZE or getattr(_held, "threads", None) == threads:
        return nullcontext()
    return _limited(threads)


@contextmanager
def _limited(threads: int) -> Iterator[None]:
    _update(list.append, threads)
    outer, _held.threads = getattr(_held, "threads", None), threads
    try:
        yield
    finally:
        _held.threads = outer
        _update(list.remove, threads)


def _update(change: Any, threads: int) -> None:
    with _lock:
        for library, per_thread in _libraries():
            pool, current = (
                (library, threading.get_ident() if per_thread else None),
                library.get_num_threads(),
            )
            original, limits = _limits.setdefault(pool, (current, []))
            change(limits, threads)
            if not limits:
                del _limits[pool]
            if (wanted := min([original, *limits])) != current:
                # From 3.8 on, threadpoolctl ignores every thread but the first to have set a limit.
                release = getattr(library, "clear_controlling_thread", lambda force: None)
                release(force=True)
                library.set_num_threads(wanted)
                release(force=True)


@cache
def _libraries() -> list[tuple[Any, bool]]:
    """Each loaded BLAS, and whether its setting belongs to the calling thread. Finding them takes 10 ms."""
    return [
        (
            library,
            (library.internal_api == "openblas" and library.threading_layer == "openmp")
            or "MKL_Set_Num_Threads_Local" in getattr(library, "check_symbols", ()),
        )
        for library in ThreadpoolController().select(user_api="blas").lib_controllers
        if library.get_num_threads()
    ]
