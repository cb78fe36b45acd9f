import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr

def is_plainly_regular(P: Csr, A: Csr, sides: NDArray[np.int8]) -> bool: ...
