"""Small QPs.

One call of `solve_qp` on a random, dense, strictly convex QP, with its checks and its verification, against
the setup and solve of PIQP's dense solver. The constraints are one equality and half as many inequalities as
variables. The objectives agree to 1e-8. Each solver has a fresh process, and the least mean of five batches.
"""

import timeit
from collections.abc import Callable

import numpy as np
import piqp

import sparsebox as sb
from benchmarks.few_constraints import check
from benchmarks.measure import fresh
from benchmarks.report import table
from sparsebox._types import Vector

CALLS = 200


def by_sparsebox(P: Vector, q: Vector, rows: list[Vector | None], lb: Vector, ub: Vector) -> Vector:
    return sb.solve_qp(P, q, *rows, lb, ub).x


def by_piqp(P: Vector, q: Vector, rows: list[Vector | None], lb: Vector, ub: Vector) -> Vector:
    (G, h, A, b), solver = rows, piqp.DenseSolver()
    solver.setup(P, q, A, b, G, None, h, lb, ub)
    solver.solve()
    return solver.result.x.copy()


def measure(solve: Callable[..., Vector], n: int, is_constrained: bool) -> tuple[float, float]:
    """The microseconds of a call, and the objective."""
    random = np.random.default_rng(0)
    B, q, ub = random.normal(size=(n, n)), 5 * random.normal(size=n), np.full(n, 0.3)
    rows = [random.normal(size=(n // 2, n)), np.full(n // 2, 0.1), np.ones((1, n)), np.full(1, 0.1)]
    arguments = B @ B.T + np.eye(n), q, rows if is_constrained else [None] * 4, -ub, ub
    seconds, x = min(timeit.repeat(lambda: solve(*arguments), number=CALLS)), solve(*arguments)
    return 1e6 * seconds / CALLS, float(x @ (0.5 * arguments[0] @ x + q))


def run(quick: bool) -> str:
    rows = []
    for n in (10,) if quick else (3, 10, 30, 50):
        rows.append([n])
        for is_constrained in (False, True):
            (own, value), (other, peer) = (
                fresh(measure, f, n, is_constrained) for f in (by_sparsebox, by_piqp)
            )
            check(value, peer)
            rows[-1] += [own, other, own / other]
    header = ["variables", "bounds alone, µs", "PIQP µs", "ratio", "with constraints, µs", "PIQP µs", "ratio"]
    return table(header, rows)
