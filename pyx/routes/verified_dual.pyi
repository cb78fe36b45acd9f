from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.verifier.kkt_errors import KktErrors
from sparsebox._problem import QuadraticProblem
from sparsebox._routes.task import Batch
from sparsebox._types import Vector
from sparsebox._verify.tolerance import Tolerance

class VerifiedDual:
    n: int
    steps: int
    def __init__(self, P: Csr | Vector, kkt: KktErrors, earlier: VerifiedDual | None = None) -> None: ...
    def is_definite(self, share: float, monitor: Monitor) -> bool: ...
    def start_from(self, problem: QuadraticProblem, x0: Vector) -> None: ...
    def solve(
        self, problem: QuadraticProblem, tolerance: Tolerance, monitor: Monitor
    ) -> tuple[Vector, Vector, Vector, float, float, Vector | None, float] | None: ...
    def solve_batch(
        self, batch: Batch, first: int, stop: int, tolerance: Tolerance, max_steps: float, monitor: Monitor
    ) -> int: ...
