from sparsebox._core.base.monitor import Monitor
from sparsebox._core.box.point import Face
from sparsebox._core.objectives.objective import Objective
from sparsebox._core.precond.factored import Factored

class LinMore(Factored):
    shift: float
    def __init__(self, face: Face, objective: Objective, monitor: Monitor, memory: int = 5) -> None: ...
