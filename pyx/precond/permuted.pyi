import numpy as np
from numpy.typing import NDArray

from sparsebox._core.box.point import Face
from sparsebox._core.precond.preconditioner import Preconditioner

class Permuted(Preconditioner):
    def __init__(self, face: Face, inner: Preconditioner, order: NDArray[np.int32]) -> None: ...
