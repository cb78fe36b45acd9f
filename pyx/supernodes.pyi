import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparsebox._core.csr import Csr

class Supernodes:
    size: int
    count: int
    max_height: int
    entries: int
    flops: float
    def __init__(self, K: Csr, order: ArrayLike) -> None: ...

def upper_pattern(K: Csr) -> tuple[NDArray[np.int32], NDArray[np.int64]]: ...
