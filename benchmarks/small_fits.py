"""Small nonlinear fits.

All use forward differences and the default options. NIST's regressions are those in the data folder, each
from both of its starts, and one counts as solved if every parameter has four digits of its certified value.
The curves are twelve everyday models of 2 to 9 parameters, half of them with bounds, each with 100 noisy
points and five random draws. One counts as solved if its cost is within 1e-6 of the lower of the two.
Evaluations count every call of the model. The ratios are sparsebox's over SciPy's, on the fits that both
solve, so below 1 sparsebox is the better. Without bounds SciPy's `curve_fit` calls MINPACK, which is compiled
throughout.
"""

import contextlib
import warnings
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize

import sparsebox as sb
from benchmarks._regressions import Regression, curves, nist
from benchmarks.measure import Unavailable, data_folder, fresh, timed
from benchmarks.report import table
from sparsebox._types import Vector


def fits_of(kind: str, quick: bool) -> list[Regression]:
    if kind == "NIST":
        return list(nist(data_folder("nist")))[: 4 if quick else None]
    is_bounded = kind == "curves with bounds"
    return [fit for fit in curves(1 if quick else 5) if np.isfinite(fit.bounds[0]).any() == is_bounded]


def solution(library: Any, function: str, fit: Regression) -> Vector:
    if function == "least_squares":
        return library.least_squares(fit.residuals, fit.start, bounds=fit.bounds).x
    with contextlib.suppress(RuntimeError):
        return library.curve_fit(fit.model, fit.t, fit.y, fit.start, bounds=fit.bounds)[0]
    return fit.start


def measured(is_peer: bool, function: str, kind: str, quick: bool) -> Vector:
    """For each fit: seconds, evaluations, the cost, and the largest relative error of a parameter."""
    warnings.simplefilter("ignore")
    solve, rows, calls = partial(solution, scipy.optimize if is_peer else sb, function), [], []
    for fit in fits_of(kind, quick):
        calls.clear()
        x = solve(fit._replace(model=lambda *given, fit=fit: calls.append(0) or fit.model(*given)))
        seconds = timed(partial(solve, fit), 1 if quick else 7, 0.2)[0]
        rows.append([seconds, len(calls), np.sum(fit.residuals(x) ** 2), np.abs(x / fit.truth - 1).max()])
    return np.array(rows).T


def compared(function: str, kind: str, quick: bool) -> list[object]:
    ours, theirs = (fresh(measured, is_peer, function, kind, quick) for is_peer in (False, True))
    least = np.fmin(ours[2], theirs[2])
    solved = [run[3] <= 1e-4 if kind == "NIST" else run[2] <= least * (1 + 1e-6) for run in (ours, theirs)]
    seconds, calls = ours[:2, solved[0] & solved[1]] / theirs[:2, solved[0] & solved[1]]
    figures = np.median(calls), calls.max(), 1e3 * np.median(ours[0]), np.median(seconds), seconds.max()
    return [f"`{function}`", kind, len(least), *(int(each.sum()) for each in solved), *map(float, figures)]


def run(quick: bool) -> str:
    kinds = ["NIST", "curves with bounds", "curves without bounds"]
    try:
        data_folder("nist")
    except Unavailable:
        if not quick:
            raise
        del kinds[0]
    header = ["function", "fits", "count", "solved", "by SciPy", "evaluations: median ratio", "worst"]
    header += ["median ms", "time: median ratio", "worst"]
    rows = [compared(function, kind, quick) for function in ("least_squares", "curve_fit") for kind in kinds]
    return table(header, rows, left=2)
