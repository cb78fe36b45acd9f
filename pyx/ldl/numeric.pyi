import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.ldl.solver import ShiftedSolver
from sparsebox._core.ldl.symbolic import Supernodes
from sparsebox._types import Vector

class Ldl(ShiftedSolver):
    pattern: Supernodes
    threads: int
    def __init__(self, K: Csr, pattern: Supernodes, positive: int, threads: int = 1) -> None: ...
    def is_definite(self, diagonal: Vector, monitor: Monitor) -> bool: ...
    def solution(self, b: Vector) -> Vector: ...
    def factors(self) -> tuple[Csr, Vector, NDArray[np.int32]]: ...
