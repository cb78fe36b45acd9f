"""Solves a QP with bounds alone: run a method, refine until the verifier agrees, and leave saddle points."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf

from sparsebox import _checks, _problem
from sparsebox._box.second_order import negative_curvature, unbounded_ray
from sparsebox._box.strategy import plan
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.base.reductions import max_abs
from sparsebox._core.box.quadratic_stopping import QuadraticTest
from sparsebox._core.objectives.quadratic import OperatorQuadratic, Quadratic
from sparsebox._methods.runner import BoxTask
from sparsebox._monitor.observer import composed_iterate_map, log, set_iterate_map
from sparsebox._multilevel.setup import MultilevelSetup
from sparsebox._options import Options, thread_count
from sparsebox._planning.matrix_stats import MAX_SMALL_SIZE
from sparsebox._problem import QuadraticProblem
from sparsebox._result import SOLVED, Result, Status, make_result, unsolved
from sparsebox._types import Indices, Operator, Sparse, Vector
from sparsebox._verifier import BoxCheck, Verifier

UNBOUNDED = Status.UNBOUNDED, "The objective has no bound along the ray in `certificate`."
_STATIONARY = (Stop.CONVERGED, Stop.STALLED)
MAX_DENSE_SIZE = 64  # variables; up to here a dense factorization is the cheapest proof of convexity
MAX_RECENTRINGS = 4
MARGIN = 10  # by which a refinement aims below what is needed, and a small problem below the tolerance
MARGIN_ITERATIONS = 40  # that a small problem spends on the latter (tuned)


def solve_quadratic(problem: QuadraticProblem, options: Options, monitor: Monitor, x0: Any) -> Result:
    start = None if x0 is None else _problem.start(problem, x0)
    return BoxQuadratic(problem, options, monitor).solve(problem, start)


class BoxQuadratic:
    """The setup for one P: orderings, factors and levels. It solves any problem that it `can_reuse`."""

    def __init__(
        self,
        problem: QuadraticProblem,
        options: Options,
        monitor: Monitor,
        setup: MultilevelSetup | None = None,
    ) -> None:
        threads = thread_count(options)
        self.options, self.monitor, self.latest = options.changed(threads=threads), monitor, problem
        self.sign = -1.0 if problem.maximize else 1.0
        self.P = -problem.P if problem.maximize else problem.P
        self.x, q = np.zeros(problem.n), -problem.q if problem.maximize else problem.q
        self.objective = quadratic_objective(self.P, q, self.sign * problem.constant, threads)
        H = self.P if sp.issparse(self.P) else None
        task = BoxTask(self.objective, self.x, problem.lb, problem.ub, monitor, H)
        self.solver = plan(task, self.options, setup)
        self.setup = getattr(self.solver, "setup", None)
        self.linear = (np.asarray(self.objective.row_size) == 0).nonzero()[0]
        self.searches = 0  # for negative curvature, that found none
        self.convex = self.objective.dominant or (
            H is not None and problem.n <= MAX_DENSE_SIZE and _definite(H)
        )

    @cached_property
    def verifier(self) -> Verifier:
        """It is made after the first run, whose memory it can use."""
        return Verifier(self.problem, self.objective.H, np.asarray(self.objective.row_size))

    def can_reuse(self, problem: QuadraticProblem) -> bool:
        """The levels of multigrid depend on which variables are fixed."""
        latest = self.latest
        is_same_box = problem.lb is latest.lb and problem.ub is latest.ub
        return problem.P is latest.P and (
            is_same_box or np.array_equal(problem.lb == problem.ub, latest.lb == latest.ub)
        )

    def solve(self, problem: QuadraticProblem, x0: Vector | None) -> Result:
        objective, self.latest = self.objective, problem
        self.problem = _problem.changed(problem, P=self.P, q=-problem.q) if problem.maximize else problem
        self.solver.set_data(self.problem.q, problem.lb, problem.ub)
        self.x0 = problem.x0 if x0 is None else x0
        self._start(self.x)
        self.start_size = max_abs(self.x) or 1.0
        objective.nfev = objective.njev = objective.nhev = 0
        if problem.maximize:
            set_iterate_map(self.monitor, lambda x, f: (x, -f))
        stop, ray = self._minimize()
        is_solved = stop in _STATIONARY and self._error() <= 1
        return make_result(
            *(UNBOUNDED if ray is not None else SOLVED if is_solved else unsolved(stop)),
            self.solver.method,
            self.monitor,
            x=self.x.copy(),
            fun=self.sign * self.check.f + problem.constant,
            optimality=self.check.optimality,
            y=np.empty(0),
            z_box=-self.check.z_box if problem.maximize else self.check.z_box,
            certificate=None if ray is None else ray / np.abs(ray).max(),
            nfev=objective.nfev,
            njev=objective.njev,
            nhev=objective.nhev,
            preconditioner=self.solver.preconditioner,
        )

    def _start(self, out: Vector) -> Vector:
        out[:] = 0 if self.x0 is None else self.x0
        return _problem.clipped(out, self.problem, out)

    def _minimize(self) -> tuple[Stop, Vector | None]:
        """Take x to a local minimizer. Returns why it stopped, and any ray along which there is none."""
        problem, x = self.problem, self.x
        ray = _settle_linear_variables(problem, self.linear, x) if len(self.linear) else None
        while ray is None:
            stop, ray = self._find_stationary_point()
            if ray is not None or stop not in _STATIONARY or self._convex():
                return stop, ray
            direction = negative_curvature(problem, self.objective, x, self.solver)
            if self.monitor.limit == Stop.TIME_LIMIT:  # an unfinished search proves nothing
                return Stop.TIME_LIMIT, None
            if direction is None:
                self.searches += 1
                return stop, None
            ray = _leave_saddle(problem, x, direction)
        self._verify()
        return Stop.DIVERGED, ray

    def _find_stationary_point(self) -> tuple[Stop, Vector | None]:
        """The method stops at a residual relative to q. If that is too large, the origin moves toward x."""
        solver, share = self.solver, 1.0
        previous: tuple[float, Vector] | None = None
        stop = solver.run()
        self.margin_ends = self.monitor.nit + MARGIN_ITERATIONS if self.problem.n <= MAX_SMALL_SIZE else 0
        for remaining in range(MAX_RECENTRINGS, -1, -1):
            self._verify()
            errors = self.check.errors
            if self.monitor.limit == Stop.TIME_LIMIT:
                break
            if solver.method == "interior" or not self._test.balanced or stop == Stop.DIVERGED:
                start = self._start(np.empty(len(self.x)))
                start[self.linear] = self.x[self.linear]
                ray = unbounded_ray(self.problem, self.objective, start, self.x - start, solver)
                if ray is not None:
                    return stop, ray
            if previous is not None and not errors.above_rounding < previous[0] and self._error() > 1:
                self.x[:], stop = previous[1], self.monitor.limit or Stop.STALLED
                self._verify()
                break
            aim = self._aim()
            is_refinable = remaining and stop in _STATIONARY and self.options.tol is None
            if not (is_refinable and self._error() > aim and errors.above_rounding > 1):
                break
            # It aims below the tolerance, but hardly below rounding: on a singular P, noise has no minimum.
            to_tolerance = aim / self._error() / MARGIN if errors.relative < 0.1 else 0
            share *= max(to_tolerance, 0.5 / errors.above_rounding) * min(self._test.excess, 1)
            previous = errors.above_rounding, self.x.copy()
            stop = self._run_recentred(share)
        return stop, None

    def _aim(self) -> float:
        """The error to reach, relative to the tolerance."""
        return 1 / MARGIN if self.monitor.nit < self.margin_ends else 1

    @property
    def _test(self) -> QuadraticTest:
        assert isinstance(self.solver.test, QuadraticTest)
        return self.solver.test

    def _run_recentred(self, share: float) -> Stop:
        """Run the method with the origin moved so near x that only this share of x remains.

        Its own target has a margin, so the verifier may end it sooner.
        """
        log(self.monitor, "re-centring")
        problem, x = self.problem, self.x
        origin = x - share * x
        at_origin = self.verifier.gradient(origin)
        lb, ub = problem.lb - origin, problem.ub - origin
        self.solver.set_data(at_origin.g, lb, ub)
        x -= origin

        def restored(u: Vector, f: float) -> tuple[Vector, float]:
            inside = np.clip(origin + u, problem.lb, problem.ub)
            return np.where(u <= lb, problem.lb, np.where(u >= ub, problem.ub, inside)), f + at_origin.f

        def accepts(u: Vector) -> bool:
            if self.solver.order is not None:
                x[self.solver.order], u = u, x
            return self._checked(restored(u, 0)[0]).error(None) <= self._aim()

        test = self._test
        test.refining, test.accepts = True, accepts
        try:
            with composed_iterate_map(self.monitor, restored):
                stop = self.solver.run()
        finally:
            test.refining, test.accepts = False, None
        x[:] = restored(x, 0)[0]
        self.solver.set_data(problem.q, problem.lb, problem.ub)
        return stop

    def _verify(self) -> None:
        self.check = self._checked(self.x)

    def _checked(self, x: Vector) -> BoxCheck:
        self.verifier.problem = self.problem
        with np.errstate(all="ignore"):  # x may have diverged
            return self.verifier.check_box(x, self.start_size)

    def _error(self) -> float:
        """Relative to the tolerance."""
        return self.check.error(self.options.tol)

    def _convex(self) -> bool:
        """The second solve searches all directions at once, so that later ones need no search."""
        self.convex |= getattr(self.solver, "is_convex", False)
        if self.searches == 1 and not self.convex:
            self.searches += 1
            far = np.full(len(self.x), np.inf)
            unbounded = _problem.changed(self.problem, lb=-far, ub=far)
            found = negative_curvature(unbounded, self.objective, self.x, self.solver)
            self.convex = found is None and self.monitor.limit != Stop.TIME_LIMIT
        return self.convex


def _definite(H: Sparse) -> bool:
    return dpotrf(H.toarray())[1] == 0


def quadratic_objective(P: Operator, q: Vector, constant: float, threads: int) -> Quadratic:
    if sp.issparse(P):
        return Quadratic(Csr(P), q, constant, threads)
    return OperatorQuadratic(lambda v: _checks.shaped(P.matvec(v), "(P @ v)", len(q)), q, constant)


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


def _leave_saddle(problem: QuadraticProblem, x: Vector, direction: Vector) -> Vector | None:
    """Follow negative curvature to a bound. Returns it as a ray if no bound stops it."""
    moving = np.flatnonzero(direction)
    bounds = np.where(direction > 0, problem.ub, problem.lb)[moving]
    kinks = (bounds - x[moving]) / direction[moving]
    if np.isinf(kinks).all():
        return direction
    g = problem.grad(x)
    # Going past the first bound settles many variables at once, where that is better.
    alphas = np.quantile(kinks[np.isfinite(kinks)], [0, 0.1, 0.5, 1]) * (1 + 1e-15)
    points = [np.clip(x + alpha * direction, problem.lb, problem.ub) for alpha in alphas]
    x[:] = min(points, key=lambda point: float((point - x) @ (g + problem.grad(point))))
    return None
