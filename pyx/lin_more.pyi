from sparsebox._core.factored import Factored
from sparsebox._core.monitor import Monitor
from sparsebox._core.objective import Objective
from sparsebox._core.point import Face

class LinMore(Factored):
    shift: float
    def __init__(self, face: Face, objective: Objective, monitor: Monitor, memory: int = 5) -> None: ...
