from sparsebox._core.base.csr import Csr
from sparsebox._core.ldl.solver import ShiftedSolver
from sparsebox._core.routes.patience import Patience
from sparsebox._core.routes.verified import Verified
from sparsebox._types import Vector
from sparsebox._verify.verifier import Verifier

class VerifiedActiveSet(Verified):
    has_point: bool
    def __init__(
        self,
        verifier: Verifier,
        patience: Patience,
        K: Csr,
        solver: ShiftedSolver,
        units: Vector,
        prices: Vector,
    ) -> None: ...
    def start_from(self, x: Vector, multipliers: Vector, most_guesses: int) -> None: ...
    def point(self) -> tuple[Vector, Vector, Vector]: ...
