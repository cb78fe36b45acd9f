"""The derivative at some solutions: their faces and their systems."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from sparsebox import _checks
from sparsebox import _costs as costs
from sparsebox._callables.evaluator import Evaluator
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.derivatives.face import touching_sides
from sparsebox._derivatives.face import Points, sides_of_basis
from sparsebox._derivatives.settling import Settling
from sparsebox._derivatives.systems import FaceSystems
from sparsebox._driver import Memory
from sparsebox._monitor.blas import limit_blas
from sparsebox._options import Options
from sparsebox._problem import (
    QuadraticProblem,
    SmoothProblem,
    all_bounds,
    box_problem,
    changed,
    compiled_rows,
    is_linear,
)
from sparsebox._transforms.minimization import Minimization
from sparsebox._types import Vector


class Derivative:
    """At the solutions of problems that share P and A. Each array has a row for each of them."""

    def __init__(self, problem: QuadraticProblem, points: Points, options: Options, memory: Memory) -> None:
        """`memory` is that of the solve, whose setup may be of use."""
        self.problem, self.A = problem, compiled_rows(problem)
        n, sign = problem.n, 1.0
        if problem.maximize or problem.constant:
            transform = Minimization(problem, memory.minimization)
            problem, sign = transform.problem, transform.sign
            points = points._replace(multipliers=sign * points.multipliers, q=sign * points.q)
        self.sides, is_inexact = touching_sides(self.A, *points[:4])
        self.systems = FaceSystems(problem, self.A, self.sides, options, memory)
        self.hessian, self.is_linear = self.systems.hessian, is_linear(problem)
        is_small = n <= costs.MAX_DENSE_FACE and not self.hessian.is_operator
        if is_small:
            self.systems.dense.mark_inexact(points.x, points.multipliers, points.q, is_inexact)
        else:
            is_inexact[:] = True
        if self.is_linear or np.count_nonzero(is_inexact):
            with limit_blas(options.threads, n + problem.m), np.errstate(all="ignore"):
                points = self._settled(points, is_inexact, is_small or self.is_linear)
        self.x, self.y = points.x, points.multipliers[:, n:] * (sign * (self.sides[:, n:] != 0))

    def _settled(self, points: Points, is_inexact: NDArray[np.uint8], trusts_rounding: bool) -> Points:
        """Rounding alone moves the solution of a large QP by enough to change its face."""
        points = points._replace(x=points.x.copy(), multipliers=points.multipliers.copy())
        problem, sides, systems = self.systems.problem, self.sides, None
        for k in is_inexact.nonzero()[0]:
            point, sides[k], systems, _ = Settling(self.systems, points.member(k)).run(trusts_rounding)
            points.x[k], points.multipliers[k] = point[:2]
        degenerate = np.flatnonzero(np.count_nonzero(sides, axis=1) > problem.n) if self.is_linear else ()
        for k in degenerate:
            sides[k], systems = sides_of_basis(problem, points.member(k), sides[k]), None
        self.systems = systems if systems and len(sides) == 1 else self.systems.on(sides)
        if len(degenerate) == len(sides) == 1 and np.count_nonzero(sides) == problem.n:
            self.systems.is_regular = True
        return points

    def solve(self, f: Vector, g: Vector) -> tuple[Vector, Vector]:
        """As `FaceSystems.solve`, with the caller's P."""
        is_negated = self.problem.maximize
        with limit_blas(self.systems.options.threads, g.shape[1]):
            u, w = self.systems.solve(-f if is_negated else f, g)
        return u, 0.0 - w if is_negated else w


def derivative_at(
    problem: Any, x: Vector, multipliers: Vector, options: Options, memory: Memory
) -> Derivative:
    if isinstance(problem, SmoothProblem):
        problem, memory = _quadratic_model(problem, x), Memory()
    lower, upper = all_bounds(problem)
    points = Points(x[None], multipliers[None], lower[None], upper[None], problem.q[None])
    return Derivative(problem, points, options, memory)


def _quadratic_model(problem: SmoothProblem, x: Vector) -> QuadraticProblem:
    """It has the same solution, and the same derivatives there."""
    if problem.hess is problem.hessp is None:
        raise TypeError("the derivatives of a smooth problem's solution need its hess or hessp")
    functions, n = Evaluator(problem, x, Monitor()), problem.n
    if (P := functions.hessian(x)) is None:
        product = partial(functions.hessian_product, x)
        P = _checks.symmetric(LinearOperator((n, n), lambda v: product(v.ravel()), dtype=float), "hessp", n)
    q = functions.look_ahead(x)[1] - P @ x
    model = box_problem(problem.lb, problem.ub, P=P, q=q, _given_dense=problem._given_dense)
    return changed(model, A=problem.A, row_lb=problem.row_lb, row_ub=problem.row_ub) if problem.m else model
