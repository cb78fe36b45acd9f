"""Iteration counts beside the papers'.

These counts do not depend on the machine. The page of each method lists its departures from the
paper.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds

import sparsebox as sb
from benchmarks import report
from benchmarks.s2mpj import Cutest
from sparsebox._types import Sparse, Vector

# Friedlander and Martínez (1989), table 1: n, then K₁ and K₂.
PENALIZED_LP = {50: (3, 6), 100: (14, 6), 200: (13, 7), 300: (12, 7), 400: (11, 6), 500: (11, 6)}
# Ferry, Gill, Wong and Zhang (2021), table 1: the parameters that give its size, then the iterations without
# and with the projected search.
INTERIOR = {
    "EXPLIN": ((120, 10), 64, 12),
    "EXPQUAD": ((120, 10), 20, 14),
    "QUDLIN": ((120, 60), 178, 5),
    "NCVXBQP1": ((100,), 439, 14),
    "NCVXBQP3": ((100,), 284, 9),
    "BIGGSB1": ((25,), 15, 9),
    "JNLBRNG1": ((23, 23), 10, 8),
    "OBSTCLAL": ((23, 23), 15, 9),
    "OBSTCLBL": ((23, 23), 62, 8),
    "OBSTCLBU": ((23, 23), 82, 8),
    "TORSION1": ((11,), 9, 9),
}


class Expanded:
    """A quadratic problem, from one evaluation: its own code takes seconds for each Hessian."""

    def __init__(self, p: Cutest) -> None:
        self.x0, self.lb, self.ub, self.bounds = p.x0, p.lb, p.ub, p.bounds
        (self.f0, self.g0), self.H = p.fun_and_grad(p.x0), p.hess(p.x0)

    def fun_and_grad(self, x: Vector) -> tuple[float, Vector]:
        g = self.g0 + self.H @ (x - self.x0)
        return self.f0 + 0.5 * (self.g0 + g) @ (x - self.x0), g

    def hess(self, _: Vector) -> Sparse:
        return self.H


def first(points: list[Vector], holds: Callable[[Vector], Any]) -> int | None:
    return next((k for k, x in enumerate(points, 1) if holds(x)), None)


def penalized_lp(n: int) -> tuple[int | None, int | None]:
    """(3.16) with ρ = 10. At its solution the second variable is 0, and the others are positive."""
    A = sp.diags_array([1.0, 2.0], offsets=[0, 1], shape=(n - 1, n), format="csr")

    def fun(x: Vector) -> tuple[float, Vector]:
        excess = np.maximum(A @ x - 10, 0)
        return 10 * excess @ excess - x.sum(), 20 * (A.T @ excess) - 1

    points: list[Vector] = []
    options = {"method": "chopped-gradient", "lipschitz": np.sqrt(2 * n * (n - 1))}
    sb.minimize(fun, np.zeros(n), jac=True, bounds=Bounds(0, 20), callback=points.append, options=options)
    return (
        first(points, lambda x: max(x[1], np.abs(10 - A @ x).max()) < np.delete(x, 1).min()),
        first(points, lambda x: x[1] == 0 and np.delete(x, 1).min() > 0),
    )


def interior_iterations(p: Cutest | Expanded, search: str) -> int | None:
    """To the paper's own test (section 6.2), within its 500 iterations."""

    def stop(x: Vector) -> None:
        g = p.fun_and_grad(x)[1]
        g = g / max(1, np.abs(g).max())
        bound = np.where(g > 0, p.lb, p.ub)
        distance = np.minimum(1, np.abs(x - bound) / (1 + np.abs(np.where(np.isinf(bound), 0, bound))))
        if np.abs(g * distance).max() <= 1e-5:
            raise StopIteration

    options = {"method": "projected-interior", "search": search, "max_iter": 500}
    result = sb.minimize(
        p.fun_and_grad, p.x0, jac=True, hess=p.hess, bounds=p.bounds, callback=stop, options=options
    )
    return result.nit if result.status in (sb.Status.STOPPED, sb.Status.SOLVED) else None


def run(quick: bool) -> str:
    chopped = [[n, *penalized_lp(n), *paper] for n, paper in PENALIZED_LP.items()]
    interior = []
    for name, (parameters, *paper) in list(INTERIOR.items())[: 1 if quick else None]:
        p = Cutest(name, *parameters)
        p = Expanded(p) if p.quadratic else p
        interior.append(
            [name, len(p.x0), *(interior_iterations(p, s) for s in ("wolfe", "quasi-wolfe")), *paper]
        )
    return "\n\n".join(
        [
            "`chopped-gradient` on the penalized LP of Friedlander and Martínez. K₁ is the first iteration "
            "that is nearest to the optimal vertex, and K₂ the first on the optimal face.",
            report.table(["n", "K₁", "K₂", "paper's K₁", "paper's K₂"], chopped),
            "`projected-interior` on CUTEst problems, to the stopping test of Ferry et al. Our start and our "
            "rule for μ are not theirs.",
            report.table(
                ["problem", "n", "Wolfe", "projected", "paper's Wolfe", "paper's projected"], interior
            ),
        ]
    )
