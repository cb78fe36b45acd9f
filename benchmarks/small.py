"""Small QPs, and dense non-negative fits.

One call of `solve_qp` on a random, dense, convex QP, with its checks and its verification, against the setup
and solve of PIQP's dense solver. The constraints are one equality and half as many inequalities as variables.
A singular P has half the rank. The objectives agree to 1e-8. The solvers take turns in fresh processes, five
each, since the machine's speed drifts. A time is the least mean of their batches.

The second table compares `nnls` and `lsq_linear` with SciPy's `nnls`, as the least of three runs or of five
batches. The residuals agree to 1e-8 of the data.
"""

import timeit
from collections.abc import Callable
from typing import Any

import numpy as np
import piqp
import scipy.optimize

import sparsebox as sb
from benchmarks.few_constraints import check
from benchmarks.measure import fresh
from benchmarks.report import table
from sparsebox._types import Vector

CALLS, ROUNDS = 200, 5


def by_sparsebox(P: Vector, q: Vector, rows: list[Vector | None], lb: Vector, ub: Vector) -> Vector:
    return sb.solve_qp(P, q, *rows, lb, ub).x


def by_piqp(P: Vector, q: Vector, rows: list[Vector | None], lb: Vector, ub: Vector) -> Vector:
    (G, h, A, b), solver = rows, piqp.DenseSolver()
    solver.setup(P, q, A, b, G, None, h, lb, ub)
    solver.solve()
    return solver.result.x.copy()


def measure(solve: Callable[..., Vector], n: int, rank: int, is_constrained: bool) -> tuple[float, float]:
    """The microseconds of a call, and the objective."""
    random = np.random.default_rng(0)
    B, q, ub = random.normal(size=(n, n)), 5 * random.normal(size=n), np.full(n, 0.3)
    rows = [random.normal(size=(n // 2, n)), np.full(n // 2, 0.1), np.ones((1, n)), np.full(1, 0.1)]
    P = B @ B.T + np.eye(n) if rank == n else B[:, :rank] @ B[:, :rank].T
    arguments = P, q, rows if is_constrained else [None] * 4, -ub, ub
    seconds, x = min(timeit.repeat(lambda: solve(*arguments), number=CALLS)), solve(*arguments)
    return 1e6 * seconds / CALLS, float(x @ (0.5 * P @ x + q))


def by_lsq_linear(A: Vector, b: Vector, maxiter: int) -> tuple[Vector, float]:
    result = sb.lsq_linear(A, b, (0, np.inf))
    return result.x, (2 * result.cost) ** 0.5


def fit(nnls: Callable[..., Any], m: int, n: int, is_blurred: bool) -> tuple[float, float]:
    """The microseconds of a call, and the relative residual."""
    random, distances = np.random.default_rng(0), np.linspace(0, 1, m)[:, None] - np.linspace(0, 1, n)
    A = np.exp(-200 * distances**2) if is_blurred else random.random((m, n))
    b = A @ (random.random(n) * (random.random(n) < 0.3)) + 0.01 * random.normal(size=m)
    number, repeat = (CALLS, 5) if A.size < 1000 else (1, 3)
    seconds = min(timeit.repeat(lambda: nnls(A, b, maxiter=100 * n), number=number, repeat=repeat))
    return 1e6 * seconds / number, nnls(A, b, maxiter=100 * n)[1] / np.linalg.norm(b)


def fits(cases: list[tuple[int, int, bool]]) -> str:
    rows = []
    for m, n, is_blurred in cases:
        (other, peer), *runs = (
            fresh(fit, f, m, n, is_blurred) for f in (scipy.optimize.nnls, sb.nnls, by_lsq_linear)
        )
        rows.append([f"{'Gaussian blur' if is_blurred else 'random'}, {m:,} × {n:,}", other])
        for own, residual in runs:
            check(1 + residual, 1 + peer)
            rows[-1] += [own, own / other]
    return table(["matrix", "SciPy µs", "`nnls` µs", "ratio", "`lsq_linear` µs", "ratio"], rows)


def programs(sizes: list[tuple[int, int]], rounds: int = ROUNDS) -> str:
    rows = []
    for n, rank in sizes:
        rows.append([n if rank == n else f"{n}, singular"])
        for is_constrained in (False, True):
            runs = [fresh(measure, f, n, rank, is_constrained) for f in (by_sparsebox, by_piqp) * rounds]
            (own, value), (other, peer) = min(runs[::2]), min(runs[1::2])
            check(value, peer)
            rows[-1] += [own, other, own / other]
    header = ["variables", "bounds alone, µs", "PIQP µs", "ratio", "with constraints, µs", "PIQP µs", "ratio"]
    return table(header, rows)


def run(quick: bool) -> str:
    if quick:
        return f"{programs([(10, 10)], 1)}\n\n{fits([(10, 5, False)])}"
    shapes = (10, 5), (200, 100), (100, 2000), (700, 1500), (1000, 500)
    cases = [(*shape, is_blurred) for is_blurred in (False, True) for shape in shapes]
    return f"{programs([(3, 3), (10, 10), (10, 5), (30, 30), (50, 50)])}\n\n{fits(cases)}"
