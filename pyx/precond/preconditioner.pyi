from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.monitor import Monitor
from sparsebox._core.box.point import Face
from sparsebox._core.objectives.objective import Objective
from sparsebox._types import Vector

class Preconditioner:
    def __init__(self, face: Face) -> None: ...

class Diagonal(Preconditioner): ...

class Supplied(Preconditioner):
    def __init__(
        self,
        face: Face,
        solve: Callable[[Vector], Vector],
        adapt: Callable[[NDArray[np.uint8]], None] | None = None,
    ) -> None: ...

class FromHessian(Preconditioner):
    builds: int
    def __init__(self, face: Face, objective: Objective, monitor: Monitor) -> None: ...

class Jacobi(FromHessian): ...
