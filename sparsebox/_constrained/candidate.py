"""What a method for problems with constraints hands back, before anyone has verified it."""

from dataclasses import dataclass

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
