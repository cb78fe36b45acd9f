import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._types import Vector

def aggregates(graph: Csr) -> tuple[NDArray[np.int32], int]: ...
def orthonormalize(modes: Vector, label: NDArray[np.int32], count: int) -> Vector: ...
