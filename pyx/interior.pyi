from sparsebox._core.iterate import Iterate, PrimalDual
from sparsebox._core.ldl import Ldl
from sparsebox._core.monitor import Monitor
from sparsebox._types import Vector

class Interior:
    best: PrimalDual
    def __init__(self, now: Iterate, ldl: Ldl, careful: bool, room: float) -> None: ...
    def start_near(self, v: Vector, multipliers: Vector) -> None: ...
    def run(self, monitor: Monitor, tolerance: float, suspicious: bool) -> None: ...
