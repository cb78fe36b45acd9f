from collections.abc import Callable

from sparsebox._core.base.csr import Csr
from sparsebox._core.objectives.objective import Objective
from sparsebox._types import Vector

class Quadratic(Objective):
    H: Csr  # None for an operator
    q: Vector
    constant: float
    scale: Vector
    row_size: Vector
    dominant: bool
    def __init__(self, H: Csr | None, q: Vector, constant: float = 0, threads: int = 1) -> None: ...
    def set_linear_term(self, q: Vector) -> None: ...
    def estimate_rows(self) -> None: ...

class OperatorQuadratic(Quadratic):
    product: Callable[[Vector], Vector]
    def __init__(self, product: Callable[[Vector], Vector], q: Vector, constant: float = 0) -> None: ...
