from collections.abc import Callable

from sparsebox._core.base.csr import Csr
from sparsebox._core.objectives.objective import Objective
from sparsebox._types import Vector

class Quadratic(Objective):
    H: Csr  # None for an operator
    q: Vector
    scale: Vector
    row_size: Vector
    dominant: bool
    def __init__(self, H: Csr | None, q: Vector, threads: int = 1) -> None: ...
    def set_linear_term(self, q: Vector) -> None: ...

class OperatorQuadratic(Quadratic):
    product: Callable[[Vector], Vector]
    def __init__(self, product: Callable[[Vector], Vector], q: Vector) -> None: ...
