import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._types import Sparse, Vector

def touching_sides(
    A: Csr, x: Vector, multipliers: Vector, lower: Vector, upper: Vector
) -> tuple[NDArray[np.int8], NDArray[np.uint8]]: ...
def bound_gradients(sides: NDArray[np.int8], w: Vector) -> Vector: ...
def on_pattern(M: Csr, a: Vector, b: Vector, c: Vector, d: Vector) -> Sparse: ...
