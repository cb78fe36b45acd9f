import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._types import Vector

class Coarsening:
    coarse: NDArray[np.intp]
    def __init__(
        self,
        A: Csr,
        near_nullspace: Vector,
        component: NDArray[np.uint8],
        share: float,
        monitor: Monitor,
        threads: int = 1,
    ) -> None: ...
