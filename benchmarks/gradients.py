"""Large smooth problems from a gradient alone.

Each problem is one function that returns the value and the gradient. The first nine are written in plain
NumPy, in `benchmarks/_black_boxes.py`, and the others are from MINPACK-2. sparsebox runs with its default
options and stops by its own test. L-BFGS-B keeps 10 correction pairs, and is stopped at its first iterate
whose objective is within 1e-8 of the optimum, relative, or at a time limit, which makes the ratio a lower
bound. The optimum is the value after 20 further iterations of L-BFGS-B from sparsebox's answer. Each has one
run in a fresh process.
"""

import time
from collections.abc import Callable
from functools import partial

from scipy.optimize import Bounds, OptimizeResult, minimize

import sparsebox as sb
from benchmarks._black_boxes import WRITTEN, BlackBox, glacier, minpack2
from benchmarks.measure import fresh, note, timed
from benchmarks.peers import ACCURACY, SUMMARY_HEADER, Timing, speedup, speedup_summary
from benchmarks.report import table

Build = Callable[[int], BlackBox]

MINPACK2 = ("combustion-6.5", "optimal_design-0.008", "minimal_surface-0.2")
PROBLEMS: dict[str, Build] = {build.__name__.replace("_", " "): build for build in WRITTEN}
PROBLEMS |= {name: partial(minpack2, name) for name in MINPACK2}
GROWN = {"glacier": glacier}
# The unknowns, the problems, and the seconds that L-BFGS-B may take.
FULL = ((250_000, PROBLEMS, 22.0), (1_000_000, GROWN, 170.0))
QUICK = ((10_000, PROBLEMS, 2.0), (40_000, GROWN, 2.0))


def lbfgsb(
    box: BlackBox, callback: Callable[..., None] | None = None, maxiter: int = 10**9
) -> OptimizeResult:
    options = {"maxcor": 10, "ftol": 0, "gtol": 0, "maxiter": maxiter, "maxfun": 10**9}
    bounds = Bounds(box.lb, box.ub)
    return minimize(
        box.fun, box.x0, jac=True, method="L-BFGS-B", bounds=bounds, callback=callback, options=options
    )


def ours(build: Build, size: int) -> tuple[Timing, int, str]:
    box = build(size)
    seconds, result = timed(lambda: sb.minimize(box.fun, box.x0, jac=True, bounds=Bounds(box.lb, box.ub)), 1)
    optimum = lbfgsb(box._replace(x0=result.x), maxiter=20).fun
    error = abs(box.fun(result.x)[0] / optimum - 1) if result.success else float("inf")
    return Timing(seconds, error, optimum), result.nfev, result.method


def peer(build: Build, size: int, optimum: float, limit: float) -> tuple[Timing, int]:
    def stop(intermediate_result: OptimizeResult) -> None:
        is_accurate = intermediate_result.fun - optimum <= 0.999 * ACCURACY * abs(optimum)
        if is_accurate or time.perf_counter() - started > limit:
            raise StopIteration

    box, started = build(size), time.perf_counter()
    result = lbfgsb(box, stop)
    seconds = time.perf_counter() - started
    return Timing(seconds, (result.fun - optimum) / abs(optimum), optimum, seconds > limit), result.nfev


def run(quick: bool) -> str:
    tables, ratios = [], []
    for size, problems, limit in QUICK if quick else FULL:
        rows, own, peers = [], [], []
        for name, build in problems.items():
            note(f"{name}, {size:,}")
            timing, calls, method = fresh(ours, build, size)
            other, other_calls = fresh(peer, build, size, timing.optimum, limit)
            own.append(timing)
            peers.append(other)
            rows.append(
                [name, method, calls, timing.cell(), other_calls, other.cell(), speedup([other], [timing])]
            )
        header = [f"n ≈ {size:,}", "method", "calls", "sparsebox s", "L-BFGS-B calls", "L-BFGS-B s", "ratio"]
        tables.append(table(header, rows, left=2))
        ratios.append([f"L-BFGS-B / sparsebox, n ≈ {size:,}", *speedup_summary(peers, own)])
    return "\n\n".join([*tables, table(SUMMARY_HEADER, ratios)])
