from numpy.typing import ArrayLike

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor

class Supernodes:
    size: int
    count: int
    max_height: int
    entries: int
    flops: float
    def __init__(self, K: Csr, order: ArrayLike, monitor: Monitor) -> None: ...
