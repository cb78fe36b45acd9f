import numpy as np
from numpy.typing import NDArray

from sparsebox._core.csr import Csr
from sparsebox._core.monitor import Monitor

class CutShort(Exception): ...

def minimum_degree(K: Csr, monitor: Monitor) -> NDArray[np.int32]: ...
