from collections.abc import Callable
from typing import Any

from sparsebox._core.csr import Csr
from sparsebox._core.monitor import Monitor
from sparsebox._core.objective import Objective
from sparsebox._core.point import Face
from sparsebox._core.preconditioner import FromHessian

class Multigrid(FromHessian):
    def __init__(
        self, face: Face, objective: Objective, monitor: Monitor, coarsen: Callable[[Csr], Any]
    ) -> None: ...
