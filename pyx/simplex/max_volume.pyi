import numpy as np
from numpy.typing import NDArray

from sparsebox._core.simplex.basis import Basis
from sparsebox._types import Vector

def improve_basis(basis: Basis, weight: Vector, candidates: NDArray[np.int32]) -> int: ...
