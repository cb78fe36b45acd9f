from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.constrained.interior_iterate import Iterate, PrimalDual
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._types import Vector

class Interior:
    best: PrimalDual
    def __init__(self, now: Iterate, ldl: Ldl, careful: bool, room: float) -> None: ...
    def start_near(self, v: Vector, multipliers: Vector) -> None: ...
    def run(self, monitor: Monitor, tolerance: float, detect_infeasibility: bool) -> Stop: ...
