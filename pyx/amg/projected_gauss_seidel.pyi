from sparsebox._core.base.csr import Csr
from sparsebox._types import Vector

def relax(A: Csr, q: Vector, lb: Vector, ub: Vector, x: Vector, sweeps: int, threads: int = 1) -> None: ...
