"""The losses ρ(z) of a squared residual z. Each function returns ρ, ρ′ and ρ″."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sparsebox import _checks
from sparsebox._core.base.reductions import inner
from sparsebox._types import Vector


def _soft_l1(z: Vector) -> list[Vector]:
    root = np.sqrt(1 + z)
    return [2 * z / (root + 1), 1 / root, -0.5 / root**3]


def _huber(z: Vector) -> list[Vector]:
    root = np.sqrt(np.maximum(z, 1))
    return [np.where(z > 1, 2 * root - 1, z), 1 / root, -0.5 * (z > 1) / root**3]


def _cauchy(z: Vector) -> list[Vector]:
    return [np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2]


def _arctan(z: Vector) -> list[Vector]:
    slope = 1 / (1 + z * z)
    return [np.arctan(z), slope, -2 * z * slope * slope]


LOSSES = {"linear": None, "soft_l1": _soft_l1, "huber": _huber, "cauchy": _cauchy, "arctan": _arctan}


class Loss(NamedTuple):
    """The cost ½ Σ C²ρ(rᵢ²/C²), where C is `scale`."""

    rho: Callable[[Vector], Any] | None  # None for plain squares
    scale: float

    def cost(self, residuals: Vector) -> float:
        """Infinite where a residual is not finite, even if the loss has a limit."""
        squares = inner(residuals, residuals)
        if not squares < np.inf:
            return np.inf
        if self.rho is None:
            return 0.5 * squares
        return 0.5 * self.scale**2 * float(self._table(residuals)[0].sum())

    def derivatives(self, residuals: Vector) -> tuple[Vector, Vector]:
        """The weights ρ′, which times the residuals are the slopes of the cost, and its curvatures."""
        if self.rho is None:
            ones = np.empty(len(residuals))
            ones.fill(1)
            return ones, ones
        _, first, second = self._table(residuals)
        return first, first + 2 * second * (residuals / self.scale) ** 2

    def _table(self, residuals: Vector) -> Vector:
        assert self.rho is not None
        table = _checks.real_array(self.rho((residuals / self.scale) ** 2), "loss(z)")
        if table.shape != (3, len(residuals)):
            raise ValueError(f"loss(z) must have shape (3, {len(residuals)}), but has shape {table.shape}")
        return np.ascontiguousarray(table)
