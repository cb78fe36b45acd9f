"""The attempts to solve a presolved problem, in the order in which they are made."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import chain

import numpy as np

from sparsebox._constrained import certificates
from sparsebox._constrained.crossover import nearest_vertex, to_vertex
from sparsebox._constrained.interior import InteriorMethod
from sparsebox._constrained.penalty import solve_penalty
from sparsebox._constrained.simplex import ColdSimplex
from sparsebox._constrained.warm_start import WarmStart
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.base.reductions import max_abs
from sparsebox._core.constrained.kkt import assemble
from sparsebox._costs import MIN_SIMPLEX_ENTRIES, WARM_LP_SHARE, least_interior_cost
from sparsebox._monitor.observer import log, shown_as
from sparsebox._options import Options, thread_count
from sparsebox._problem import QuadraticProblem, changed
from sparsebox._result import INFEASIBLE, SOLVED
from sparsebox._transforms.presolve import Reduction, Unreduced
from sparsebox._transforms.scaling import Scaling
from sparsebox._types import Vector
from sparsebox._verify.candidate import Candidate
from sparsebox._verify.incumbent import Incumbent

# The interior-point method's errors are relative to the size of their terms.
FIRST_TOLERANCE = 0.05  # of that error, as a share of `rtol`
LAST_TOLERANCE = 1e-14
NEARLY_CONVERGED = 1e-4  # from here, polishing or re-centring may finish the solve
MAX_START_ERROR = 0.1  # of a given x0 that is worth iterating from
MAX_MULTIPLIER = 1e5  # of such a start, relative to the gradient
FIRST_EVIDENCE = 1e4  # of infeasibility, at which the iterate is tried as a certificate
EVIDENCE_GROWTH = 30  # from one such try to the next
LAST_EVIDENCE = 1e13
MIN_OFFSET = 100  # of x, relative to the problem's spread, that re-centring can help with
MAX_OFFSET = 1e5  # beyond this, a point with a `LARGE_ERROR` is re-centred at once
LARGE_ERROR = 0.01  # by the verifier's measure
MAX_RECENTRINGS = 3


def may_pivot(problem: QuadraticProblem, options: Options, monitor: Monitor) -> bool:
    """A `callback`, or a `max_iter` too low for pivots, is meant for interior-point iterations."""
    return options.callback is None and monitor.max_iter >= problem.n + problem.m


class Attempts:
    """Each attempt returns whether it has ended the search."""

    def __init__(
        self,
        reduction: Reduction | Unreduced,
        incumbent: Incumbent,
        warm: WarmStart,
        monitor: Monitor,
        wants_vertex: bool,
        options: Options,
        scaling: Scaling | None = None,
    ) -> None:
        self.reduction, self.incumbent, self.warm, self.monitor = reduction, incumbent, warm, monitor
        self.wants_vertex, self.options, self.pivots = wants_vertex, options, 0
        self.has_objective = bool(reduction.problem.P.nnz or reduction.problem.q.any())
        self.best_point: Candidate | None = None  # of the latest run of the interior-point method
        # An attempt starts from `centred`, whose origin moves only to a point that has not drifted.
        self.scaling = self.centred = scaling or Scaling(reduction.problem)

    def run(self) -> None:
        plan: dict[str, Callable[[], bool]] = {}
        method = self.options.method
        if self.reduction.problem.n == 0:
            plan["presolve"] = self.without_variables
        elif method == "penalty":
            plan["penalty"] = self.penalty
        else:
            if self.warm.solution is not None or self.options.x0 is not None or method == "active-set":
                plan["warm start"] = self.warm_simplex if self.wants_vertex else self.warm_interior
            if method == "simplex" or self._suits_simplex():
                plan["dual simplex"] = self.dual_simplex
            plan["interior"] = lambda: self.interior(damped=False)
            plan["least violation"] = self.least_violation
            plan["damped interior"] = lambda: self.interior(damped=True)
            plan["steepest ray"] = self.steepest_ray
            if not self.reduction.problem.P.nnz:
                plan["simplex"] = self.simplex
        for self.name, attempt in plan.items():
            log(self.monitor, f"attempt: {self.name}")
            self.scaling = self.centred
            if attempt() or not self.monitor.within_limits():
                break
        if self.incumbent.needs_feasible_point() and self.monitor.within_limits():
            self.scaling = self.centred
            self.least_violation()

    def without_variables(self) -> bool:
        """Each constraint is either met or its own proof that it cannot be."""
        problem, nothing = self.scaling.problem, np.empty(0)
        fixed = Candidate(x=nothing, y=np.zeros(problem.m), z_box=nothing, vertex=self.reduction.is_linear)
        violated = 1.0 * (problem.row_ub < 0) - (problem.row_lb > 0)
        return self._accepts_any([fixed, replace(fixed, farkas=violated)], "presolve")

    def penalty(self) -> bool:
        # The method for the subproblems has no test of its own, and runs for as long as it is let.
        inner = Options(self.options.parameters.get("inner", "asa"), tol=0.0, threads=self.options.threads)
        for _ in range(MAX_RECENTRINGS + 1):
            problem = changed(self.scaling.problem, x0=self._scaled(self.incumbent.best).x)
            for answer in solve_penalty(problem, inner, self.monitor):
                is_final = self._accepts(answer, "penalty")
                if is_final and (answer.vertex or not self.wants_vertex or not self._is_solved()):
                    return True
            check = self.incumbent.check
            if self._is_solved() or check is None or check.errors.offset < MIN_OFFSET:
                break
            self._recentre(self._scaled(self.incumbent.best).x)
        return False

    def dual_simplex(self) -> bool:
        """It goes on while it promises to finish sooner than the interior-point method would."""
        problem = self.scaling.problem
        simplex = ColdSimplex(problem, self.monitor)
        K = Csr(assemble(Csr(problem.P), Csr(problem.A)))
        is_named = self.options.method == "simplex"
        for cost in [np.inf] if is_named else self.warm.analysis(K, problem.n, self.monitor).estimates():
            answer = simplex.run_while_cheaper(cost)
            self.warm.cost = simplex.basis.work_done + (cost if answer is None else 0)
            if answer is not None:
                return self._accepts(answer, "simplex")
            if not self.monitor.within_limits():
                break
        return False

    def warm_simplex(self) -> bool:
        """Pivot from the last vertex, for as long as that promises to beat a cold start."""
        problem = self.scaling.problem
        cold_cost = least_interior_cost(problem.n + problem.m, problem.A.nnz)
        earlier = self._scaled(self.warm.solution or self.incumbent.start)
        return self._accepts(to_vertex(problem, earlier, self.monitor, WARM_LP_SHARE * cold_cost), "simplex")

    def warm_interior(self) -> bool:
        """Solve on the active set of the earlier point. If that has changed much, iterate from near there."""
        earlier = self._scaled(self.warm.solution or self.incumbent.start)
        method = self._interior_method()
        method.start_near(earlier)
        polished = method.polished(self.monitor, exact=True)
        if self._accepts(polished, "active-set"):
            return True
        if self._has_cancelling_multipliers(earlier):
            return False
        if self.warm.solution is None:
            method.start_near(replace(polished, x=earlier.x))
        return (self.warm.solution is not None or method.error < MAX_START_ERROR) and self._converge(method)

    def interior_again(self, name: str, earlier: Candidate | None) -> bool:
        """One run, from near an earlier solution or else from a cold start."""
        self.name, method = name, self._interior_method()
        if earlier is not None and not self._has_cancelling_multipliers(point := self._scaled(earlier)):
            method.start_near(point)
        with self.shown():
            return self._converge(method)

    def _has_cancelling_multipliers(self, point: Candidate) -> bool:
        """Those that are not unique grow with each run from near the last, until they hide the gradient."""
        return max_abs(point.y) > MAX_MULTIPLIER * (1 + max_abs(self.scaling.problem.grad(point.x)))

    def shown(self) -> AbstractContextManager[None]:
        """The context in which the caller sees the iterates in the terms of the whole problem."""

        def whole(x: Vector, _f: float) -> tuple[Vector, float]:
            x = self.reduction.back_point(self.scaling.back_point(x))
            return x, self.incumbent.verifier.problem.fun(x)

        return shown_as(self.monitor, whole)

    def interior(self, damped: bool) -> bool:
        """Far from the origin it resolves only the leading digits of x, and is then run again about them."""
        before = self.monitor.nit
        if damped:
            self.scaling = self.scaling.shrunk()
        for _ in range(MAX_RECENTRINGS + 1):
            if self.incumbent.ray is not None:
                break
            method = self._interior_method(damped)
            if self._converge(method):
                self.warm.iterations = self.monitor.nit - before
                return True
            self.best_point = self.scaling.back(method.best())
            is_infeasible = self.incumbent.verdict is INFEASIBLE
            if is_infeasible or not (self._may_recentre(method) and self.monitor.within_limits()):
                break
            self._recentre(method.best().x)
            if self.errors.offset > MIN_OFFSET and not self._has_drifted():
                self.centred = self.scaling
        return False

    def least_violation(self) -> bool:
        """Finds a certificate of infeasibility, or else the feasible point that a ray needs."""
        self.scaling = self.scaling.shrunk()
        for _ in range(MAX_RECENTRINGS):
            if self.incumbent.verdict is INFEASIBLE or self.incumbent.has_feasible_point():
                break
            answers = certificates.from_least_violation(self.scaling.problem, self.monitor)
            first = next(answers)
            for answer in chain([first], answers):
                if self._accepts(answer):
                    return True
                if self.incumbent.has_feasible_point():
                    return False
            self._recentre(first.x)
        return False

    def steepest_ray(self) -> bool:
        if self.incumbent.ray is not None or self.incumbent.verdict is INFEASIBLE:
            return False
        self._recentre(self._scaled(self.incumbent.anchor).x)  # there the offset in q has cancelled
        return self._accepts_any(certificates.from_steepest_ray(self.scaling.problem, self.monitor))

    def simplex(self) -> bool:
        point = self.scaling.forward(self.best_point or self.reduction.forward(self.incumbent.start))
        answer = to_vertex(problem := self.scaling.problem, point, self.monitor)
        if self._accepts(answer, "simplex"):
            return True
        if answer.farkas is None:
            return False
        return self._accepts(nearest_vertex(problem, point, answer.farkas, self.monitor), "simplex")

    def _suits_simplex(self) -> bool:
        problem = self.reduction.problem
        is_free_choice = self.options.method in ("auto", "presolve") and self.wants_vertex
        return (
            is_free_choice
            and may_pivot(problem, self.options, self.monitor)
            and problem.A.nnz >= MIN_SIMPLEX_ENTRIES
        )

    def _interior_method(self, damped: bool = False) -> InteriorMethod:
        return InteriorMethod(
            self.scaling.problem, self.warm, self.monitor, damped, thread_count(self.options)
        )

    def _converge(self, method: InteriorMethod) -> bool:
        """Ask for ever more accuracy, until a polished point is verified or the method stalls."""
        tolerance, evidence = max(FIRST_TOLERANCE * self.incumbent.rtol, LAST_TOLERANCE), FIRST_EVIDENCE
        was_verified = False
        while True:
            stop = method.run(self.monitor, tolerance, evidence)
            if stop != Stop.CONVERGED:
                claims = certificates.from_iterate(self.scaling.problem, method, self.monitor)
                if self._accepts_any(claims):
                    return True
                if self.incumbent.ray is not None:
                    return False
                if stop == Stop.DIVERGED and evidence < LAST_EVIDENCE:
                    evidence *= EVIDENCE_GROWTH
                    continue
            is_verified = self._accepts(best := method.best())
            assert self.incumbent.latest is not None
            self.errors = self.incumbent.latest.errors
            is_far = self.errors.offset > MAX_OFFSET and self.errors.relative > LARGE_ERROR
            # At a bound without a multiplier, the error in a QP's x is the root of the gap.
            is_enough = is_verified and was_verified and self.reduction.is_linear
            if self._finish(method, best, stop, tolerance) or is_enough:
                return True
            was_verified |= is_verified
            if (
                (is_far and self._may_recentre(method))
                or stop != Stop.CONVERGED
                or tolerance <= LAST_TOLERANCE
            ):
                return was_verified
            tolerance = max(min(tolerance, method.error) / 1e3, LAST_TOLERANCE)

    def _finish(self, method: InteriorMethod, best: Candidate, stop: Stop, tolerance: float) -> bool:
        """Take the best point to a vertex, or polish it."""
        if method.error > max(NEARLY_CONVERGED, tolerance) or not self.monitor.within_limits():
            return False
        if self.wants_vertex and self._cross_over(best):
            return True
        # Constraints that disagree slightly keep the method from converging.
        for exact in (True,) if stop == Stop.CONVERGED and not method.damped else (True, False):
            if self._accepts(point := method.polished(self.monitor, exact)):
                if self.wants_vertex:
                    self._cross_over(point)
                return True
            # On a face where the objective has no bound, the polishing step runs along a ray.
            if exact and self._accepts_any(
                certificates.falling_rays(self.scaling.problem, point.x - best.x, best)
            ):
                return True
        return False

    def _cross_over(self, point: Candidate) -> bool:
        problem = self.scaling.problem
        answer = to_vertex(problem, point, self.monitor)
        if answer.farkas is not None and self._is_solved():  # it is infeasible, but within the tolerance
            answer = nearest_vertex(problem, point, answer.farkas, self.monitor)
        return self._accepts(answer)

    def _may_recentre(self, method: InteriorMethod) -> bool:
        """Undamped iterates can drift along a set of solutions; damped ones go far only if they must."""
        if self.incumbent.ray is not None:
            return False
        if method.damped:
            return method.error <= NEARLY_CONVERGED or max_abs(method.best().x) > MAX_OFFSET
        return method.error <= NEARLY_CONVERGED and not self._has_drifted()

    def _has_drifted(self) -> bool:
        return self.errors.growth > 1

    def _is_solved(self) -> bool:
        return self.incumbent.verdict is SOLVED

    def _recentre(self, x: Vector) -> None:
        log(self.monitor, "re-centring")
        self.scaling = self.scaling.recentred(x)

    def _scaled(self, answer: Candidate) -> Candidate:
        return self.scaling.forward(self.reduction.forward(answer))

    def _accepts(self, answer: Candidate, method: str = "interior") -> bool:
        """Verify an answer to the scaled problem."""
        self.pivots += answer.pivots
        if not self.has_objective:  # the multipliers are then 0, and a method leaves only noise
            answer = replace(answer, y=0 * answer.y, z_box=0 * answer.z_box)
        return self.incumbent.accepts(self.reduction.back(self.scaling.back(answer)), self.name, method)

    def _accepts_any(self, answers: Iterable[Candidate], method: str = "interior") -> bool:
        return any(self._accepts(answer, method) for answer in answers)
