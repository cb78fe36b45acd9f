import numpy as np
from numpy.typing import NDArray

from sparsebox._core.assembly import RowAssembly
from sparsebox._core.csr import Csr
from sparsebox._types import Vector

class Coarsening(RowAssembly):
    coarse: NDArray[np.intp]
    def __init__(self, A: Csr, smooth: Vector, kind: NDArray[np.uint8], threads: int = 1) -> None: ...
    def interpolation(self) -> Csr: ...
