from sparsebox._core.base.csr import Csr
from sparsebox._types import Indices, Vector

def local_minimizer(diagonal: Vector, q: Vector, lb: Vector, ub: Vector, threads: int) -> Vector: ...
def affine(A: Csr, x: Vector, q: Vector | None, threads: int) -> Vector: ...
def coarse_bound(P: Csr, bound: Vector, coarse: Indices, x: Vector, v: Vector, sign: int) -> Vector: ...
def interpolate(
    P: Csr,
    coarse_x: Vector,
    coarse_lb: Vector,
    coarse_ub: Vector,
    x: Vector,
    lb: Vector,
    ub: Vector,
    threads: int,
) -> None: ...
def apply_change(x: Vector, change: Vector, lb: Vector, ub: Vector, threads: int) -> Vector: ...

class Balance:
    imbalance: float
    residual_norm: float
    load_norm: float
    def __init__(self, x: Vector, g: Vector, q: Vector, lb: Vector, ub: Vector, threads: int = 1) -> None: ...
