"""A QP with bounds alone: run a method, refine until the verifier agrees, and leave saddle points."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from sparsebox._box.curvature_search import CurvatureSearch
from sparsebox._box.second_order import Directions, follow_to_bound, long_run
from sparsebox._box.strategy import plan
from sparsebox._caching import cached_property
from sparsebox._core.base.monitor import CutShort, Stop
from sparsebox._core.base.reductions import max_abs
from sparsebox._core.box.quadratic_stopping import QuadraticTest
from sparsebox._costs import MAX_SMALL_SIZE
from sparsebox._methods.runner import BoxTask, QuadraticSolver
from sparsebox._monitor.observer import log, shown_as
from sparsebox._problem import QuadraticProblem, start
from sparsebox._result import UNBOUNDED
from sparsebox._routes.task import QpTask
from sparsebox._transforms import permutation
from sparsebox._transforms.shift import Shift
from sparsebox._types import Indices, Vector
from sparsebox._verify.candidate import Answer, Candidate
from sparsebox._verify.convexity import is_plainly_convex
from sparsebox._verify.incumbent import Incumbent
from sparsebox._verify.rays import rays
from sparsebox._verify.tolerance import MARGIN
from sparsebox._verify.verifier import Check

NAME = "box"
STATIONARY = (Stop.CONVERGED, Stop.STALLED)
MAX_RECENTRINGS = 4
MARGIN_ITERATIONS = 40  # that a small problem spends on getting `MARGIN` below the tolerance (tuned)
MAX_CLOSE_ERROR = 200  # relative to the tolerance; with less, the method goes on without moving the origin
CLOSE_MARGIN = 4  # by which it then aims below the tolerance (tuned)
_NO_ROWS = np.empty(0)


def run(task: QpTask) -> Answer:
    setups = task.memory.setups
    setup = setups.pop(NAME, None)
    if setup is None or not setup.fits(task):
        levels, setup = getattr(setup and setup.solver, "setup", None), None  # frees the rest of it
        setup = Setup(task, levels)
    setups[NAME], setup.latest = setup, task.problem
    return _Solve(task, setup).answer()


class Setup:
    """The method for one P, with its orderings, factors and levels. It works on `x` in place."""

    def __init__(self, task: QpTask, levels: object) -> None:
        problem, hessian = task.problem, task.hessian
        self.hessian, self.latest, self.x = hessian, problem, np.zeros(problem.n)
        objective, H = hessian.objective, None if hessian.is_operator else hessian.matrix
        options = task.options.changed(threads=hessian.threads)
        self.solver: QuadraticSolver = plan(
            BoxTask(objective, self.x, problem.lb, problem.ub, task.monitor, H), options, levels
        )
        self.linear = (np.asarray(objective.row_size) == 0).nonzero()[0]  # variables that P does not touch

    def fits(self, task: QpTask) -> bool:
        """The levels of multigrid depend on which variables are fixed."""
        new, old = task.problem, self.latest
        is_same_box = new.lb is old.lb and new.ub is old.ub
        return task.hessian is self.hessian and (
            is_same_box or np.array_equal(new.lb == new.ub, old.lb == old.ub)
        )


class _Solve:
    check: Check  # of x

    def __init__(self, task: QpTask, setup: Setup) -> None:
        self.task, self.problem, self.monitor = task, task.problem, task.monitor
        self.setup, self.solver, self.x = setup, setup.solver, setup.x
        self.directions = Directions(task.problem, task.hessian, setup.solver)
        self.x[:] = start(task.problem, task.x0)

    @cached_property
    def incumbent(self) -> Incumbent:
        """It is made after the first run, whose memory it can use."""
        return self.task.incumbent(self._point(self.x))

    def answer(self) -> Answer:
        problem, objective, solver = self.problem, self.task.hessian.objective, self.solver
        solver.set_data(problem.q, problem.lb, problem.ub)
        objective.nfev = objective.njev = objective.nhev = self.task.hessian.products = 0
        stop = Stop.TIME_LIMIT
        with suppress(CutShort):
            stop = self._minimize()
        if self.incumbent.verdict is not UNBOUNDED:
            point = Candidate(x=self.x, y=_NO_ROWS, z_box=self.check.z_box)
            self.incumbent.withdraw(point, self.check)
            if stop in STATIONARY:
                self.incumbent.accepts(point, solver.method, solver.method, self.check)
        return self.incumbent.answer(
            solver.method,
            stop,
            preconditioner=solver.preconditioner,
            nfev=objective.nfev,
            njev=objective.njev,
            nhev=objective.nhev + self.task.hessian.products,
        )

    def _minimize(self) -> Stop:
        """Take x to a local minimizer, or prove that the objective has no bound."""
        x = self.x
        ray = _settle_linear_variables(self.problem, self.setup.linear, x) if len(self.setup.linear) else None
        while ray is None:
            stop = self._find_stationary_point()
            if self.incumbent.verdict is UNBOUNDED or stop not in STATIONARY:
                return stop
            self.incumbent.is_definite = self.incumbent.is_undecided(self.check) and self._is_definite()
            for direction in self._negative_curvature():
                if (lower := follow_to_bound(self.problem, x, direction)) is not x:
                    break
            else:
                return stop
            if lower is None:
                ray = direction
            else:
                x[:] = lower
        self._verify()
        self._proves_unbounded(rays(self.problem, ray, self._point(x)))
        return Stop.DIVERGED

    def _find_stationary_point(self) -> Stop:
        """The method stops at a residual relative to q. If that is too large, the origin moves toward x."""
        solver, share = self.solver, 1.0
        previous: tuple[float, Vector] | None = None
        stop = self._run()
        self.margin_ends = self.monitor.nit + MARGIN_ITERATIONS if self.problem.n <= MAX_SMALL_SIZE else 0
        for remaining in range(MAX_RECENTRINGS, -1, -1):
            self._verify()
            errors = self.check.errors
            may_run_away = solver.method == "interior" or not self._test.balanced or stop == Stop.DIVERGED
            if self.monitor.limit == Stop.TIME_LIMIT or self.incumbent.verdict is UNBOUNDED:
                break
            is_suspect = min(errors.drift, errors.hidden_slope) > self.incumbent.rtol and self._error() <= 1
            if (may_run_away or is_suspect) and self._finds_ray(is_suspect):
                break
            if previous is not None and not errors.above_rounding < previous[0] and self._error() > 1:
                self.x[:], stop = previous[1], self.monitor.limit or Stop.STALLED
                self._verify()
                break
            aim = self._aim()
            is_refinable = remaining and stop in STATIONARY and not self.incumbent.tolerance.is_absolute
            if not (is_refinable and self._error() > aim and errors.above_rounding > 1):
                break
            if remaining == MAX_RECENTRINGS and self._is_nearly_done():
                stop = self._run_further()
                continue
            # It aims below the tolerance, but hardly below rounding: on a singular P, noise has no minimum.
            to_tolerance = aim / self._error() / MARGIN if errors.relative < 0.1 else 0
            share *= max(to_tolerance, 0.5 / errors.above_rounding) * min(self._test.excess, 1)
            previous = errors.above_rounding, self.x.copy()
            stop = self._run_recentred(share)
        return stop

    def _run(self) -> Stop:
        """On an operator x may creep along a ray for ever, since no factorization takes over."""
        budget = long_run(self.problem.n) if self.task.hessian.is_operator else np.inf
        last = self.monitor.nit + self.task.operator_budget
        while (stop := self.solver.run(min(budget, last - self.monitor.nit))) == Stop.PAUSED:
            if self.monitor.nit >= last:
                break
            if self._finds_ray():
                return Stop.DIVERGED
            budget *= 2
        return stop

    def _is_nearly_done(self) -> bool:
        """Whether a large problem misses the tolerance by little, and rounding is not what keeps it there."""
        is_close = self._error() < min(MAX_CLOSE_ERROR, self.check.errors.above_rounding / MARGIN)
        return is_close and self.problem.n > MAX_SMALL_SIZE

    def _run_further(self) -> Stop:
        self._test.target *= min(self._test.excess, 1) / self._error() / CLOSE_MARGIN
        return self._refine(lambda x: x)

    def _run_recentred(self, share: float) -> Stop:
        """Run the method with the origin moved so near x that only this share of x remains."""
        log(self.monitor, "re-centring")
        problem, x = self.problem, self.x
        shift = Shift(problem, x - share * x)
        at_origin = self.incumbent.verifier.gradient(shift.origin)
        self.solver.set_data(at_origin.g, shift.lb, shift.ub)
        x -= shift.origin
        with shown_as(self.monitor, lambda u, f: (shift.back_point(u), f + at_origin.f)):
            stop = self._refine(shift.back_point)
        x[:] = shift.back_point(x)
        self.solver.set_data(problem.q, problem.lb, problem.ub)
        return stop

    def _refine(self, to_given: Callable[[Vector], Vector]) -> Stop:
        """Run the method to its last target. That has a margin, so the verifier may end it sooner."""
        incumbent, test = self.incumbent, self._test

        def accepts(u: Vector) -> bool:
            point = to_given(permutation.back(u, self.solver.order))
            return incumbent.tolerance.error(incumbent.verifier.check_box(point)) <= self._aim()

        test.refining, test.accepts = True, accepts
        try:
            return self.solver.run(self.task.operator_budget)
        finally:
            test.refining, test.accepts = False, None

    def _finds_ray(self, is_suspect: bool = False) -> bool:
        """Along the way that x has come. If P is indefinite, the slope may depend on where the ray starts.

        `is_suspect` says that rounding may hide a slope, so that even a curved way is searched.
        """
        problem, linear = self.problem, self.setup.linear
        if max_abs(problem.ub - problem.lb) < np.inf:
            return False
        first = start(problem, self.task.x0)
        first[linear] = self.x[linear]
        step = self.x - first
        for claim in rays(
            problem, step, self._point(first), partial(self.directions.flattened, is_suspect=is_suspect)
        ):
            ray = claim.ray
            assert ray is not None
            beside = np.clip(first + step - ray * (ray @ step) / (ray @ ray), problem.lb, problem.ub)
            if self._proves_unbounded(iter([claim, self._point(beside, ray)])):
                return True
        return False

    def _is_definite(self) -> bool:
        """Among the variables that a ray could move. A high contrast alone makes x seem to have run away."""
        problem, hessian = self.problem, self.task.hessian
        if hessian.is_operator or self._error() > 1:
            return False
        unbounded = np.isinf(problem.ub - problem.lb)
        unbounded[self.setup.linear] = False
        search = CurvatureSearch(hessian, self.solver, self.task.options, self.monitor, unbounded)
        return search.is_definite(unbounded)

    def _proves_unbounded(self, claims: Iterator[Candidate]) -> bool:
        return any(self.incumbent.accepts(claim, self.solver.method, self.solver.method) for claim in claims)

    def _negative_curvature(self) -> Iterator[Vector]:
        """A `Solver` searches all variables first, so that its later solves need no search."""
        task, hessian = self.task, self.task.hessian
        if hessian.findings.get(NAME) or getattr(self.solver, "is_convex", False):  # as a factor has shown
            return
        if is_plainly_convex(hessian, self.monitor):
            return
        idle = (self.x == start(self.problem, task.x0)) & (self.check.z_box == 0)
        search = CurvatureSearch(hessian, self.solver, task.options, self.monitor, idle)
        is_convex = False
        if task.memory.is_reused and NAME not in hessian.findings:
            is_convex = search.passes(np.ones(len(idle), bool), hessian.allowance)
            if not is_convex:
                hessian.findings[NAME] = False
        if not (is_convex and search.is_conclusive):
            yield from self.directions.negative_at(self.x, self.check.z_box, search)
        if is_convex:
            hessian.findings[NAME] = True

    def _point(self, x: Vector, ray: Vector | None = None) -> Candidate:
        return Candidate(x=x, y=_NO_ROWS, z_box=np.zeros(len(x)), ray=ray)

    def _verify(self) -> None:
        self.check = self.incumbent.verifier.check_box(self.x)

    def _error(self) -> float:
        return self.incumbent.tolerance.error(self.check)

    def _aim(self) -> float:
        """The error to reach, relative to the tolerance."""
        return 1 / MARGIN if self.monitor.nit < self.margin_ends else 1

    @property
    def _test(self) -> QuadraticTest:
        assert isinstance(self.solver.test, QuadraticTest)
        return self.solver.test


def _settle_linear_variables(problem: QuadraticProblem, linear: Indices, x: Vector) -> Vector | None:
    """A variable that P does not touch belongs at a bound. Returns a ray if that bound is infinite."""
    linear = linear[problem.q[linear] != 0]
    best = np.where(problem.q[linear] > 0, problem.lb[linear], problem.ub[linear])
    if np.isfinite(best).all():
        x[linear] = best
        return None
    ray = np.zeros(problem.n)
    ray[linear] = np.where(np.isinf(best), np.sign(best), 0)
    return ray
