from collections.abc import Callable

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._types import Vector

class Columns: ...

class SparseColumns(Columns):
    def __init__(self, St: Csr, threads: int = 1) -> None: ...

class OperatorColumns(Columns):
    def __init__(
        self, m: int, times: Callable[[Vector], Vector], transposed_times: Callable[[Vector], Vector]
    ) -> None: ...

class ProjectedCgls:
    def __init__(
        self, S: Columns, ridge: Vector, q: Vector, u: Vector, lb: Vector, ub: Vector, monitor: Monitor
    ) -> None: ...
    def run(self, tol: float, window: int, budget: float = ...) -> Stop: ...
