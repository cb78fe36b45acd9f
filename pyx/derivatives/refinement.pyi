from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.ldl.solver import ShiftedSolver
from sparsebox._types import Indices, Vector

class PythonLu(ShiftedSolver):
    def __init__(
        self, size: int, factorize: Callable[[Vector], Callable[[Vector], Vector] | None]
    ) -> None: ...

class Refinement:
    dependence: float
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
