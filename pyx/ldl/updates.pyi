from sparsebox._core.base.monitor import Monitor
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._types import Vector

class Updates:
    factor_cost: float
    spent: float
    def __init__(self, ldl: Ldl) -> None: ...
    def change_to(self, diagonal: Vector, monitor: Monitor) -> bool: ...
