"""Whether a given Hessian helps.

`auto` with `hess` is compared with three fixed methods that use it, and with two solves from the gradient
alone. The first three problems are from MINPACK-2, and the others are in `benchmarks/_with_hessians.py`. Each
solve has default options and a time limit, and counts if it reports success within 1e-8 of the least
objective, relative. The ratio is the time of `auto` with `hess` over the least of the other five.
"""

from functools import partial

import numpy as np
from scipy.optimize import Bounds

import sparsebox as sb
from benchmarks._black_boxes import BlackBox, minpack2
from benchmarks._with_hessians import block, denoising, random_graph, regression, slender_beam
from benchmarks.gradients import MINPACK2, Build
from benchmarks.measure import fresh, note, timed
from benchmarks.peers import ACCURACY
from benchmarks.report import table

# Each has its builder and its unknowns.
PROBLEMS: dict[str, tuple[Build, int]] = {name: (partial(minpack2, name), 60_000) for name in MINPACK2}
PROBLEMS |= {
    "denoising": (denoising, 60_000),
    "random graph": (random_graph, 60_000),
    "dense regression": (regression, 1200),
    "elastic block": (block, 18_000),
    "slender beam": (slender_beam, 12_000),
}
# The method, and whether it gets the Hessian.
SOLVES = (("auto", True), ("multilevel", True), ("asa-bcp", True), ("pasa", True))
SOLVES += (("auto", False), ("projected-lbfgs", False))
TIME_LIMIT = 6.0
QUICK_DIVISOR = 10  # of the sizes and the time limit


def solve(box: BlackBox, method: str, has_hessian: bool, limit: float) -> tuple[float, float, str]:
    """The seconds, the objective if it is a success, and the method that finished."""
    fun, x0, lb, ub, hess = box
    arguments = {"bounds": Bounds(lb, ub), "hess": hess if has_hessian else None, "method": method}
    with np.errstate(all="ignore"):  # at a trial point
        seconds, result = timed(
            lambda: sb.minimize(fun, x0, jac=True, options={"time_limit": limit}, **arguments)
        )
    return seconds, result.fun if result.success else np.inf, result.method


def solve_each_way(build: Build, size: int, limit: float) -> list[tuple[float, float, str]]:
    box = build(size)
    return [solve(box, method, has_hessian, limit) for method, has_hessian in SOLVES]


def run(quick: bool) -> str:
    rows, divisor = [], QUICK_DIVISOR if quick else 1
    for name, (build, size) in list(PROBLEMS.items())[:: 3 if quick else 1]:
        note(name)
        runs = fresh(solve_each_way, build, size // divisor, TIME_LIMIT / divisor)
        least = min(value for _, value, _ in runs)
        times = [seconds if value - least <= ACCURACY * abs(least) else np.inf for seconds, value, _ in runs]
        cells = [seconds if seconds < np.inf else "fails" for seconds in times]
        rows.append([name, runs[0][2], size // divisor, *cells, times[0] / min(times[1:])])
    columns = [f"`{method}`{'' if has_hessian else ', no `hess`'}, s" for method, has_hessian in SOLVES]
    return table(["problem", "`auto` ends with", "n ≈", *columns, "ratio"], rows, left=2)
