import numpy as np
from numpy.typing import NDArray

from sparsebox._core.basis import Basis
from sparsebox._types import Vector

def enlarge(basis: Basis, weight: Vector, suspects: NDArray[np.int32]) -> int: ...
