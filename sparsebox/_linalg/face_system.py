"""The one way to factor a sparse symmetric matrix whose diagonal is shifted until the factor exists."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from sparsebox._caching import cached_property
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._linalg.ordering import Orderings
from sparsebox._types import Vector

# (U, d, order), where the permuted matrix is (I + U)ᵀ diag(d) (I + U)
Factors = tuple[Csr, Vector, NDArray[np.int32]]


class FaceSystem:
    """Solves (K + diag(d)) x = b, where K is a Hessian, or a KKT matrix that ends in `constraints` rows.

    The variables must get positive pivots and the constraints negative ones. The effort spent on the ordering
    suits `uses` factorizations. Call `load`, `factor` and `solve`, in that order.
    """

    orderings: Orderings

    def __init__(self, monitor: Monitor, constraints: int = 0, uses: float = 3) -> None:
        self.monitor, self.constraints, self.uses = monitor, constraints, uses
        self.K: Csr | None = None

    def load(self, K: Csr) -> None:
        """The analysis is kept for as long as the pattern stays the same."""
        if self.K is None or not K.has_pattern_of(self.K):
            if not K.has_pattern_of(K.transposed()):  # a zero or a rounding error on one side only
                half = K.as_scipy() / 2
                return self.load(Csr(half + half.T))
            self.orderings = Orderings(K, self.monitor, K.rows - self.constraints, self.uses)
        elif np.array_equal(K.as_scipy().data, self.K.as_scipy().data):
            return
        self.K = K
        vars(self).pop("ldl", None)

    @property
    def flops(self) -> float:
        """The multiplications in one factorization. It may raise CutShort."""
        return self.orderings.best().flops

    @cached_property
    def ldl(self) -> Ldl:
        assert self.K is not None
        return Ldl(self.K, self.orderings.pattern, self.orderings.positive)

    def factor(self, diagonals: Iterable[Vector]) -> bool:
        """Try each d in turn, up to the first that gives the right pivots. It may raise CutShort."""
        with np.errstate(over="ignore"):  # a shift that overflows makes its factorization fail
            return any(map(self._factor_with, diagonals))

    def solve(self, b: Vector) -> Vector:
        return self.ldl.solution(b)

    def factors(self) -> Factors:
        return self.ldl.factors()

    def _factor_with(self, diagonal: Vector) -> bool:
        return self.ldl.is_definite(diagonal, self.monitor)
