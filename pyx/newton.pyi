from sparsebox._core.objective import Objective
from sparsebox._core.point import Face
from sparsebox._core.quadratic import Quadratic
from sparsebox._types import Sparse

class NewtonModel(Quadratic):
    def __init__(self, objective: Objective, face: Face) -> None: ...
    def matrix(self) -> Sparse: ...
