from sparsebox._core.base.csr import Csr
from sparsebox._types import Vector

class PrimalDual:
    v: memoryview
    y: memoryview
    t: memoryview
    z: memoryview
    def __init__(self, shape: QpIterate) -> None: ...

class QpIterate:
    point: PrimalDual
    def __init__(self, K: Csr, P: Csr, q: Vector, lower: Vector, upper: Vector) -> None: ...
    def multipliers(self, point: PrimalDual) -> tuple[Vector, Vector]: ...
