"""An estimate of the inverse Hessian from the latest gradients, whichever method asked for them."""

from collections import deque
from itertools import pairwise

import numpy as np
from scipy.optimize import LbfgsInvHessProduct

from sparsebox._core.base.reductions import inner
from sparsebox._types import Vector

MIN_STEP = 1e-7  # relative to x and to the start; a shorter step shows more error than curvature; tuned


class InverseHessianEstimate:
    def __init__(self, n: int, pairs: int) -> None:
        self.n, self.start_squared = n, 0.0
        self.points: deque[tuple[Vector, Vector]] = deque(maxlen=pairs + 1)

    def add(self, x: Vector, g: Vector) -> None:
        """It keeps x and g themselves."""
        if self.points:
            step = x - self.points[-1][0]
            if inner(step, step) <= MIN_STEP**2 * max(inner(x, x), self.start_squared):
                return
        else:
            self.start_squared = inner(x, x)
        self.points.append((x, g))

    def inverse_hessian(self) -> LbfgsInvHessProduct:
        """The operator that L-BFGS-B returns as `hess_inv`."""
        with np.errstate(all="ignore"):
            pairs = [(x1 - x0, g1 - g0) for (x0, g0), (x1, g1) in pairwise(self.points)]
            pairs = [(s, y) for s, y in pairs if _shows_curvature(s, y)]
        S, Y = (np.reshape([pair[k] for pair in pairs], (len(pairs), self.n)) for k in (0, 1))
        return LbfgsInvHessProduct(S, Y)


def _shows_curvature(s: Vector, y: Vector) -> bool:
    """Whether sᵀy is positive in whatever order it is summed."""
    return bool(np.finfo(float).tiny + 1e-12 * (np.abs(s) @ np.abs(y)) < s @ y < np.inf)
