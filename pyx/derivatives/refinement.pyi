import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.ldl.solver import ShiftedSolver
from sparsebox._types import Indices, Vector

class Refinement:
    def __init__(self, P: Csr, A: Csr, K: Csr, used: Indices, scale: Vector, dependence: float) -> None: ...
    def solve(
        self,
        solver: ShiftedSolver,
        shift: float,
        sides: NDArray[np.int8],
        f: Vector,
        g: Vector,
        u: Vector,
        w: Vector,
        is_solved: NDArray[np.uint8],
        monitor: Monitor,
    ) -> bool: ...
