from sparsebox._core.base.csr import Csr
from sparsebox._core.objectives.quadratic import Quadratic
from sparsebox._types import Vector

class LeastSquares(Quadratic):
    def __init__(
        self, A: Csr, At: Csr, ridge: Vector, row_size: Vector, q: Vector, threads: int = 1
    ) -> None: ...
