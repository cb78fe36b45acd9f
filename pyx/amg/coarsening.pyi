import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.row_builder import RowBuilder
from sparsebox._types import Vector

class Coarsening(RowBuilder):
    coarse: NDArray[np.intp]
    def __init__(
        self, A: Csr, near_nullspace: Vector, component: NDArray[np.uint8], threads: int = 1
    ) -> None: ...
    def interpolation(self) -> Csr: ...
