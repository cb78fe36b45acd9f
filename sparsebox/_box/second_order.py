"""Searches for directions of little or negative curvature, by descents of ½dᵀPd with a solve's own setup."""

from collections.abc import Iterator

import numpy as np

from sparsebox._core.base.reductions import inner
from sparsebox._core.objectives.quadratic import OperatorQuadratic, Quadratic
from sparsebox._costs import MAX_SMALL_SIZE
from sparsebox._methods.runner import BoxSetup, BoxTask, MethodRunner
from sparsebox._options import Options
from sparsebox._problem import QuadraticProblem
from sparsebox._transforms import permutation
from sparsebox._types import Vector
from sparsebox._verify.convexity import SADDLE_CURVATURE, is_negative
from sparsebox._verify.hessian import Hessian
from sparsebox._verify.rays import recession

NEARLY_FLAT = 1e-9  # a relative curvature that may be only the error of a ray
NEGLIGIBLE_ENTRY = 1e-9  # of a direction, beside one that has run away
SLIGHT_MULTIPLIER = 1e-12  # relative to the terms of the gradient; a bound with less does not hold x
SMALL_ITERATIONS = 100  # that a search may take on a small problem
LARGE_ITERATIONS = {"jacobi": 32, "lin-more": 18, "multigrid": 7, "aggregation": 10}  # and on a large one
MAX_LARGE_ITERATIONS = 80  # with any other preconditioner
SEARCH_SHARE = 0.25  # of the solve's iterations, which a search may take if that is more
CONE_STARTS = 8  # searches where a bound has no multiplier
MAX_RESTARTED_SIZE = 200  # variables; a larger problem gets one search even there


class CurvatureSearch:
    def __init__(self, problem: QuadraticProblem, hessian: Hessian, setup: BoxSetup) -> None:
        self.problem, self.hessian, self.setup = problem, hessian, setup

    def least(self) -> Vector:
        """A direction of little curvature among all, for the test of convexity."""
        reach = 1 / np.sqrt(self.hessian.scale)
        return self._from_random_start(-reach, reach, np.random.default_rng(0))

    def negative_at(self, x: Vector) -> Vector | None:
        """Negative curvature at a stationary x, in a direction that no bound or multiplier forbids."""
        problem, row_size = self.problem, np.asarray(self.hessian.objective.row_size)
        is_loose = np.abs(problem.grad(x)) <= SLIGHT_MULTIPLIER * (np.abs(problem.q) + row_size * np.abs(x))
        movable = ((problem.lb < x) & (x < problem.ub)) | is_loose
        reach = 1 / np.sqrt(self.hessian.scale)
        low = np.where(movable & (x > problem.lb), -reach, 0.0)
        high = np.where(movable & (x < problem.ub), reach, 0.0)
        if not (low < high).any():
            return None
        # A bound without a multiplier makes the directions a cone, in which a descent may miss the way down.
        is_cone, random = (low != -high).any(), np.random.default_rng(0)
        for _ in range(CONE_STARTS if is_cone and problem.n <= MAX_RESTARTED_SIZE else 1):
            d = self._from_random_start(low, high, random)
            if is_negative(self.hessian, d, SADDLE_CURVATURE):
                return d
            self.setup.task.monitor.check_time()  # an unfinished search shows nothing
        return None

    def flattened(self, d: Vector) -> Iterator[Vector]:
        """For `rays`. x may zigzag along a flat ray, so the way that it came may be only nearly one."""
        trimmed = np.where(np.abs(d) > NEGLIGIBLE_ENTRY, d, 0.0)
        is_trimmed, curvature = not np.array_equal(trimmed, d), self._relative(d)
        if curvature < NEARLY_FLAT or (is_trimmed and self._relative(trimmed) < NEARLY_FLAT):
            yield d
        if abs(curvature) < NEARLY_FLAT:
            self._descend(d, recession(self.problem.lb), recession(self.problem.ub), SMALL_ITERATIONS)
            yield d

    def _relative(self, d: Vector) -> float:
        """dᵀPd, relative to the size of its terms."""
        return inner(d, self.hessian.matrix @ d) / (inner(d * d, self.hessian.objective.row_size) or 1.0)

    def _from_random_start(self, low: Vector, high: Vector, random: np.random.Generator) -> Vector:
        """The descent ends at 0 if there is no negative curvature in this box."""
        d = 1e-3 * (low + (high - low) * random.random(len(low)))
        self._descend(d, low, high, search_iterations(len(d), self.setup.preconditioner))
        return d

    def _descend(self, d: Vector, low: Vector, high: Vector, iterations: float) -> None:
        """Lower ½dᵀPd in a box, in place, for `iterations` or a share of those of the solve."""
        setup, task, threads = self.setup, self.setup.task, self.setup.hierarchy.threads
        own, low, high = (permutation.forward(v, setup.order) for v in (d, low, high))
        if task.H is None:
            form: Quadratic = OperatorQuadratic(task.objective.product, np.zeros(len(d)))
        else:
            form = Quadratic(task.objective.H, np.zeros(len(d)), threads)
        reusable = setup.preconditioner in ("jacobi", "multigrid")
        preconditioner = getattr(setup, "cycle", None) or (setup.preconditioner if reusable else "auto")
        options = Options("pasa", preconditioner, threads=threads)
        search = BoxTask(form, own, low, high, task.monitor.nested(), task.H)
        MethodRunner(search, options, setup.hierarchy).run(max(iterations, SEARCH_SHARE * task.monitor.nit))
        d[:] = permutation.back(own, setup.order)


def search_iterations(n: int, preconditioner: str) -> int:
    if n <= MAX_SMALL_SIZE:
        return SMALL_ITERATIONS
    return LARGE_ITERATIONS.get(preconditioner, MAX_LARGE_ITERATIONS)


def follow_to_bound(problem: QuadraticProblem, x: Vector, direction: Vector) -> bool:
    """Move x along negative curvature. False if no bound stops it."""
    moving = np.flatnonzero(direction)
    bounds = np.where(direction > 0, problem.ub, problem.lb)[moving]
    kinks = (bounds - x[moving]) / direction[moving]
    if np.isinf(kinks).all():
        return False
    g = problem.grad(x)
    # Going past the first bound settles many variables at once, where that is better.
    alphas = np.quantile(kinks[np.isfinite(kinks)], [0, 0.1, 0.5, 1]) * (1 + 1e-15)
    points = [np.clip(x + alpha * direction, problem.lb, problem.ub) for alpha in alphas]
    x[:] = min(points, key=lambda point: float((point - x) @ (g + problem.grad(point))))
    return True
