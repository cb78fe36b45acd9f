"""In a sweep the load changes the same way again and again, and then so does the answer."""

from sparsebox._core.base.reductions import inner
from sparsebox._types import Vector

ALIGNED = 0.99  # the squared cosine between two changes of q
FARTHEST = 4  # in multiples of the last change


class WarmStartExtrapolation:
    def __init__(self) -> None:
        self.last: tuple[Vector, Vector] | None = None  # a change of q, and the answer before it

    def extrapolate(self, x: Vector, change: Vector) -> Vector:
        """A start for the next solve, from the last answer x and the change of q since then."""
        last, self.last = self.last, (change, x.copy())
        if last is None:
            return x
        overlap, size = inner(change, last[0]), inner(last[0], last[0])
        if overlap * overlap > ALIGNED * size * inner(change, change) and abs(overlap) <= FARTHEST * size:
            return x + overlap / size * (x - last[1])
        return x
