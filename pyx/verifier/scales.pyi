from sparsebox._core.base.csr import Csr
from sparsebox._types import Vector

class Scales:
    A: Csr
    At: Csr
    variable: Vector
    constraint: Vector
    def __init__(self, A: Csr, curvature: Vector, partition: object = None) -> None: ...
