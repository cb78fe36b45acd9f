"""What one solve of a problem with constraints leaves for the next."""

from sparsebox._constrained.kkt_analysis import KktAnalysis
from sparsebox._core.base.csr import same_pattern
from sparsebox._core.base.monitor import Monitor
from sparsebox._types import Sparse
from sparsebox._verify.candidate import Candidate


class WarmStart:
    """A `Solver` keeps one for all its solves. Any other solve starts with an empty one."""

    def __init__(self) -> None:
        self.solution: Candidate | None = None  # the last one, of the whole problem as a minimization
        self.iterations = 10  # that the last solve from a cold start took, or a guess
        self.cost = 0.0  # of the last LP that was solved from a cold start, or a low estimate
        self._analysis: KktAnalysis | None = None

    def analysis(self, K: Sparse, n: int, monitor: Monitor) -> KktAnalysis:
        """It is made anew only if the pattern of K differs from the last."""
        if self._analysis is None or not same_pattern(K, self._analysis.K):
            self._analysis = KktAnalysis(K, n, monitor)
        return self._analysis
