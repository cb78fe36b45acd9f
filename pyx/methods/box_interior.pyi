from collections.abc import Callable

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._types import Vector

class BoxInterior:
    is_convex: bool
    def __init__(
        self, H: Csr, ldl: Ldl, q: Vector, lb: Vector, ub: Vector, rounding: float = ...
    ) -> None: ...
    def run(self, x: Vector, monitor: Monitor, finish: Callable[[Vector], bool]) -> Stop: ...
