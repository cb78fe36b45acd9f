"""Solves LPs and convex QPs with constraint rows: presolve, a method, and the verdict on its answers."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sparsebox import _checks
from sparsebox._constrained.artificial_bounds import solve_with_artificial_bounds
from sparsebox._constrained.candidate import Candidate
from sparsebox._constrained.certificates import CertificateSearch
from sparsebox._constrained.crossover import to_vertex
from sparsebox._constrained.interior import InteriorMethod
from sparsebox._constrained.optimality import DEFAULT_RTOL, KktConditions
from sparsebox._constrained.penalty import inner_options, solve_penalty
from sparsebox._constrained.presolve import Reduction
from sparsebox._constrained.verifier import Verifier
from sparsebox._constrained.warm_start import WarmStart
from sparsebox._core.base.monitor import CutShort, Monitor, Stop
from sparsebox._core.base.reductions import max_abs
from sparsebox._monitor.observer import set_iterate_map
from sparsebox._options import Options
from sparsebox._problem import QuadraticProblem, start
from sparsebox._result import SOLVED, Result, Status, make_result, unsolved
from sparsebox._types import Vector

METHODS = ("auto", "interior", "penalty")
MOST = 2**30  # variables and rows; each has two limits, which are numbered in 32 bits
WARM_PIVOTS = 20  # cost about as much as one interior iteration

_MESSAGES = {
    Status.SOLVED: SOLVED[1],
    Status.INFEASIBLE: "The problem is infeasible: the rows, weighted by `certificate`, cannot be met.",
    Status.UNBOUNDED: "The problem is unbounded: from x, the objective improves along `certificate`.",
}


def solve_constrained(
    problem: QuadraticProblem, options: Options, monitor: Monitor, memory: WarmStart | None = None
) -> Result:
    """Solve any quadratic problem by one of METHODS."""
    _checks.choice(options.method, "method", METHODS)
    if not sp.issparse(problem.P):
        raise TypeError("P must be a sparse or dense matrix when there are rows, not a LinearOperator")
    if problem.n + problem.m >= MOST:
        raise ValueError(f"a problem with rows must have fewer than {MOST:,} variables and rows together")
    with np.errstate(all="ignore"):  # a diverged iterate may overflow; it then fails its tests
        return _Solve(problem, options, monitor, memory or WarmStart()).result()


class _Solve:
    def __init__(
        self, problem: QuadraticProblem, options: Options, monitor: Monitor, memory: WarmStart
    ) -> None:
        self.problem, self.options, self.monitor, self.memory = problem, options, monitor, memory
        self.linear = not problem.P.data.any()
        rtol = DEFAULT_RTOL if options.tol is None else max(options.tol, DEFAULT_RTOL)
        inner = {"inner": "asa"} if options.method == "penalty" else {}
        own = options.own(presolve=True, vertex=options.method != "interior", rtol=rtol, **inner)
        self.inner = inner_options(own["inner"], options) if inner else None
        if inner and not self.linear:
            raise ValueError('method="penalty" solves linear programs only, but P is not zero')
        self.presolve = _checks.flag(own["presolve"], "presolve")
        self.wants_vertex = _checks.flag(own["vertex"], "vertex") and self.linear
        minimized = replace(problem, P=-problem.P, q=-problem.q) if problem.maximize else problem
        self.conditions = KktConditions(minimized)
        x = start(problem, options.x0)
        first = Candidate(x=x, y=np.zeros(problem.m), z_box=np.zeros(problem.n))
        self.verifier = Verifier(
            self.conditions, first, options.tol, _checks.number(own["rtol"], "rtol", 0, 1)
        )
        self.pivots = 0

    def result(self) -> Result:
        crossed = self.conditions.lower > self.conditions.upper
        if crossed.any():
            i, n = int(crossed.argmax()), self.problem.n
            what = f"variable {i}" if i < n else f"row {i - n}"
            return self.report(Status.INFEASIBLE, f"The problem is infeasible: the limits of {what} cross.")
        with suppress(CutShort):
            if not self.is_convex():
                return self.report(Status.NOT_CONVEX, "The problem is not convex, as this method requires.")
            self.search()
        verdict = self.verifier.verdict
        if verdict == Status.SOLVED:
            self.memory.solution = self.verifier.best
        if verdict is None or self.monitor.limit == Stop.CALLBACK:
            return self.report(*unsolved(self.monitor.limit or Stop.STALLED))
        message = _MESSAGES[verdict]
        if verdict == Status.SOLVED and self.wants_vertex and not self.verifier.best.vertex:
            message += " No vertex was reached, so x may lie inside the optimal face."
        return self.report(verdict, message)

    def is_convex(self) -> bool:
        if self.linear or self.memory.convex is self.problem.P or self.conditions.convex(self.monitor):
            self.memory.convex = self.problem.P
        return self.memory.convex is self.problem.P

    def search(self) -> None:
        self.reduction = Reduction(self.conditions, self.presolve, self.monitor)
        if (farkas := self.reduction.conflict()) is not None:
            if self.verifier.accepts(replace(self.verifier.best, farkas=farkas)):
                return
            self.reduction = Reduction(self.conditions, False, self.monitor)
        reduced = self.reduction.problem
        set_iterate_map(self.monitor, self.shown)
        if reduced.n == 0:
            self.check_fixed(reduced)
        elif self.inner is not None:
            self.run_penalty(reduced, self.inner)
        else:
            if self.memory.solution is not None:
                self.run_warm(reduced, self.reduction.reduce(self.memory.solution))
            if self.is_open():
                before = self.monitor.nit
                self.run_interior(reduced)
                self.memory.iterations = self.monitor.nit - before

    def check_fixed(self, reduced: QuadraticProblem) -> None:
        """With no variable left, each row is either met or its own proof that it cannot be."""
        nothing = np.empty(0)
        fixed = Candidate(x=nothing, y=np.zeros(reduced.m), z_box=nothing, vertex=self.linear)
        if not self.check(fixed):
            self.check(replace(fixed, farkas=1.0 * (reduced.row_ub < 0) - (reduced.row_lb > 0)))

    def run_penalty(self, reduced: QuadraticProblem, inner: Options) -> None:
        reduced = replace(reduced, x0=self.reduction.reduce_point(self.verifier.best.x))
        for answer in solve_penalty(reduced, inner, self.monitor):
            if self.check(answer) and (
                answer.vertex or not self.wants_vertex or self.verifier.verdict != Status.SOLVED
            ):
                return

    def run_warm(self, reduced: QuadraticProblem, earlier: Candidate) -> None:
        """Pivot from the last vertex, or iterate from near the last solution."""
        if self.wants_vertex:
            self.check(to_vertex(reduced, earlier, self.monitor, WARM_PIVOTS * (1 + self.memory.iterations)))
            return
        method = InteriorMethod(reduced, self.reduction.floors(), self.memory, self.monitor)
        method.start_near(earlier)
        self.converge(method, detect_infeasibility=True)

    def run_interior(self, reduced: QuadraticProblem) -> None:
        monitor, floors = self.monitor, self.reduction.floors()
        method = InteriorMethod(reduced, floors, self.memory, monitor)
        point = self.converge(method, detect_infeasibility=True)
        diverged = method.stop == Stop.DIVERGED
        if (diverged or self.verifier.verdict is None) and monitor.within_limits():
            search = CertificateSearch(reduced, point, monitor)
            if any(map(self.check, search.likely(*method.latest()))):
                return
            if diverged and monitor.within_limits():
                point = self.converge(method, detect_infeasibility=False)
            if self.is_open() and any(map(self.check, search.steepest())):
                return
        if self.is_open():
            point = self.converge(
                InteriorMethod(reduced, floors, self.memory, monitor, after=point), detect_infeasibility=False
            )
        if self.is_open():
            answers = solve_with_artificial_bounds(reduced, floors, self.verifier.rtol, self.memory, monitor)
            point = next(filter(self.check, answers), point)
        # Pivots also rescue an LP on which the interior method has stalled.
        if self.linear and (self.wants_vertex or self.is_open()) and monitor.within_limits():
            self.check(to_vertex(reduced, point, monitor))

    def is_open(self) -> bool:
        """Whether there is no verdict yet, and the limits allow another attempt."""
        return self.verifier.verdict is None and self.monitor.within_limits()

    def converge(self, method: InteriorMethod, detect_infeasibility: bool) -> Candidate:
        """Ask for ever more accuracy until the verifier is content or the method has no more to give."""
        for tolerance in method.tolerances(self.verifier.rtol, self.monitor):
            point = method.run(self.monitor, tolerance, detect_infeasibility=detect_infeasibility)
            if self.check(point):
                break
        return point

    def check(self, answer: Candidate) -> bool:
        """Put an answer to the reduced problem before the verifier."""
        self.pivots += answer.pivots
        return self.verifier.accepts(self.reduction.restore(answer))

    def shown(self, x: Vector, f: float) -> tuple[Vector, float]:
        x = self.reduction.restore_point(x)
        return x, self.problem.fun(x)

    def report(self, status: Status, message: str) -> Result:
        set_iterate_map(self.monitor, None)
        best = self.verifier.best
        errors = self.verifier.errors or self.conditions.errors(best.x, best.y, best.z_box)
        certificate = best.ray if best.farkas is None else best.farkas
        sign = -1.0 if self.problem.maximize else 1.0
        return make_result(
            status,
            message,
            "interior" if self.options.method == "auto" else self.options.method,
            self.monitor,
            x=best.x.copy(),
            fun=self.problem.fun(best.x),
            optimality=errors.residual,
            y=sign * best.y + 0.0,
            z_box=sign * best.z_box + 0.0,
            vertex=best.vertex and status == Status.SOLVED,
            pivots=self.pivots,
            certificate=None if certificate is None else certificate / max_abs(certificate),
        )
