import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._types import Vector

class DenseFaces:
    def __init__(self, P: Csr | Vector, A: Csr) -> None: ...
    def mark_inexact(
        self, x: Vector, multipliers: Vector, q: Vector, is_inexact: NDArray[np.uint8]
    ) -> None: ...
    def solve(
        self, sides: NDArray[np.int8], f: Vector, g: Vector
    ) -> tuple[Vector, Vector, NDArray[np.uint8] | None]: ...
