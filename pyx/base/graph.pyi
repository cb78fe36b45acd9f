import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr

def breadth_first(A: Csr, seed: int, limit: int) -> tuple[NDArray[np.int32], int, int]: ...
def renumbered(A: Csr, order: NDArray[np.int32]) -> Csr: ...
