"""Timing in fresh processes, and averaging."""

import multiprocessing
import os
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
REPEATS = 3
REPEAT_SECONDS = 1.0  # no run is repeated once the runs so far have taken this long


class Unavailable(Exception):
    """A peer or a data set is missing. The message says how to get it."""


def hide(*modules: str) -> None:
    """Make these modules fail to import, as if they were not installed."""
    sys.modules.update(dict.fromkeys(modules))


def new_process() -> ProcessPoolExecutor:
    """A new interpreter, with this one's environment and hidden modules."""
    hidden = tuple(name for name, module in sys.modules.items() if module is None)
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), hide, hidden)


def fresh(function: Callable[..., T], /, *arguments: Any, **keywords: Any) -> T:
    """Call a module-level function in a new interpreter. It times itself, so imports are not counted."""
    with new_process() as process:
        return process.submit(function, *arguments, **keywords).result()


def timed(call: Callable[[], T], repeats: int = REPEATS, budget: float = REPEAT_SECONDS) -> tuple[float, T]:
    """The least wall time of up to `repeats` calls, and the last result. Repeats end after `budget` s."""
    times: list[float] = []
    while not times or (len(times) < repeats and sum(times) < budget):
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
