from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.monitor import Monitor
from sparsebox._types import Vector

class PeelingTable:
    rounds: int
    groups: int
    base: int
    digits: int
    def __init__(
        self,
        orders: NDArray[np.int32],
        weights: Vector,
        groups: int,
        base: int,
        digits: int,
        height: int | None = None,
    ) -> None: ...
    def fill(self, product: Callable[[Vector], Vector]) -> None: ...
    def peel(
        self, noise: Vector, monitor: Monitor
    ) -> tuple[NDArray[np.int32], NDArray[np.int32], Vector]: ...
    def remainders(self) -> NDArray[np.float32]: ...
