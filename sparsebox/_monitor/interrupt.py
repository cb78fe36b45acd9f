"""Keeps Ctrl-C working during one long call into SciPy."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
MAX_BRIEF_ENTRIES = 10**6  # of a matrix that SciPy sorts or multiplies in a fraction of a second


def interruptibly(call: Callable[[], T], entries: int) -> T:
    """The result of a call that releases the GIL. A long one runs on a thread, which Ctrl-C abandons."""
    if entries <= MAX_BRIEF_ENTRIES:
        return call()
    pool = ThreadPoolExecutor(1)
    try:
        return pool.submit(call).result()
    finally:
        pool.shutdown(wait=False)
