from collections.abc import Callable

from sparsebox._core.base.csr import Csr
from sparsebox._core.ldl.solver import ShiftedSolver
from sparsebox._types import Vector

class DenseLu(ShiftedSolver):
    def __init__(self, K: Csr) -> None: ...

class PythonLu(ShiftedSolver):
    def __init__(
        self, size: int, factorize: Callable[[Vector], Callable[[Vector], Vector] | None]
    ) -> None: ...
