"""Solves a QP with a dense P: run the method, verify its answers, and test the curvature."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsebox import _checks
from sparsebox._checks import MIN_DENSE_SIZE, MIN_DENSITY, DenseSymmetric
from sparsebox._constrained.candidate import Candidate
from sparsebox._constrained.convexity import MAX_NEGATIVE_EIGENVALUE
from sparsebox._constrained.driver import MESSAGES, NOT_CONVEX, crossed_bounds
from sparsebox._constrained.incumbent import Incumbent
from sparsebox._constrained.singleton_rows import RowBounds
from sparsebox._core.base.monitor import CutShort, Monitor
from sparsebox._core.dense.matrix import survey
from sparsebox._core.verifier.optimality import optimality
from sparsebox._dense.active_set import ActiveSet
from sparsebox._dense.convexity import is_semidefinite, seems_semidefinite
from sparsebox._dense.lagrangian import row_scales
from sparsebox._dense.method import DenseMethod
from sparsebox._monitor.blas import limit_blas
from sparsebox._monitor.observer import composed_iterate_map, log
from sparsebox._options import Options
from sparsebox._problem import QuadraticProblem, changed, start, stored_hessian
from sparsebox._result import Result, Status, make_result, unsolved
from sparsebox._types import Operator, Sparse, Vector
from sparsebox._verifier import DEFAULT_RTOL, Gradient, Verifier

METHOD = "dense"
MAX_ROWS, MAX_ROW_SHARE = 64, 0.1  # constraints, and their share of the variables; the larger limit applies
MAX_SADDLE_CURVATURE = 1e-9  # relative to the norm; with bounds alone, less negative curvature is rounding
SLIGHT_MULTIPLIER = 1e-12  # relative to the terms of the gradient; a bound with less does not hold x


@dataclass
class DenseMemory:
    """What one solve leaves for the next."""

    stored: Operator = None  # the problem's own P
    P: DenseSymmetric | None = None  # the same, dense and for a minimization
    is_convex: bool = False
    factored: tuple[Sparse, Vector, ActiveSet] | None = None  # A, the scales of its rows, and the factor
    y: Vector | None = None  # of the last solution, as a minimization

    def hessian(self, problem: QuadraticProblem) -> DenseSymmetric:
        stored = stored_hessian(problem)
        if self.P is None or stored is not self.stored:
            P = stored
            if problem.maximize or not isinstance(P, DenseSymmetric):
                array = P.array if isinstance(P, DenseSymmetric) else P.toarray()
                array = -array if problem.maximize else array
                P = DenseSymmetric(array, survey(array, 1.0)[1])
            self.stored, self.P, self.is_convex, self.factored = stored, P, False, None
        return self.P

    def take_factor(self, problem: QuadraticProblem, P: Vector) -> tuple[Vector, ActiveSet]:
        """Only a solve that succeeds puts it back, since another may leave it half updated."""
        if self.factored is not None:
            (A, scales, active_set), self.factored = self.factored, None
            if problem.A is A or (problem.A.shape == A.shape and not (problem.A - A).nnz):
                return scales, active_set
        return row_scales(problem, P), ActiveSet()


def try_dense(
    problem: QuadraticProblem, options: Options, monitor: Monitor, x0: Any, memory: DenseMemory | None
) -> Result | None:
    """The result, or None if another method should be used. A dense P may be stored as a sparse one."""
    P, n = stored_hessian(problem), problem.n
    if n < MIN_DENSE_SIZE or not (
        isinstance(P, DenseSymmetric) or getattr(P, "nnz", 0) >= MIN_DENSITY * n * n
    ):
        return None
    if not (
        options.method == options.preconditioner_name == "auto" and options.parameters.keys() <= {"rtol"}
    ):
        return None
    max_rows = max(MAX_ROWS, int(MAX_ROW_SHARE * n))
    bounds = RowBounds(problem, max_rows)
    if bounds.reduced.m > max_rows or crossed_bounds(bounds.reduced):
        return None
    # A diverged iterate may overflow; it then fails its tests.
    with limit_blas(options.threads), np.errstate(all="ignore"):
        result = _Solve(bounds.reduced, options.changed(x0=x0), monitor, memory or DenseMemory()).result()
    return None if result is None else bounds.restore(result)


class _Solve:
    def __init__(
        self, problem: QuadraticProblem, options: Options, monitor: Monitor, memory: DenseMemory
    ) -> None:
        self.monitor, self.memory, self.P = monitor, memory, memory.hessian(problem)
        self.sign = -1.0 if problem.maximize else 1.0
        self.problem = changed(problem, P=self.P, q=self.sign * problem.q)
        self.is_box = not (problem.m or options.parameters)
        # With bounds alone `tol` replaces the relative test, whose errors are at most 1.
        rtol = DEFAULT_RTOL if options.tol is None else 1 if self.is_box else max(options.tol, DEFAULT_RTOL)
        rtol = _checks.number(options.own(rtol=rtol)["rtol"], "rtol", 0, 1)
        y = memory.y if memory.y is not None and len(memory.y) == problem.m else np.zeros(problem.m)
        first = Candidate(x=start(problem, options.x0), y=y, z_box=np.zeros(problem.n))
        self.verifier = _RememberingVerifier(self.problem, self.P.array, abs(self.P.array.diagonal()))
        self.incumbent = Incumbent(self.verifier, first, options.tol, rtol)

    def result(self) -> Result | None:
        problem, monitor, incumbent = self.problem, self.monitor, self.incumbent
        if not self.P.array.diagonal().any():
            return None
        scales, active_set = self.memory.take_factor(problem, self.P.array)
        method = DenseMethod(problem, self.P.array, scales, incumbent.start, active_set, monitor)
        verdict = None
        with (
            suppress(CutShort),
            composed_iterate_map(monitor, lambda x, f: (x, self.sign * f + problem.constant)),
        ):
            verdict = self._search(method)
        best = method.candidate() if verdict is None else incumbent.best
        with suppress(CutShort):
            if not (self.is_box or monitor.limit or self._is_convex(best, method)):
                return self._report(*NOT_CONVEX, incumbent.start)
            if self.is_box and verdict == Status.SOLVED and not self._is_minimizer(best, method):
                verdict = None
        if monitor.limit:
            return self._report(*unsolved(monitor.limit), best)
        if verdict is None:
            log(monitor, "the method for a dense P has found no answer")
            return None
        if verdict == Status.SOLVED:
            self.memory.factored, self.memory.y = (problem.A, scales, active_set), best.y
        return self._report(verdict, MESSAGES[verdict], best)

    def _search(self, method: DenseMethod) -> Status | None:
        incumbent = self.incumbent
        for answer in method.answers():
            if incumbent.accepts(answer, METHOD, METHOD):
                return incumbent.verdict
            if incumbent.ray is not None:  # it still needs a feasible point, and without q there is a minimum
                bounded = changed(self.problem, q=np.zeros(self.problem.n))
                second = DenseMethod(
                    bounded, self.P.array, method.scales, incumbent.start, ActiveSet(), self.monitor
                )
                is_decided = any(incumbent.accepts(point, METHOD, METHOD) for point in second.answers())
                return incumbent.verdict if is_decided else None
        return None

    def _is_convex(self, point: Candidate, method: DenseMethod) -> bool:
        """The variables that their bounds hold least firmly are tested best."""
        if not self.memory.is_convex:
            P, order = self.P.array, np.argsort(abs(point.z_box))
            is_plausible = self.P.has_convex_pairs and seems_semidefinite(
                P, order, MAX_NEGATIVE_EIGENVALUE, method.work + P.size, self.monitor
            )
            if not (is_plausible or is_semidefinite(P, self.monitor)):
                return False
            self.memory.is_convex = not self.monitor.limit
        return True

    def _is_minimizer(self, point: Candidate, method: DenseMethod) -> bool:
        """With bounds alone a local minimizer will do, so only the variables that can move are tested."""
        problem, P, active_set = self.problem, self.P.array, method.active_set
        is_loose = abs(point.z_box) <= SLIGHT_MULTIPLIER * self.verifier.gradient(point.x).g_terms
        movable = np.flatnonzero(is_loose & (problem.lb < problem.ub))
        if active_set.shift <= MAX_SADDLE_CURVATURE and np.isin(movable, active_set.face.variables).all():
            return True
        return seems_semidefinite(P, movable, MAX_SADDLE_CURVATURE, method.work + P.size, self.monitor)

    def _report(self, status: Status, message: str, best: Candidate) -> Result:
        problem, gradient = self.problem, self.verifier.gradient(best.x)
        return make_result(
            status,
            message,
            METHOD,
            self.monitor,
            x=best.x,
            fun=self.sign * gradient.f + problem.constant,
            optimality=optimality(best.x, gradient.g, problem.lb, problem.ub)
            if self.is_box
            else self.verifier.errors(best.x, best.y, best.z_box).residual,
            **best.dual_fields(self.sign),
            nhev=0,
            preconditioner="none",
            vertex=False,
            pivots=0,
            attempt=self.incumbent.attempt,
        )


class _RememberingVerifier(Verifier):
    """A gradient costs a pass over P, and that of the last point is asked for again."""

    _last: tuple[Vector, Gradient] | None = None

    def gradient(self, x: Vector) -> Gradient:
        if self._last is None or self._last[0] is not x:
            self._last = x, super().gradient(x)
        return self._last[1]
