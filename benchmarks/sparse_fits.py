"""Large nonlinear fits.

Four families with bounds and an exact sparse Jacobian: a global fit of spectra that share a width, bundle
adjustment with 200 points for each camera, a reaction–diffusion equation on a square, and a smooth image from
attenuated samples. Both solvers have their default options, and one run in a fresh process. sparsebox runs to
its end, and its projected gradient is checked outside it. SciPy is timed only up to its first iterate whose
cost is within 1e-6 of that. It is stopped at the first iterate after 15 times sparsebox's time, and the ratio
is then a lower bound, as it is where SciPy ends early. "Excess" is its relative distance from sparsebox's
cost. The last column counts the evaluations that sparsebox takes with neither a Jacobian nor a pattern.
"""

import time

import numpy as np
import scipy.optimize

import sparsebox as sb
from benchmarks._sparse_fits import FAMILIES
from benchmarks.measure import fresh, geometric_mean, note, timed
from benchmarks.report import cell, table

ACCURACY, PATIENCE = 1e-6, 15
SIZES = {
    "global fit": (10**4, 10**5, 10**6),
    "bundle adjustment": (10**4, 10**5),
    "equation": (10**4, 4 * 10**4),
    "image": (10**4, 10**5, 10**6),
}
MAX_PROBED_SIZE = 10**5


def by_sparsebox(family: str, size: int) -> tuple[float, float, int]:
    fun, jac, x0, (lb, ub) = FAMILIES[family](size)
    seconds, result = timed(lambda: sb.least_squares(fun, x0, jac, (lb, ub)), repeats=1)
    x, residuals, J = result.x, fun(result.x), jac(result.x)
    g, lengths = residuals @ J, np.sqrt((J * J).sum(axis=0))
    is_free = np.where(g > 0, x > lb, x < ub)
    if not (result.success and (np.abs(g) <= 1e-5 * lengths * np.linalg.norm(residuals))[is_free].all()):
        raise RuntimeError(f"{family} was not solved: {result.message}")
    return seconds, 0.5 * residuals @ residuals, result.nit


def by_scipy(family: str, size: int, best: float, limit: float) -> tuple[float, float]:
    fun, jac, x0, bounds = FAMILIES[family](size)
    started = time.perf_counter()

    def watch(intermediate_result: scipy.optimize.OptimizeResult) -> None:
        if intermediate_result.cost <= best * (1 + ACCURACY) or time.perf_counter() - started > limit:
            raise StopIteration

    cost = scipy.optimize.least_squares(fun, x0, jac, bounds, callback=watch).cost
    return time.perf_counter() - started, cost / best - 1


def evaluations_by_probing(family: str, size: int, best: float) -> int:
    (fun, _, x0, bounds), calls = FAMILIES[family](size), []
    result = sb.least_squares(lambda x: calls.append(0) or fun(x), x0, bounds=bounds)
    if not (result.success and result.cost <= best * (1 + ACCURACY)):
        raise RuntimeError(f"{family} was not solved by probing: {result.message}")
    return len(calls)


def run(quick: bool) -> str:
    rows, ratios = [], []
    for family, sizes in SIZES.items():
        for size in (400,) if quick else sizes:
            seconds, cost, iterations = fresh(by_sparsebox, family, size)
            peer, excess = fresh(by_scipy, family, size, cost, PATIENCE * seconds)
            calls = evaluations_by_probing(family, size, cost) if size <= MAX_PROBED_SIZE else None
            ratios.append(peer / seconds)
            ratio = ("over " if excess > ACCURACY else "") + cell(ratios[-1])
            rows.append([family, size, iterations, seconds, peer, f"{excess:.0e}", ratio, calls])
            note(str(rows[-1]))
    header = ["problem", "unknowns", "iterations", "sparsebox s", "SciPy s", "SciPy's excess"]
    header += ["SciPy / sparsebox", "evaluations by probing"]
    return f"{table(header, rows)}\n\nThe geometric mean is at least {cell(geometric_mean(ratios))}."
