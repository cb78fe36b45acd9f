from sparsebox._core.path import Path
from sparsebox._core.point import Face
from sparsebox._core.quadratic import Quadratic

class QuadraticPath(Path):
    def __init__(self, model: Quadratic, face: Face) -> None: ...
