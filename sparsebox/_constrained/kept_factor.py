"""A whole QP, without presolve, whose scaling, ordering and factor outlast changes of the data."""

import math

from sparsebox import _costs as costs
from sparsebox._constrained.attempts import Attempts
from sparsebox._constrained.newton_system import NewtonSystem
from sparsebox._constrained.patience import Patience
from sparsebox._constrained.warm_start import WarmStart
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.base.reductions import first_above
from sparsebox._core.constrained.warm_active_set import WarmActiveSet
from sparsebox._options import Options, thread_count
from sparsebox._problem import QuadraticProblem, all_bounds, compiled_rows
from sparsebox._result import SOLVED
from sparsebox._transforms.presolve import Unreduced
from sparsebox._transforms.scaling import Scaling
from sparsebox._verify.candidate import Candidate
from sparsebox._verify.incumbent import Incumbent


class KeptFactor:
    """It serves the problems that have the patterns of P and A. The setup waits for the first of them."""

    def __init__(self, problem: QuadraticProblem, P: Csr, solution: Candidate, cold: WarmStart) -> None:
        self.given_A, self.P, self.A = problem.A, P, compiled_rows(problem)
        self.solution, self.warm = solution, cold.for_solves(costs.EXPECTED_SOLVES)
        self.scaling: Scaling | None = None
        self.active_set = WarmActiveSet(problem.n, problem.m)
        self.guessing, self.resuming = Patience(), Patience()

    def fits(self, problem: QuadraticProblem, P: Csr) -> bool:
        has_rows = problem.A is self.given_A or compiled_rows(problem).has_pattern_of(self.A)
        return has_rows and (P is self.P or P.has_pattern_of(self.P))

    def solve(self, P: Csr, incumbent: Incumbent, options: Options, monitor: Monitor, attempt: str) -> bool:
        """Whether it reaches a final verdict on the incumbent's problem, which is convex."""
        problem = incumbent.verifier.problem
        if first_above(problem.lb, problem.ub) >= 0 or first_above(problem.row_lb, problem.row_ub) >= 0:
            return False
        self.given_A, self.P, self.A = problem.A, P, incumbent.verifier.A
        self.scaling = scaling = self.scaling or Scaling(problem)
        scaling.reload(problem, self.P, self.A)
        system, is_final = self._system(scaling.problem, options, monitor), False
        if self.guessing.allows():
            with system.blas():
                point = self._corrected(scaling, monitor)
            is_final = point is not None and incumbent.accepts(point, attempt, "active-set")
            self.guessing.note(is_final)
        if not is_final and monitor.within_limits():
            attempts = Attempts(Unreduced(problem), incumbent, self.warm, monitor, False, options, scaling)
            is_final = self._iterate(attempts, monitor, attempt)
        if incumbent.verdict is SOLVED:
            self.solution = incumbent.best
        return is_final

    def _system(self, scaled: QuadraticProblem, options: Options, monitor: Monitor) -> NewtonSystem:
        warm = self.warm
        if warm.system is None or not warm.system.fits(scaled):
            warm.system = None  # frees the old factor first
            warm.system = NewtonSystem(scaled, warm.analysis, monitor, thread_count(options))
            self.active_set.set_matrix(warm.system.K, warm.system.solver)
        return warm.system

    def _corrected(self, scaling: Scaling, monitor: Monitor) -> Candidate | None:
        """Correct the last active set, for as long as the interior-point method would take."""
        earlier, scaled = scaling.forward(self.solution), scaling.problem
        self.active_set.start_from(earlier.x, earlier.y, earlier.z_box)
        lower, upper = all_bounds(scaled)
        most = math.ceil(costs.GUESSES_PER_ITERATION * self.warm.iterations)
        if (found := self.active_set.solve(scaled.q, lower, upper, most, monitor)) is None:
            return None
        x, y, z_box = found
        return scaling.back(Candidate(x=x, y=y, z_box=z_box))

    def _iterate(self, attempts: Attempts, monitor: Monitor, attempt: str) -> bool:
        """From near the last solution, unless that has lately taken longer than a cold start."""
        self.active_set.has_factor, before, is_near = False, monitor.nit, self.resuming.allows()
        is_final = attempts.interior_again(attempt, self.solution if is_near else None)
        if is_near:
            self.resuming.note(is_final and monitor.nit - before <= self.warm.iterations)
        elif is_final:
            self.warm.iterations = monitor.nit - before
        return is_final
