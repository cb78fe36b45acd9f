import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Pattern
from sparsebox._core.base.monitor import Monitor

class EliminationTree:
    size: int
    entries: int
    flops: float
    def __init__(self, K: Pattern, order: NDArray[np.int32], monitor: Monitor) -> None: ...
    def pivot_order(self) -> NDArray[np.int32]: ...
