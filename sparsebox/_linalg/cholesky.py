"""The pattern of a sparse LDLᵀ factor, and Cholesky with a shifted diagonal."""

from collections.abc import Iterable

import numpy as np

from sparsebox._core.base.csr import Csr, same_pattern
from sparsebox._core.base.monitor import CutShort, Monitor
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._core.ldl.symbolic import Supernodes
from sparsebox._linalg.ordering import Orderings
from sparsebox._types import Sparse, Vector

FLOPS_PER_ENTRY = 15  # measured: of a dense factorization, in the time of reading one entry


def dense_factor_work(size: float) -> float:
    """Of gathering and factoring a matrix with so many rows, in entries read."""
    return size * size * (3 + size / 3 / FLOPS_PER_ENTRY)


def symbolic_ldl(K: Csr, monitor: Monitor, positive: int = 0, uses: float = 3) -> Supernodes:
    return Orderings(K, monitor, positive, uses).pattern


class ShiftedCholesky:
    """Factors symmetric matrices plus a diagonal into `ldl`. The ordering is reused for the same pattern."""

    ldl: Ldl

    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self.H: Sparse = None

    def factor(
        self, H: Sparse, diagonal: Vector, weights: Vector | float, shifts: Iterable[float]
    ) -> float | None:
        """Factor H + diag(diagonal + δ weights) for the first δ in `shifts` that makes it positive definite.

        Returns δ, or None if there is none or a limit is reached. H is a canonical CSR matrix.
        """
        try:
            self._load(H)
            for shift in shifts:
                with np.errstate(over="ignore"):  # the factorization then fails
                    shifted = diagonal + shift * weights
                if self.ldl.is_definite(shifted, self.monitor):
                    return shift
        except CutShort:
            pass
        return None

    def _load(self, H: Sparse) -> None:
        known = self.H is not None and same_pattern(H, self.H)
        if known and np.array_equal(H.data, self.H.data):
            return
        if not (known or same_pattern(H, H.T.tocsr())):  # a zero or a rounding error on one side only
            return self._load(H / 2 + H.T / 2)
        K = Csr(H)
        self.ldl = Ldl(K, self.ldl.pattern if known else symbolic_ldl(K, self.monitor), K.rows)
        self.H = H
