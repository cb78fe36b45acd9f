import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr

def breadth_first(A: Csr, seed: int, max_nodes: int) -> tuple[NDArray[np.int32], int, int]: ...
def permuted(A: Csr, order: NDArray[np.int32], threads: int = ...) -> Csr: ...
