"""Bounded least squares.

Two non-negative fits against `scipy.optimize.lsq_linear`: a random sparse matrix with twice as many rows as
columns and five entries in a row, and an image blurred by a 5 × 5 Gaussian, with noise and a ridge of 1e-3
that SciPy gets as extra rows. sparsebox runs with its defaults. SciPy runs with `lsmr_tol="auto"`, and with
the loosest `tol` of 1e-6, 1e-8, ... that brings its cost within 1e-6 of the best; only that run is timed.
It is stopped after 15 times sparsebox's time. "Excess" is the relative distance from the best cost. The
target is ten times SciPy's speed.
"""

import time
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import sparsebox as sb
from benchmarks.measure import note, timed
from benchmarks.report import table

ACCURACY, PATIENCE = 1e-6, 15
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


def by_scipy(A: Any, b: Any, tol: float, seconds: float) -> Any:
    """SciPy has no time limit, so the products with A watch the clock."""
    deadline, transposed = time.perf_counter() + seconds, A.T

    def product(x: Any) -> Any:
        if time.perf_counter() > deadline:
            raise TimeoutError
        return A @ x

    operator = LinearOperator(A.shape, product, transposed.dot, dtype=float)
    return scipy.optimize.lsq_linear(operator, b, (0, np.inf), tol=tol, lsmr_tol="auto", max_iter=1000)


def measured(name: str, A: Any, b: Any, ridge: float) -> list[object]:
    n = A.shape[1]
    seconds, result = timed(lambda: sb.lsq_linear(A, b, (0, np.inf), ridge=ridge))
    if not result.success:
        raise RuntimeError(f"{name}: {result.message}")
    if ridge:
        A, b = sp.vstack([A, ridge**0.5 * sp.eye_array(n)], format="csr"), np.append(b, np.zeros(n))
    cost = 0.5 * np.sum((A @ result.x - b) ** 2)
    for tol in (1e-6, 1e-8, 1e-10, 1e-12):
        note(f"{name}: {seconds:.2f} s; SciPy with tol={tol:g}")
        try:
            peer_seconds, peer = timed(lambda tol=tol: by_scipy(A, b, tol, PATIENCE * seconds))
        except TimeoutError:
            return [name, n, seconds, None, "stopped", None, f"over {PATIENCE}"]
        if peer.cost <= cost * (1 + ACCURACY):
            break
    ours, theirs = (f"{value / min(cost, peer.cost) - 1:.0e}" for value in (cost, peer.cost))
    return [name, n, seconds, ours, peer_seconds, theirs, peer_seconds / seconds]


def run(quick: bool) -> str:
    rows = [
        measured("sparse fit", *random_fit(2000 if quick else 100_000)),
        measured("deblurring", *deblurring(48 if quick else 512)),
    ]
    return table(["problem", "unknowns", "sparsebox s", "excess", "SciPy s", "excess", "ratio"], rows)
