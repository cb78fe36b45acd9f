import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._types import Sparse, Vector

class Presolve:
    lb: memoryview
    ub: memoryview
    kept: memoryview
    conflict: int
    conflict_sign: float
    def __init__(
        self, P: Csr, q: Vector, A: Csr, lb: Vector, ub: Vector, row_lb: Vector, row_ub: Vector
    ) -> None: ...
    def run(self, tolerance: float, monitor: Monitor) -> None: ...
    def restore_multipliers(self, y: Vector, z: Vector) -> None: ...

def submatrix(A: Csr, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Sparse: ...
