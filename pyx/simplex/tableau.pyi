from sparsebox._core.simplex.basis import Basis
from sparsebox._types import Vector

class Tableau:
    basis: Basis
    pivots: int
    def __init__(
        self,
        basis: Basis,
        lower: Vector,
        upper: Vector,
        x: Vector,
        d: Vector,
        primal_tolerance: float,
        dual_tolerance: float,
    ) -> None: ...
    def set_bounds(self, lower: Vector, upper: Vector) -> None: ...
    @property
    def point(self) -> tuple[Vector, Vector]: ...
