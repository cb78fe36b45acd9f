"""SciPy's sparse LU factorization, for the matrices that an LDLᵀ without pivoting cannot take."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from sparsebox._core.base.monitor import Monitor
from sparsebox._monitor.interrupt import interruptibly
from sparsebox._types import Sparse


def sparse_lu(K: Sparse, entries: int, monitor: Monitor | None = None, pivots: bool = True) -> SuperLU | None:
    """None if K is singular. `entries` is about the size of the factor. It may raise CutShort.

    Without `pivots` it keeps to the diagonal, and so to a sparser ordering.
    """
    M: Any = sp.csc_array(K)
    M.indices, M.indptr = M.indices.astype(np.int32), M.indptr.astype(np.int32)  # as SuperLU needs
    factor = partial(splu, M)
    if not pivots:
        factor = partial(factor, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    try:
        return interruptibly(factor, entries, monitor)
    except RuntimeError:
        return None
