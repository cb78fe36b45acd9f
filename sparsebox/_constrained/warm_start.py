"""What one solve of a problem with constraints leaves for the next."""

from sparsebox._constrained.kkt_analysis import KktAnalysis
from sparsebox._constrained.newton_system import NewtonSystem
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._verify.candidate import Candidate


class WarmStart:
    """A `Solver` keeps one for all its solves. Any other solve starts with an empty one."""

    def __init__(self, solves: int = 1, iterations: int = 10) -> None:
        self.solves = solves  # that an ordering is expected to serve
        self.solution: Candidate | None = None  # the last one, of the whole problem as a minimization
        self.iterations = iterations  # that the last solve from a cold start took, or a guess
        self.cost = 0.0  # of the last LP that was solved from a cold start, or a low estimate
        self.system: NewtonSystem | None = None  # if one is kept
        self._analysis: KktAnalysis | None = None

    def for_solves(self, solves: int) -> "WarmStart":
        """One for a sequence of so many, which may be worth a better ordering than this one has."""
        other = WarmStart(solves, max(self.iterations, 1))
        other._analysis = self._analysis
        if self._analysis is not None:
            self._analysis.expect(solves)
        return other

    def analysis(self, K: Csr, n: int, monitor: Monitor) -> KktAnalysis:
        """It is made anew only if the pattern of K differs from the last."""
        if self._analysis is None or not K.has_pattern_of(self._analysis.K):
            self._analysis = KktAnalysis(K, n, monitor, self.solves)
        return self._analysis
