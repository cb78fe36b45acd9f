from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Vector

class DualActiveSet:
    is_convex: bool
    def __init__(self, P: Csr, A: Csr, problem: QuadraticProblem, monitor: Monitor) -> None: ...
    def solve(self) -> tuple[Vector, Vector, Vector, int] | None: ...
