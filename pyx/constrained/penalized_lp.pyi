from sparsebox._core.objectives.objective import Objective
from sparsebox._core.simplex.basis import Basis
from sparsebox._types import Sparse, Vector

class PenalizedLp(Objective):
    def __init__(
        self,
        basis: Basis,
        N: Sparse,
        weight: Vector,
        d_N: Vector,
        d_B: Vector,
        below: Vector,
        above: Vector,
        rho: float,
    ) -> None: ...
    @property
    def basic_step(self) -> tuple[Vector, Vector]: ...
