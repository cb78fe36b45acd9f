"""An estimate of the inverse Hessian from the latest gradients, whichever method asked for them."""

from collections import deque

import numpy as np
from scipy.optimize import LbfgsInvHessProduct

from sparsebox._core.base.reductions import inner
from sparsebox._types import Vector

TINY = float(np.finfo(float).tiny)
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
            S, Y = (self._changes(k) for k in (0, 1))
            products = S * Y
            sy = products.sum(axis=1)
            # It must be positive in whatever order it is summed.
            kept = (TINY + 1e-12 * np.abs(products, out=products).sum(axis=1) < sy) & (sy < np.inf)
        return LbfgsInvHessProduct(S, Y) if kept.all() else LbfgsInvHessProduct(S[kept], Y[kept])

    def _changes(self, k: int) -> Vector:
        """Of x for k = 0, and of g for k = 1."""
        rows = np.array([point[k] for point in self.points]).reshape(len(self.points), self.n)
        return rows[1:] - rows[:-1]
