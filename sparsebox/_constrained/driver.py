"""Solves LPs and convex QPs with constraints: presolve, then a list of attempts until one is verified."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sparsebox import _checks
from sparsebox._constrained.attempts import Attempts
from sparsebox._constrained.candidate import Candidate
from sparsebox._constrained.convexity import is_semidefinite
from sparsebox._constrained.distant_bounds import without_distant_bounds
from sparsebox._constrained.incumbent import Incumbent
from sparsebox._constrained.penalty import inner_options
from sparsebox._constrained.presolve import Reduction
from sparsebox._constrained.warm_start import WarmStart
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import CutShort, Monitor, Stop
from sparsebox._monitor.observer import composed_iterate_map, log
from sparsebox._options import Options
from sparsebox._problem import QuadraticProblem, changed, start
from sparsebox._result import SOLVED, Result, Status, make_result, unsolved
from sparsebox._types import Vector
from sparsebox._verifier import DEFAULT_RTOL, Verifier

CONSTRAINED_METHODS = ("auto", "interior", "penalty")
PRESOLVE_TOLERANCE = 1e-9  # a conflict this slight may be overlooked; well below what the verifier allows
MAX_SIZE = 2**30  # variables and constraints; each has two bounds, which are numbered in 32 bits

NOT_CONVEX = Status.NOT_CONVEX, "The problem is not convex, as this method requires."
MESSAGES = {
    Status.SOLVED: SOLVED[1],
    Status.INFEASIBLE: "The problem is infeasible: its constraints, weighted by `certificate`, conflict.",
    Status.UNBOUNDED: "The problem is unbounded: from x, the objective improves along `certificate`.",
}


def solve_constrained(
    problem: QuadraticProblem, options: Options, monitor: Monitor, warm_start: WarmStart | None = None
) -> Result:
    """Solve any quadratic problem by one of CONSTRAINED_METHODS."""
    _checks.choice(options.method, "method", CONSTRAINED_METHODS)
    if not sp.issparse(problem.P):
        raise TypeError("P must be a sparse or dense matrix when there are constraints, not a LinearOperator")
    if problem.n + problem.m >= MAX_SIZE:
        raise ValueError(f"a problem must have fewer than {MAX_SIZE:,} variables and constraints together")
    with np.errstate(all="ignore"):  # a diverged iterate may overflow; it then fails its tests
        return _Solve(problem, options, monitor, warm_start or WarmStart()).result()


class _Solve:
    def __init__(
        self, problem: QuadraticProblem, options: Options, monitor: Monitor, warm: WarmStart
    ) -> None:
        self.problem, self.options, self.monitor, self.warm = problem, options, monitor, warm
        self.linear = not problem.P.data.any()
        rtol = DEFAULT_RTOL if options.tol is None else max(options.tol, DEFAULT_RTOL)
        inner = {"inner": "asa"} if options.method == "penalty" else {}
        own = options.own(presolve=True, vertex=options.method != "interior", rtol=rtol, **inner)
        self.inner = inner_options(own["inner"], options) if inner else None
        if inner and not self.linear:
            raise ValueError('method="penalty" solves linear programs only, but P is not zero')
        self.presolve = _checks.flag(own["presolve"], "presolve")
        self.wants_vertex = _checks.flag(own["vertex"], "vertex") and self.linear
        self.minimized = changed(problem, P=-problem.P, q=-problem.q) if problem.maximize else problem
        self.P = Csr(self.minimized.P)
        self.verifier = Verifier(self.minimized, self.P)
        first = Candidate(x=start(problem, options.x0), y=np.zeros(problem.m), z_box=np.zeros(problem.n))
        rtol = _checks.number(own["rtol"], "rtol", 0, 1)
        self.incumbent = Incumbent(self.verifier, first, options.tol, rtol)
        self.pivots = 0

    def result(self) -> Result:
        if crossed := crossed_bounds(self.problem):
            return self.report(
                Status.INFEASIBLE, f"The problem is infeasible: the bounds of {crossed} cross."
            )
        with suppress(CutShort):
            if not (
                self.linear or self.warm.convex is self.problem.P or is_semidefinite(self.P, self.monitor)
            ):
                return self.report(*NOT_CONVEX)
            self.warm.convex = self.problem.P
            if not self.relaxation_decides():
                self.search()
        verdict, best = self.incumbent.verdict, self.incumbent.best
        if verdict == Status.SOLVED:
            self.warm.solution = best
        if verdict is None or self.monitor.limit == Stop.CALLBACK:
            return self.report(*unsolved(self.monitor.limit or Stop.STALLED))
        message = MESSAGES[verdict]
        if verdict == Status.SOLVED and self.wants_vertex and not best.vertex:
            message += " No vertex was reached, so x may lie inside the optimal face."
        return self.report(verdict, message)

    def relaxation_decides(self) -> bool:
        if (relaxed := without_distant_bounds(self.problem, self.verifier.A)) is None:
            return False
        log(self.monitor, "ignoring the distant bounds")
        first = _Solve(relaxed, self.options, self.monitor, self.warm)
        first.search()
        found, self.pivots = first.incumbent, first.pivots
        answer = replace(found.best, x=np.clip(found.best.x, self.problem.lb, self.problem.ub))
        self.incumbent.accepts(answer, found.attempt or "interior", found.method or "interior")
        return self.incumbent.verdict is not None or not self.monitor.within_limits()

    def search(self) -> None:
        # A conflict may be too slight to settle the matter, and presolve then overlooks it.
        for tolerance in (0.0, PRESOLVE_TOLERANCE) if self.presolve else ():
            reduction = self.reduction(tolerance)
            if (conflict := reduction.conflict()) is None:
                self.attempt(reduction)
                # Postsolve can lose the digits that the verifier needs, as beside a huge bound.
                if self.incumbent.verdict is not None or not reduction.is_smaller:
                    return
                break
            if self.incumbent.accepts(conflict, "presolve", "presolve"):
                return
        if self.monitor.within_limits():
            self.attempt(self.reduction(None))

    def reduction(self, tolerance: float | None) -> Reduction:
        return Reduction(self.minimized, self.P, self.verifier.A, tolerance, self.monitor)

    def attempt(self, reduction: Reduction) -> None:
        attempts = Attempts(
            reduction, self.incumbent, self.warm, self.monitor, self.wants_vertex, self.options
        )

        def shown(x: Vector, _f: float) -> tuple[Vector, float]:
            x = reduction.restore_point(attempts.scaling.restore_point(x))
            return x, self.problem.fun(x)

        try:
            with composed_iterate_map(self.monitor, shown):
                attempts.run(self.inner)
        finally:
            self.pivots += attempts.pivots

    def report(self, status: Status, message: str) -> Result:
        best = self.incumbent.best
        errors = self.incumbent.errors or self.verifier.errors(best.x, best.y, best.z_box)
        sign = -1.0 if self.problem.maximize else 1.0
        return make_result(
            status,
            message,
            self.incumbent.method or ("penalty" if self.inner else "interior"),
            self.monitor,
            x=best.x.copy(),
            fun=sign * self.verifier.gradient(best.x).f + self.problem.constant,
            optimality=errors.residual,
            **best.dual_fields(sign),
            vertex=best.vertex and status == Status.SOLVED,
            pivots=self.pivots,
            attempt=self.incumbent.attempt,
        )


def crossed_bounds(problem: QuadraticProblem) -> str | None:
    """The first variable or constraint whose lower bound exceeds its upper one."""
    for kind, crossed, names in (
        ("variable", problem.lb > problem.ub, problem.variable_names),
        ("constraint", problem.row_lb > problem.row_ub, problem.row_names),
    ):
        if crossed.any():
            return f"{kind} {names[crossed.argmax()]!r}" if names else f"{kind} {crossed.argmax()}"
    return None
