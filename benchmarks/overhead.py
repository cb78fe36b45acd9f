"""The solver's own time per iteration.

`minimize` with `method="projected-lbfgs"`, for 100 iterations at n = 100,000 on an ill-conditioned quadratic
given as a Python function. The time spent inside that function is subtracted. Both solvers keep 10 correction
pairs, and each run has a fresh process.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize

import sparsebox as sb
from benchmarks import report
from benchmarks.measure import fresh
from sparsebox._types import Vector


def own_milliseconds(minimize: Callable[..., Any], n: int, width: float) -> tuple[float, float]:
    """(per iteration, the share of the variables that end on a bound)."""
    random, inside = np.random.default_rng(0), 0.0
    weights, centre = random.permutation(np.logspace(0, 4, n)), random.standard_normal(n)

    def fun(x: Vector) -> tuple[float, Vector]:
        nonlocal inside
        inside -= time.process_time()
        residual = x - centre
        residual[1:] -= 0.45 * residual[:-1]
        g = weights * residual
        f = 0.5 * residual @ g
        g[:-1] -= 0.45 * g[1:]
        inside += time.process_time()
        return f, g

    bounds, started = scipy.optimize.Bounds(-width, width), time.process_time()
    result = minimize(
        fun, np.zeros(n), jac=True, bounds=bounds, tol=0, options={"maxiter": 100, "maxcor": 10}
    )
    seconds = time.process_time() - started - inside
    return 1e3 * seconds / result.nit, float(np.mean(np.abs(result.x) == width))


def run(quick: bool) -> str:
    n, rows = 10_000 if quick else 100_000, []
    for width in (1.0,) if quick else (10.0, 1.0, 0.2):
        ours, active = fresh(own_milliseconds, partial(sb.minimize, method="projected-lbfgs"), n, width)
        peer, _ = fresh(own_milliseconds, partial(scipy.optimize.minimize, method="L-BFGS-B"), n, width)
        rows.append([f"{active:.0%}", ours, peer, ours / peer])
    return report.table(
        ["variables on a bound", "sparsebox, ms", "L-BFGS-B, ms", "sparsebox / L-BFGS-B"], rows
    )
