import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Pattern
from sparsebox._core.base.monitor import Monitor

def minimum_degree(K: Pattern, monitor: Monitor, by_fill: bool = False) -> NDArray[np.int32]: ...
