from collections.abc import Callable

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.precond.preconditioner import Preconditioner
from sparsebox._types import Vector

class CurvatureProbe:
    remaining: float
    steps: int
    is_finished: bool
    direction: Vector | None
    def __init__(
        self,
        H: Csr | Callable[[Vector], Vector],
        preconditioner: Preconditioner,
        scale: Vector,
        allowance: Vector,
        risk: float = ...,
    ) -> None: ...
    def run(self, steps: float, monitor: Monitor) -> None: ...
