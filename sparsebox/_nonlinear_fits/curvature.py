"""The term S = Σ rᵢ∇²rᵢ that the Gauss–Newton matrix leaves out, by secant updates.

J. E. Dennis, D. M. Gay and R. E. Welsch (1981), "An adaptive nonlinear least-squares algorithm". Only its
positive part is used. That is what makes steps overshoot, and with it the model is still a linear fit.
"""

import numpy as np

from sparsebox._fits.fit import norm
from sparsebox._nonlinear_fits.iterate import Iterate
from sparsebox._types import Vector


class ResidualCurvature:
    def __init__(self, n: int) -> None:
        self.S = np.zeros((n, n))

    def rows(self, earlier: Iterate, roots: Vector, point: Iterate, scales: Vector) -> Vector | None:
        """Learn from the step between these points. Returns any rows to add to the scaled Jacobian."""
        step, y = point.x - earlier.x, point.gradient - earlier.gradient
        missed, along = point.gradient - point.slopes @ earlier.J, y @ step
        # The model that would have predicted this step better serves for the next.
        shortfall = (
            point.cost - earlier.cost - earlier.gradient @ step - 0.5 * norm(roots * (earlier.J @ step)) ** 2
        )
        energy = step @ self.S @ step
        is_better = abs(shortfall - 0.5 * energy) < abs(shortfall) and shortfall > 0
        if along > 0:
            S = self.S * min(1.0, abs(step @ missed / energy)) if energy else self.S
            error, y = missed - S @ step, y / along
            half = np.outer(error - 0.5 * (error @ step) * y, y)
            self.S = S + half + half.T
        scaled = self.S / scales / scales[:, None]
        if not np.isfinite(scaled).all():
            self.S.fill(0)
        elif is_better:
            values, vectors = np.linalg.eigh(scaled)
            return np.sqrt(values.clip(0))[:, None] * vectors.T
        return None
