import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Pattern
from sparsebox._core.base.monitor import Monitor
from sparsebox._types import Indices

def schur_pattern(K: Pattern, eliminated: NDArray[np.uint8], monitor: Monitor) -> Pattern: ...
def adjacency(K: Pattern) -> tuple[Indices, Indices]: ...
def measure_rows(K: Pattern, positive: int) -> NDArray[np.int32]: ...
