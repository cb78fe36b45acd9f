from sparsebox._core.objective import Objective
from sparsebox._core.point import Face

class Path:
    def __init__(self, objective: Objective, face: Face) -> None: ...
