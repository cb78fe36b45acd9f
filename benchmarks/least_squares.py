"""Bounded least squares.

Two non-negative fits against `scipy.optimize.lsq_linear`: a random sparse matrix with twice as many rows as
columns and five entries in a row, and an image blurred by a 5 × 5 Gaussian, with noise and a ridge of 1e-3
that SciPy gets as extra rows. sparsebox runs to its default test, which gives the best cost. SciPy runs with
`lsmr_tol="auto"` and `tol=1e-6`, and is timed only up to its first iterate whose cost is within 1e-6 of the
best. It is stopped at the first iterate after 45 s, and the ratio is then a lower bound. "Excess" is the
relative distance from the best cost. Each solver has one run in a fresh process.
"""

import contextlib
import io
import time
from typing import Any
from unittest import mock

import numpy as np
import scipy.optimize
import scipy.sparse as sp

import sparsebox as sb
from benchmarks.measure import fresh, note, timed
from benchmarks.report import cell, table

ACCURACY, SECONDS = 1e-6, 45.0
Fit = tuple[Any, Any, float]  # A, b, ridge


def random_fit(n: int) -> Fit:
    rng, m = np.random.default_rng(0), 2 * n
    A = sp.csr_array((rng.random(5 * m), (np.repeat(np.arange(m), 5), rng.integers(n, size=5 * m))), (m, n))
    return A, A @ rng.standard_normal(n).clip(0) + 0.1 * rng.standard_normal(m), 0.0


def deblurring(side: int) -> Fit:
    rng, offsets = np.random.default_rng(0), np.arange(-2, 3)
    weights = np.exp(-0.5 * offsets**2)
    line = sp.diags_array(weights / weights.sum(), offsets=offsets, shape=(side, side))
    A = sp.csr_array(sp.kron(line, line, format="csr"))
    y, x = np.indices((side, side)) / side
    image = sum(rng.random() * (np.hypot(x - a, y - b) < 0.1 * r) for a, b, r in rng.random((60, 3)))
    return A, A @ np.ravel(image) + 0.01 * rng.standard_normal(side**2), 1e-3


def by_scipy(A: Any, b: Any, best: float, seconds: float) -> tuple[float, float]:
    """Its time and its excess. It has no callback, so we stand in for the function that prints its rows."""
    started, costs = time.perf_counter(), []

    def watch(_: int, cost: float, *__: Any) -> None:
        costs.append(cost)
        if cost <= best * (1 + ACCURACY) or time.perf_counter() - started > seconds:
            raise StopIteration

    with (
        mock.patch("scipy.optimize._lsq.trf_linear.print_iteration_linear", watch),
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.suppress(StopIteration),
    ):
        options = {"tol": 1e-6, "lsmr_tol": "auto", "max_iter": 10**6, "verbose": 2}
        costs.append(scipy.optimize.lsq_linear(A, b, (0, np.inf), **options).cost)
    return time.perf_counter() - started, min(costs) / best - 1


def by_sparsebox(A: Any, b: Any, ridge: float) -> tuple[float, sb.Result]:
    return timed(lambda: sb.lsq_linear(A, b, (0, np.inf), ridge=ridge), repeats=1)


def measured(name: str, A: Any, b: Any, ridge: float, limit: float) -> list[object]:
    n = A.shape[1]
    seconds, result = fresh(by_sparsebox, A, b, ridge)
    if ridge:
        A, b = sp.vstack([A, ridge**0.5 * sp.eye_array(n)], format="csr"), np.append(b, np.zeros(n))
    r = A @ result.x - b
    if not (result.success and np.abs(np.minimum(r @ A, result.x)).max() <= 1e-6):
        raise RuntimeError(f"{name} was not solved: {result.message}")
    note(f"{name}: {seconds:.2f} s")
    peer, excess = fresh(by_scipy, A, b, 0.5 * r @ r, limit)
    ratio = ("over " if excess > ACCURACY else "") + cell(peer / seconds)
    return [name, n, result.nit, seconds, peer, f"{excess:.0e}", ratio]


def run(quick: bool) -> str:
    limit = 2.0 if quick else SECONDS
    rows = [
        measured("sparse fit", *random_fit(2000 if quick else 100_000), limit),
        measured("deblurring", *deblurring(48 if quick else 512), limit),
    ]
    header = [
        "problem",
        "unknowns",
        "iterations",
        "sparsebox s",
        "SciPy s",
        "SciPy's excess",
        "SciPy / sparsebox",
    ]
    return table(header, rows)
