"""What one solve of a problem with constraints leaves for the next."""

from sparsebox._constrained.candidate import Candidate
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.ldl.symbolic import Supernodes
from sparsebox._linalg.cholesky import same_pattern, symbolic_ldl
from sparsebox._types import Operator, Sparse


class WarmStart:
    """A `Solver` keeps one for all its solves. Any other solve starts with an empty one."""

    def __init__(self) -> None:
        self.convex: Operator | None = None  # the P that was last found to be so
        self.solution: Candidate | None = None  # the last one, of the whole problem as a minimization
        self.iterations = 10  # that the last solve from a cold start took, or a guess
        self._analysed: tuple[Sparse, Supernodes] | None = None

    def pattern(self, K: Sparse, n: int, monitor: Monitor) -> Supernodes:
        """That of K's factor. It is found anew only if K's own differs from the last."""
        if self._analysed is None or not same_pattern(K, self._analysed[0]):
            self._analysed = K, symbolic_ldl(Csr(K), monitor, n, 30)
        return self._analysed[1]
