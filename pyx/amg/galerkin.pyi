import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.row_builder import RowBuilder
from sparsebox._types import Vector

class Galerkin(RowBuilder):
    P: Csr
    R: Csr
    def __init__(self, P: Csr, threads: int = 1) -> None: ...
    def product(self, A: Csr, capacity: int) -> Csr | None: ...
    def refill(self, A: Csr, earlier: Csr) -> Csr: ...
    def interpolate(
        self, coarse_x: Vector, coarse: NDArray[np.intp], lb: Vector, ub: Vector, x: Vector
    ) -> None: ...
