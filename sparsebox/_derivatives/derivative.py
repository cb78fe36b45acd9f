"""The derivative at some solutions: their faces and their systems."""

from functools import partial
from typing import Any

from scipy.sparse.linalg import LinearOperator

from sparsebox import _checks
from sparsebox._callables.evaluator import Evaluator
from sparsebox._core.base.monitor import Monitor
from sparsebox._derivatives.face import Points, find_sides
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
)
from sparsebox._transforms.minimization import Minimization
from sparsebox._types import Vector


class Derivative:
    """At the solutions of problems that share P and A. Each array has a row for each of them."""

    def __init__(self, problem: QuadraticProblem, points: Points, options: Options, memory: Memory) -> None:
        """`memory` is that of the solve, whose setup may be of use."""
        self.problem, self.x, self.A = problem, points.x, compiled_rows(problem)
        n, multipliers = problem.n, points.multipliers
        if problem.maximize or problem.constant:
            transform = Minimization(problem, memory.minimization)
            problem = transform.problem
            points = points._replace(multipliers=transform.sign * multipliers, q=transform.sign * points.q)
        self.hessian = memory.hessian_of(problem, options)
        self.sides = find_sides(problem, self.hessian, self.A, points)
        self.y = multipliers[:, n:] * (self.sides[:, n:] != 0)
        self.systems = FaceSystems(problem, self.A, self.sides, options, memory)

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
