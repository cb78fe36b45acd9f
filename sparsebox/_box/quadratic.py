"""Solves a QP that has bounds alone, and judges the answer."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf

from sparsebox import _checks, _problem
from sparsebox._box.extrapolation import WarmStartExtrapolation
from sparsebox._box.second_order import diverged, negative_curvature, unbounded_ray
from sparsebox._box.strategy import plan
from sparsebox._core.amg.projected_gauss_seidel import relax
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.base.reductions import inner
from sparsebox._core.box.optimality import conditions
from sparsebox._core.box.quadratic_stopping import QuadraticTest
from sparsebox._core.objectives.quadratic import OperatorQuadratic, Quadratic
from sparsebox._methods.runner import BoxTask
from sparsebox._monitor.observer import set_iterate_map
from sparsebox._multilevel.matrix_stats import SMALL
from sparsebox._multilevel.setup import MultilevelSetup
from sparsebox._options import Options, thread_count
from sparsebox._problem import QuadraticProblem
from sparsebox._result import SOLVED, Result, Status, make_result, unsolved
from sparsebox._types import Indices, Sparse, Vector

UNBOUNDED = Status.UNBOUNDED, "The objective has no bound along the ray in `certificate`."
_STATIONARY = (Stop.CONVERGED, Stop.STALLED)
DENSE = 64  # variables; up to here a dense factorization is the cheapest proof of convexity


def solve_quadratic(problem: QuadraticProblem, options: Options, monitor: Monitor, x0: Any) -> Result:
    start = _problem.start(problem, x0)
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
        options = replace(options, threads=thread_count(options))
        self.options, self.monitor = options, monitor
        self.latest, self.trend = problem, WarmStartExtrapolation()
        self.sign = sign = -1.0 if problem.maximize else 1.0
        # The problem to minimize. The compiled methods see its vectors, so they are changed in place.
        self.problem = own = _problem.changed(
            problem,
            P=-problem.P if problem.maximize else problem.P,
            q=sign * problem.q,
            constant=sign * problem.constant,
            lb=problem.lb.copy(),
            ub=problem.ub.copy(),
        )
        self.x = _problem.start(problem, None)
        self.objective = _objective(own, thread_count(options))
        H = own.P if sp.issparse(own.P) else None
        self.solver = plan(BoxTask(self.objective, self.x, own.lb, own.ub, monitor, H), options, setup)
        self.setup = getattr(self.solver, "setup", None)
        self.linear = (np.asarray(self.objective.row_size) == 0).nonzero()[0]
        self.scale = np.asarray(self.objective.scale)
        self.searches = 0  # for negative curvature, that found none
        self.convex = self.objective.dominant or (H is not None and problem.n <= DENSE and _definite(H))

    def can_reuse(self, problem: QuadraticProblem) -> bool:
        """The levels of multigrid depend on which variables are fixed."""
        return problem.P is self.latest.P and (
            self._same_box(problem)
            or np.array_equal(problem.lb == problem.ub, self.problem.lb == self.problem.ub)
        )

    def _same_box(self, problem: QuadraticProblem) -> bool:
        return problem.lb is self.latest.lb and problem.ub is self.latest.ub

    def _along_trend(self, problem: QuadraticProblem, x0: Vector | None) -> Vector | None:
        if x0 is not None and self._same_box(problem) and np.array_equal(x0, self.x):
            return self.trend.extrapolate(x0, problem.q - self.latest.q)
        self.trend = WarmStartExtrapolation()
        return x0

    def solve(self, problem: QuadraticProblem, x0: Vector | None) -> Result:
        own, objective, sign = self.problem, self.objective, self.sign
        start = self._along_trend(problem, x0) if problem.n > SMALL and problem is not self.latest else x0
        own.q[:] = -problem.q if problem.maximize else problem.q
        if not self._same_box(problem):
            own.lb[:], own.ub[:] = problem.lb, problem.ub
        self.latest = problem
        _problem.clipped(_problem.start(problem, None) if start is None else start, problem, self.x)
        if start is not x0 and objective.H is not None:  # extrapolation leaves kinks where it meets a bound
            relax(objective.H, own.q, own.lb, own.ub, self.x, 1, thread_count(self.options))
        objective.nfev = objective.njev = objective.nhev = 0
        if problem.maximize:
            set_iterate_map(self.monitor, lambda x, f: (x, -f))
        stop, ray = self._minimize()

        x = self.x.copy()
        g = (own.P if objective.H is None else objective.H).dot(x) + own.q
        z_box, measure, residual = conditions(x, g, own.lb, own.ub, self.scale)
        return make_result(
            *(UNBOUNDED if ray is not None else self._verdict(stop, residual, measure)),
            self.solver.method,
            self.monitor,
            x=x,
            fun=sign * (0.5 * (inner(x, g) + inner(x, own.q)) + own.constant),
            optimality=measure,
            y=np.empty(0),
            z_box=-z_box if problem.maximize else z_box,
            certificate=None if ray is None else ray / np.abs(ray).max(),
            nfev=objective.nfev,
            njev=objective.njev,
            nhev=objective.nhev,
            preconditioner=self.solver.preconditioner,
        )

    def _minimize(self) -> tuple[Stop, Vector | None]:
        """Take x to a local minimizer. Returns why it stopped, and any ray along which there is none."""
        problem, objective, solver, x = self.problem, self.objective, self.solver, self.x
        ray = _settle_linear_variables(problem, self.linear, x) if len(self.linear) else None
        origin, stop = x.copy(), Stop.DIVERGED
        while ray is None:
            stop = solver.run()
            if not (isinstance(solver.test, QuadraticTest) and solver.test.balanced) or stop == Stop.DIVERGED:
                ray = unbounded_ray(problem, objective, origin, x - origin, solver)
                if ray is None and stop == Stop.CONVERGED and diverged(problem, objective, origin, x):
                    stop = Stop.STALLED
            if ray is not None or stop not in _STATIONARY or self._convex():
                break
            # A stationary point may be a saddle.
            direction = negative_curvature(problem, objective, x, solver)
            if direction is None:
                self.searches += 1
                break
            ray = _leave_saddle(problem, x, direction)
        return stop, ray

    def _convex(self) -> bool:
        """The second solve searches all directions at once, so that later ones need no search."""
        if self.searches == 1 and not self.convex:
            self.searches += 1
            far = np.full(len(self.x), np.inf)
            unbounded = _problem.changed(self.problem, lb=-far, ub=far)
            found = negative_curvature(unbounded, self.objective, self.x, self.solver)
            self.convex = found is None and self.monitor.seconds < (self.options.time_limit or np.inf)
        return self.convex

    def _verdict(self, stop: Stop, residual: float, measure: float) -> tuple[Status, str]:
        if self.options.tol is not None:
            holds = measure <= self.options.tol
        else:
            assert isinstance(self.solver.test, QuadraticTest)
            holds = residual <= 2 * self.solver.test.allowed
        return SOLVED if holds and stop == Stop.CONVERGED else unsolved(stop)


def _definite(H: Sparse) -> bool:
    return dpotrf(H.toarray())[1] == 0


def _objective(problem: QuadraticProblem, threads: int) -> Quadratic:
    if sp.issparse(problem.P):
        return Quadratic(Csr(problem.P), problem.q, problem.constant, threads)
    return OperatorQuadratic(
        lambda v: _checks.shaped(problem.P.matvec(v), "(P @ v)", problem.n), problem.q, problem.constant
    )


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
