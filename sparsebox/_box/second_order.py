"""Directions from a stationary point of a box QP: those of negative curvature, and rays that have none."""

from collections.abc import Iterator

import numpy as np

from sparsebox._box.curvature_search import SEARCH_SHARE, SMALL_STEPS, CurvatureSearch, first_steps
from sparsebox._core.base.reductions import inner, max_abs
from sparsebox._core.objectives.quadratic import OperatorQuadratic, Quadratic
from sparsebox._methods.runner import BoxSetup, BoxTask, MethodRunner
from sparsebox._options import Options
from sparsebox._problem import QuadraticProblem
from sparsebox._transforms import permutation
from sparsebox._types import Mask, Vector
from sparsebox._verify.convexity import MULTIPLIER_ERROR, is_negative
from sparsebox._verify.hessian import Hessian
from sparsebox._verify.rays import recession

NEARLY_FLAT = 1e-9  # a relative curvature that may be only the error of a ray
NEGLIGIBLE_ENTRY = 1e-9  # of a direction, beside one that has run away
LONG_RUN_PER_VARIABLE = 5  # iterations
MIN_LONG_RUN = 500  # iterations, added to those
SLIGHT_MULTIPLIER = 1e-12  # relative to the terms of the gradient; a bound with less does not hold x
SLIGHT_DISTANCE = 1e-7  # from a bound, relative to x
CONE_ROUNDS = 24  # of holding the variables that a direction takes out of the box
HELD_SHARE = 0.1  # of the largest move out of the box, from which a variable is held
CONE_STARTS = 8  # descents from random points, after that
MAX_RESTARTED_SIZE = 200  # variables; a larger problem gets one descent


class Directions:
    def __init__(self, problem: QuadraticProblem, hessian: Hessian, setup: BoxSetup) -> None:
        self.problem, self.hessian, self.setup = problem, hessian, setup

    def negative_at(self, x: Vector, z_box: Vector, search: CurvatureSearch) -> Iterator[Vector]:
        """Negative curvature at a stationary x, in directions that no bound or multiplier forbids.

        At first it ignores the multipliers, and the distances from bounds, that may be only the error of x.
        """
        problem, hessian = self.problem, self.hessian
        g, root = hessian.product(x) + problem.q, np.sqrt(hessian.scale)
        slight = SLIGHT_MULTIPLIER * (abs(problem.q) + np.asarray(hessian.objective.row_size) * abs(x))
        residual, previous = max_abs((g + z_box) / root), np.empty(0)
        for doubt in (1, 0):
            movable = (abs(z_box) <= slight + doubt * MULTIPLIER_ERROR * residual * root) & (
                problem.lb < problem.ub
            )
            margin = np.minimum(
                doubt * SLIGHT_DISTANCE * max_abs(x * root) / root, (problem.ub - problem.lb) / 4
            )
            signs = movable & np.array([x - problem.lb > margin, problem.ub - x > margin])
            if np.array_equal(signs, previous) or (first := search.direction(movable)) is None:
                return
            for d in self._in_cone(first, -(signs[0] / root), signs[1] / root, search):
                if is_negative(hessian, d, hessian.allowance):
                    yield d
            previous = signs

    def _in_cone(self, first: Vector, low: Vector, high: Vector, search: CurvatureSearch) -> Iterator[Vector]:
        """Directions with the signs of this box that may have negative curvature, as `first` has.

        To decide whether there is one is NP-hard, once a bound without a multiplier allows only one sign.
        """
        root, side = np.sqrt(self.hessian.scale), np.sign(low + high)
        branches: list[tuple[Vector | None, Mask]] = [(first, low < high)]
        for count in range(CONE_ROUNDS):
            if not branches:
                break
            known, variables = branches.pop()
            if (d := search.direction(variables) if known is None else known) is None:
                continue
            better, narrower = np.copysign(1, inner(side * d * root, abs(d) * root)) * d, []
            for signed in (better, -better):
                out = np.minimum(side * signed * root, 0)
                yield np.where(out < 0, 0, signed)
                if out.any():
                    yield np.where(out < 0, -signed, signed)
                    narrower.append((None, variables & (out > HELD_SHARE * out.min())))
            branches += narrower[::-1]
            if not count and side.any():
                branches += [(None, variables & search.idle), (None, variables & (side == 0))]
        random, n = np.random.default_rng(0), len(first)
        for _ in range(CONE_STARTS if n <= MAX_RESTARTED_SIZE else 1):
            d = 1e-3 * (low + (high - low) * random.random(n))
            self._descend(d, low, high, first_steps(n, self.setup.preconditioner))
            self.setup.task.monitor.check_time()  # an unfinished descent shows nothing
            yield d

    def flattened(self, d: Vector, is_suspect: bool = False) -> Iterator[Vector]:
        """For `rays`. x may zigzag along a flat ray, so the way that it came may be only nearly one."""
        trimmed = np.where(np.abs(d) > NEGLIGIBLE_ENTRY, d, 0.0)
        is_trimmed, curvature = not np.array_equal(trimmed, d), self._relative(d)
        if curvature < NEARLY_FLAT or (is_trimmed and self._relative(trimmed) < NEARLY_FLAT):
            yield d
        if is_suspect or abs(curvature) < NEARLY_FLAT or self.setup.task.monitor.nit >= long_run(len(d)):
            self._descend(d, recession(self.problem.lb), recession(self.problem.ub), SMALL_STEPS)
            yield d

    def _relative(self, d: Vector) -> float:
        """dᵀPd, relative to the size of its terms."""
        return inner(d, self.hessian.product(d)) / (inner(d * d, self.hessian.objective.row_size) or 1.0)

    def _descend(self, d: Vector, low: Vector, high: Vector, iterations: float) -> None:
        """Lower ½dᵀPd in a box, in place, for `iterations` or a share of those of the solve."""
        setup, task, threads = self.setup, self.setup.task, self.setup.hierarchy.threads
        own, low, high = (permutation.forward(v, setup.order) for v in (d, low, high))
        if task.H is None:
            form: Quadratic = OperatorQuadratic(self.hessian.product, np.zeros(len(d)))
        else:
            form = Quadratic(task.objective.H, np.zeros(len(d)), threads)
        reusable = setup.preconditioner in ("jacobi", "multigrid")
        preconditioner = getattr(setup, "cycle", None) or (setup.preconditioner if reusable else "auto")
        options = Options("pasa", preconditioner, threads=threads)
        search = BoxTask(form, own, low, high, task.monitor.nested(), task.H)
        MethodRunner(search, options, setup.hierarchy).run(max(iterations, SEARCH_SHARE * task.monitor.nit))
        d[:] = permutation.back(own, setup.order)


def long_run(n: int) -> int:
    """The iterations after which x may be creeping along a ray, whatever the curvature of its way so far."""
    return LONG_RUN_PER_VARIABLE * n + MIN_LONG_RUN


def follow_to_bound(problem: QuadraticProblem, x: Vector, direction: Vector) -> Vector | None:
    """A lower point along negative curvature, or x if there is none. None if no bound stops the direction."""
    moving = np.flatnonzero(direction)
    bounds = np.where(direction > 0, problem.ub, problem.lb)[moving]
    kinks = (bounds - x[moving]) / direction[moving]
    if np.isinf(kinks).all():
        return None
    g, best, least = problem.grad(x), x, 0.0
    # Going past the first bound settles many variables at once, where that is better.
    for alpha in np.quantile(kinks[np.isfinite(kinks)], [0, 0.1, 0.5, 1]) * (1 + 1e-15):
        point = np.clip(x + alpha * direction, problem.lb, problem.ub)
        if (change := inner(point - x, g + problem.grad(point))) < least:
            best, least = point, change
    return best
