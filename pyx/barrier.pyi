from sparsebox._core.objective import Objective
from sparsebox._types import Vector

class Barrier(Objective):
    def __init__(self, objective: Objective, lb: Vector, ub: Vector) -> None: ...
