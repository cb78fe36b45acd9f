"""Cheap measurements of a matrix of constraints."""

import numpy as np

from sparsebox._core.base.reductions import inner
from sparsebox._types import Sparse


def column_pairs(A: Sparse) -> float:
    """The multiplications in AAᵀ."""
    counts = np.bincount(A.indices).astype(float)
    return inner(counts, counts)
