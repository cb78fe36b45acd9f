"""Newton equations whose matrix is shifted until it is positive definite.

A. Wächter and L. T. Biegler (2006), "On the implementation of an interior-point filter line-search algorithm
for large-scale nonlinear programming", algorithm IC.
"""

import numpy as np
import scipy.sparse as sp

from sparsebox._linalg.cholesky import Cholesky, same_pattern
from sparsebox._types import Sparse, Vector

FIRST_SHIFT = 1e-4  # relative to the largest entry of the Hessian
LEAST_SHIFT = 1e-20  # likewise
DECAY, GROWTH, FIRST_GROWTH = 1 / 3, 8, 100


class ShiftedNewton:
    """(H + diag(barrier) + δI) step = rhs, for the variables that are not fixed."""

    def __init__(self, lb: Vector, ub: Vector) -> None:
        self.movable = np.flatnonzero(lb < ub)
        self.shift = 0.0  # the latest δ that was not 0
        self.H: Sparse = None
        self.pattern: Sparse = None

    def solve(self, H: Sparse, barrier: Vector, rhs: Vector) -> Vector:
        """The step; 0 if the numbers overflow."""
        if self.H is None or not (same_pattern(H, self.H) and np.array_equal(H.data, self.H.data)):
            self._load(H)
        step = np.zeros(len(rhs))
        if self._factor(barrier[self.movable], float(np.abs(rhs).max())):
            step[self.movable] = self.cholesky.solve(rhs[self.movable])
        return step

    def _load(self, H: Sparse) -> None:
        """Keep every diagonal entry, and the analysis for as long as the pattern stays."""
        self.H, size = H, len(self.movable)
        block = (H if size == H.shape[0] else H[self.movable][:, self.movable]).tocoo()
        rows, columns = (np.concatenate([index, np.arange(size)]) for index in (block.row, block.col))
        matrix = sp.csr_array((np.concatenate([block.data, np.zeros(size)]), (rows, columns)), (size, size))
        if self.pattern is None or not same_pattern(matrix, self.pattern):
            self.pattern, self.cholesky = matrix, Cholesky(matrix)
            self.diagonal = np.flatnonzero(
                matrix.indices == np.repeat(np.arange(size), np.diff(matrix.indptr))
            )
        self.values = matrix.data

    def _factor(self, barrier: Vector, fallback_size: float) -> bool:
        size = float(np.abs(self.values).max()) or fallback_size or 1.0
        shift, values = 0.0, self.values.copy()
        while np.isfinite(shift + barrier.max()):
            values[self.diagonal] = self.values[self.diagonal] + barrier + shift
            if self.cholesky.factor(values):
                self.shift = shift or self.shift
                return True
            if shift:
                shift *= GROWTH if self.shift else FIRST_GROWTH
            else:
                shift = max(LEAST_SHIFT * size, DECAY * self.shift) if self.shift else FIRST_SHIFT * size
        return False
