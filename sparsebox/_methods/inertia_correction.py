"""Newton equations whose matrix is shifted until it is positive definite.

A. Wächter and L. T. Biegler (2006), "On the implementation of an interior-point filter line-search algorithm
for large-scale nonlinear programming", algorithm IC.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import CutShort, Monitor
from sparsebox._core.base.reductions import max_abs
from sparsebox._linalg.face_system import FaceSystem
from sparsebox._types import Sparse, Vector

# The paper's values. Here the first two are relative to the largest entry of the Hessian.
FIRST_SHIFT = 1e-4
MIN_SHIFT = 1e-20
SHIFT_DECAY = 1 / 3
SHIFT_GROWTH = 8
FIRST_SHIFT_GROWTH = 100


class ShiftedNewton:
    """Solves (H + diag(barrier) + δI) step = rhs in the movable variables."""

    def __init__(self, movable: NDArray[np.bool_], monitor: Monitor) -> None:
        self.movable, self.system = np.flatnonzero(movable), FaceSystem(monitor)
        self.shift = 0.0  # the δ that is being tried
        self.last_shift = 0.0  # the latest δ that gave a factor and was not 0

    def solve(self, H: Sparse, barrier: Vector, rhs: Vector) -> Vector:
        """The step; 0 if the numbers overflow or a limit is reached."""
        step, movable = np.zeros(len(rhs)), self.movable
        if not np.isfinite(barrier).all():
            return step
        block = H if len(movable) == len(rhs) else H[movable][:, movable]
        self.system.load(Csr(block))
        size = max_abs(block.data) or max_abs(rhs) or 1.0
        with suppress(CutShort):
            if self.system.factor(self._shifted(barrier[movable], size)):
                self.last_shift = self.shift or self.last_shift
                step[movable] = self.system.solve(rhs[movable])
        return step

    def _shifted(self, diagonal: Vector, size: float) -> Iterator[Vector]:
        self.shift, last = 0.0, self.last_shift
        yield diagonal
        self.shift = max(MIN_SHIFT * size, SHIFT_DECAY * last) if last else FIRST_SHIFT * size
        while 0 < self.shift < np.inf:
            yield diagonal + self.shift
            self.shift *= SHIFT_GROWTH if last else FIRST_SHIFT_GROWTH
