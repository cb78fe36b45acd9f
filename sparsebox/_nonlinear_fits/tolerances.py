"""SciPy's tests by `ftol`, `xtol` and `gtol`, each of which ends a solve with success."""

from typing import NamedTuple

from sparsebox._fits.fit import norm
from sparsebox._types import Vector


class Tolerances(NamedTuple):
    """0 turns a test off."""

    ftol: float = 0.0
    xtol: float = 0.0
    gtol: float = 0.0
    is_scaled: bool = False  # as in MINPACK: `xtol` measures in the scales, and `gtol` limits cosines

    @property
    def are_given(self) -> bool:
        return max(self.ftol, self.xtol, self.gtol) > 0

    def gradient_limits(self, lengths: Vector, residuals: Vector) -> Vector:
        """For the columns of these lengths."""
        return self.gtol * (norm(residuals) * lengths if self.is_scaled else 1 + 0 * lengths)

    def met_by_step(self, x: Vector, change: Vector, scales: Vector, fall: float) -> list[str]:
        """`fall` is the share by which the cost has changed, or infinite if the model did not predict it."""
        units, floor = (scales, 0.0) if self.is_scaled else (1.0, self.xtol)
        is_short = norm(units * change) < self.xtol * (floor + norm(units * x))
        return ["ftol"] * (fall < self.ftol) + ["xtol"] * is_short
