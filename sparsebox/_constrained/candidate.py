"""What a method for problems with constraints hands back, before anyone has verified it."""

from dataclasses import dataclass
from typing import Any

from sparsebox._core.base.reductions import max_abs
from sparsebox._types import Vector


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    """An unverified answer, with the signs of Px + q + Aᵀy + z_box = 0.

    A multiplier is negative at a lower bound and positive at an upper one.
    """

    x: Vector
    y: Vector  # one entry for each constraint
    z_box: Vector
    vertex: bool = False  # whether x, y and z_box are the solution of one basis
    ray: Vector | None = None  # claims that no bound stops this direction, along which the cost falls
    farkas: Vector | None = None  # claims weights for the constraints that prove them infeasible
    pivots: int = 0

    def dual_fields(self, sign: float) -> dict[str, Any]:
        """The multipliers and the certificate of a `Result`. The sign is -1 for a maximization."""
        certificate = self.ray if self.farkas is None else self.farkas
        return {
            "y": sign * self.y + 0.0,
            "z_box": sign * self.z_box + 0.0,
            "certificate": None if certificate is None else certificate / max_abs(certificate),
        }
