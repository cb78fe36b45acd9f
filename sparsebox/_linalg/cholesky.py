"""The fill-reducing ordering of a sparse LDLᵀ factorization, and Cholesky with a shifted diagonal."""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import CutShort, Monitor
from sparsebox._core.ldl.amd import minimum_degree
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._core.ldl.symbolic import Supernodes
from sparsebox._types import Sparse, Vector

try:
    from sksparse import cholmod
except ImportError:
    cholmod = None

# Nested dissection is tried if the AMD factor exceeds both; tuned.
MAX_AMD_FLOPS = 200  # multiplications for each entry of the factor
MAX_AMD_FILL = 2.5  # entries of the factor for each of the matrix


def symbolic_ldl(K: Csr, monitor: Monitor) -> Supernodes:
    """The pattern of the `Ldl` of K: by AMD, or by CHOLMOD's nested dissection if that takes fewer flops."""
    amd = Supernodes(K, minimum_degree(K, monitor), monitor)
    if cholmod is None or amd.flops < MAX_AMD_FLOPS * amd.entries or amd.entries < MAX_AMD_FILL * K.nnz:
        return amd
    return min(amd, Supernodes(K, _cholmod_order(K), monitor), key=lambda pattern: pattern.flops)


def _cholmod_order(K: Csr) -> NDArray[np.integer]:
    """Only CHOLMOD's analysis is used. Its factorization starts OpenMP threads, and so hangs after a fork."""
    matrix = sp.csc_matrix(K.as_scipy().T, copy=True)  # scikit-sparse 0.5 needs writable arrays
    try:
        if hasattr(cholmod, "CholeskyFactor"):  # from 0.5 on
            return cholmod.CholeskyFactor(matrix, lower=False, supernodal_mode="simplicial").perm
        return cholmod.analyze(matrix, mode="simplicial").P()
    except cholmod.CholmodOutOfMemoryError as error:
        raise MemoryError("the ordering of a sparse matrix does not fit in memory") from error


def same_pattern(A: Sparse, B: Sparse) -> bool:
    """Whether two compressed matrices store their entries in the same places."""
    return np.array_equal(A.indptr, B.indptr) and np.array_equal(A.indices, B.indices)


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
                if self.ldl.is_definite(diagonal + shift * weights, self.monitor):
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
