"""The points at which the caller's functions may be called."""

from sparsebox._types import Vector


class Domain:
    """A box. A subclass may cut parts of it off."""

    def __init__(self, lb: Vector, ub: Vector) -> None:
        self.lb, self.ub = lb, ub

    def contains(self, x: Vector) -> bool:
        """For an x in the box."""
        return True

    def limits(self, x: Vector) -> tuple[Vector, Vector]:
        """The least and the greatest value that each variable may take while the others stay."""
        return self.lb, self.ub

    def point_with_room(self, x: Vector, steps: Vector) -> Vector | None:
        """A point near x from which only the box can hinder a variable's step. None if there is none."""
        return x
