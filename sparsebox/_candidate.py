"""What a method for problems with rows hands back, before anyone has verified it."""

from dataclasses import dataclass

from sparsebox._result import Status
from sparsebox._types import Vector


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    """An unverified answer, with the signs of Px + q + Aᵀy + z_box = 0.

    A multiplier is negative at a lower limit and positive at an upper one.
    """

    status: Status | None  # what the method claims; None when a limit or the callback stopped it
    x: Vector
    y: Vector  # one entry for each row
    z_box: Vector
    vertex: bool = False  # whether x, y and z_box are the solution of one basis
    ray: Vector | None = None  # UNBOUNDED: a direction that no limit stops and along which the cost falls
    farkas: Vector | None = None  # INFEASIBLE: a y with max of yᵀr over row limits < min of yᵀAx over the box
    pivots: int = 0
