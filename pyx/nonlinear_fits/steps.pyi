from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebox._types import Mask, Vector

class Steps:
    sizes: Vector
    first: Vector
    second: Vector
    wanted: Mask
    def __init__(self, start: Vector, lb: Vector, ub: Vector, relative: Vector | None) -> None: ...
    def begin(self, x: Vector, order: int, precision: float) -> None: ...
    def place(self) -> None: ...
    def turn(self, has_failed: NDArray[np.uint8]) -> bool: ...
    def review(self, point: Any, is_start: bool) -> bool: ...
