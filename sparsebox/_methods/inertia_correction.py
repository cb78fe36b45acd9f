"""Newton equations whose matrix is shifted until it is positive definite.

A. Wächter and L. T. Biegler (2006), "On the implementation of an interior-point filter line-search algorithm
for large-scale nonlinear programming", algorithm IC.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.monitor import Monitor
from sparsebox._core.base.reductions import max_abs
from sparsebox._linalg.cholesky import ShiftedCholesky
from sparsebox._types import Sparse, Vector

# The paper's values. Here the first two are relative to the largest entry of the Hessian.
FIRST_SHIFT, MIN_SHIFT = 1e-4, 1e-20
SHIFT_DECAY, SHIFT_GROWTH, FIRST_SHIFT_GROWTH = 1 / 3, 8, 100


class ShiftedNewton:
    """Solves (H + diag(barrier) + δI) step = rhs in the movable variables."""

    def __init__(self, movable: NDArray[np.bool_], monitor: Monitor) -> None:
        self.movable, self.cholesky = np.flatnonzero(movable), ShiftedCholesky(monitor)
        self.last_shift = 0.0  # the latest δ that was not 0

    def solve(self, H: Sparse, barrier: Vector, rhs: Vector) -> Vector:
        """The step; 0 if the numbers overflow or a limit is reached."""
        step, movable = np.zeros(len(rhs)), self.movable
        if not np.isfinite(barrier).all():
            return step
        block = H if len(movable) == len(rhs) else H[movable][:, movable]
        shifts = self._shifts(max_abs(block.data) or max_abs(rhs) or 1.0)
        shift = self.cholesky.factor(block, barrier[movable], 1.0, shifts)
        if shift is not None:
            self.last_shift = shift or self.last_shift
            step[movable] = self.cholesky.ldl.solution(rhs[movable])
        return step

    def _shifts(self, size: float) -> Iterator[float]:
        yield 0.0
        shift = (
            max(MIN_SHIFT * size, SHIFT_DECAY * self.last_shift) if self.last_shift else FIRST_SHIFT * size
        )
        while 0 < shift < np.inf:
            yield shift
            shift *= SHIFT_GROWTH if self.last_shift else FIRST_SHIFT_GROWTH
