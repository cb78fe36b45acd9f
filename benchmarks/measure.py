"""Timing and averaging."""

import os
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

import numpy as np

T = TypeVar("T")
REPEATS, BUDGET = 3, 2.0  # runs, and seconds


class Unavailable(Exception):
    """A peer or a data set is missing. The message says how to get it."""


def wants_repeat(times: list[float], repeats: int = REPEATS, budget: float = BUDGET) -> bool:
    return not times or (len(times) < repeats and sum(times) < budget)


def timed(call: Callable[[], T], repeats: int = REPEATS, budget: float = BUDGET) -> tuple[float, T]:
    """The least wall time of up to `repeats` calls, and the last result. Repeats end after `budget` s."""
    times: list[float] = []
    while wants_repeat(times, repeats, budget):
        started = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - started)
    return min(times), result


def geometric_mean(values: Iterable[float], shift: float = 0.0) -> float:
    """A `shift` keeps the smallest values from deciding the mean."""
    return float(np.exp(np.mean(np.log(np.fromiter(values, float) + shift))) - shift)


def data_folder(name: str) -> Path:
    """A collection in the folder of outside data."""
    root = os.environ.get("SPARSEBOX_DATA")
    if not root or not Path(root, name).is_dir():
        raise Unavailable(f"set SPARSEBOX_DATA to a folder that holds {name}/")
    return Path(root, name)


def note(text: str) -> None:
    """Show progress, apart from the tables."""
    print(text, file=sys.stderr, flush=True)
