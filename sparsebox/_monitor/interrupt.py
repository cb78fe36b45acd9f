"""Keeping Ctrl-C alive during one long call into SciPy."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
_BRIEF = 10**6  # entries of a matrix that SciPy sorts or multiplies in a fraction of a second


def interruptibly(call: Callable[[], T], entries: int) -> T:
    """The result of a call that releases the GIL. If it is long, it runs on a thread that we can leave."""
    if entries <= _BRIEF:
        return call()
    pool = ThreadPoolExecutor(1)
    try:
        return pool.submit(call).result()
    finally:
        pool.shutdown(wait=False)
