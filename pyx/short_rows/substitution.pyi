import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._types import Indices, Vector

def choose_pivots(
    A: Csr,
    is_equality: NDArray[np.uint8],
    units: Vector,
    is_bounded: NDArray[np.uint8],
    is_separable: NDArray[np.uint8],
) -> Indices: ...
def submatrix_plus(H: Csr, kept: Indices, change: Csr) -> Csr: ...
