import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._types import Indices

def schur_pattern(K: Csr, eliminated: NDArray[np.uint8], most_entries: int, monitor: Monitor) -> Csr: ...
def adjacency(K: Csr) -> tuple[Indices, Indices]: ...
def measure_rows(K: Csr, positive: int) -> NDArray[np.int32]: ...
