import enum

import numpy as np
from numpy.typing import NDArray

from sparsebox._types import Vector

class Density(enum.IntEnum):
    DIRICHLET = 0
    DESIGN = 1
    AREA = 2

class Strip:
    def __init__(
        self, density: int, lam: float, spacing: tuple[float, float], ends: Vector, sides: Vector, v: Vector
    ) -> None: ...
    def integral(self, gradient: Vector | None = None) -> float: ...
    def edge_weights(self) -> tuple[Vector, Vector, Vector]: ...

def laplacian(
    east: Vector, north: Vector, skew: Vector | None = None, shift: Vector | None = None
) -> tuple[Vector, NDArray[np.int32], NDArray[np.int32]]: ...
