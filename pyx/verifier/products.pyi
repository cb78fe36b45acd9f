from sparsebox._core.base.csr import Csr
from sparsebox._types import Vector

def accurate_product(A: Csr, v: Vector, offset: Vector | None = None) -> tuple[Vector, Vector]: ...
