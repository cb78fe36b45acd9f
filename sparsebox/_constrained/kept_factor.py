"""A whole QP, without presolve, whose scaling, ordering and factor outlast changes of the data."""

import math

import numpy as np

from sparsebox import _costs as costs
from sparsebox._constrained.attempts import Attempts
from sparsebox._constrained.newton_system import NewtonSystem
from sparsebox._constrained.warm_start import WarmStart
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.routes.patience import Patience
from sparsebox._core.routes.verified_active_set import VerifiedActiveSet
from sparsebox._options import Options, thread_count
from sparsebox._problem import QuadraticProblem, compiled_rows
from sparsebox._result import SOLVED
from sparsebox._transforms.presolve import Unreduced
from sparsebox._transforms.scaling import Scaling
from sparsebox._verify.candidate import Candidate
from sparsebox._verify.incumbent import Incumbent
from sparsebox._verify.verifier import Verifier


class KeptFactor:
    """It serves the problems that have the patterns of P and A. The setup waits for the first of them."""

    def __init__(self, problem: QuadraticProblem, P: Csr, solution: Candidate, cold: WarmStart) -> None:
        self.given_A, self.P, self.A = problem.A, P, compiled_rows(problem)
        self._solution, self.warm = solution, cold.for_solves(costs.EXPECTED_SOLVES)
        self.scaling: Scaling | None = None
        self._kernel: VerifiedActiveSet | None = None
        self.guessing, self.resuming = Patience(), Patience()

    @property
    def solution(self) -> Candidate:
        """The last one."""
        if self._kernel is not None and self._kernel.has_point:
            x, y, z_box = self._kernel.point()
            self._solution, self._kernel.has_point = Candidate(x=x, y=y, z_box=z_box), False
        return self._solution

    @property
    def blas_threads(self) -> int | None:
        return None if self.warm.system is None else self.warm.system.blas_threads

    def fits(self, problem: QuadraticProblem, P: Csr) -> bool:
        has_rows = problem.A is self.given_A or compiled_rows(problem).has_pattern_of(self.A)
        return has_rows and (P is self.P or P.has_pattern_of(self.P))

    def kernel(self, P: Csr, verifier: Verifier, options: Options, monitor: Monitor) -> VerifiedActiveSet:
        """For the verifier's problem, which is convex. It may raise CutShort."""
        problem, warm = verifier.problem, self.warm
        if self._kernel is None or not self._kernel.fits(problem):
            self.given_A, self.P, self.A, self._solution = problem.A, P, verifier.A, self.solution
            self.scaling = scaling = self.scaling or Scaling(problem)
            scaling.reload(problem, P, self.A)
            self._kernel = warm.system = None  # frees the old factor first
            warm.system = NewtonSystem(scaling.problem, warm.analysis, monitor, thread_count(options))
            self._kernel = VerifiedActiveSet(
                verifier, self.guessing, warm.system.K, warm.system.solver, *scaling.units()
            )
            self._start_guessing(self._kernel)
        return self._kernel

    def iterate(self, incumbent: Incumbent, options: Options, monitor: Monitor, attempt: str) -> bool:
        """Whether the interior-point method reaches a final verdict on the kernel's latest P and A.

        It starts near the last solution, unless that has lately taken longer than a cold start.
        """
        assert self.scaling is not None and self._kernel is not None
        problem, before, is_near = incumbent.verifier.problem, monitor.nit, self.resuming.allows()
        self.scaling.reload(problem, self.P, self.A)
        attempts = Attempts(Unreduced(problem), incumbent, self.warm, monitor, False, options, self.scaling)
        earlier = self.solution
        try:
            is_final = attempts.interior_again(attempt, earlier if is_near else None)
            if is_near:
                self.resuming.note((monitor.nit - before) / max(self.warm.iterations, 1) - is_final)
            elif is_final:
                self.warm.iterations = monitor.nit - before
            return is_final
        finally:
            self._solution = incumbent.best if incumbent.verdict is SOLVED else earlier
            self._start_guessing(self._kernel)

    def _start_guessing(self, kernel: VerifiedActiveSet) -> None:
        point, guesses = self._solution, costs.GUESSES_PER_ITERATION * self.warm.iterations
        kernel.start_from(point.x, np.concatenate([point.z_box, point.y]), math.ceil(guesses))
