from collections.abc import Callable
from typing import Any

from sparsebox._core.monitor import Monitor
from sparsebox._core.objective import Objective
from sparsebox._core.point import Face
from sparsebox._core.preconditioner import FromHessian

class Factored(FromHessian): ...

class Cholesky(Factored):
    def __init__(
        self, face: Face, objective: Objective, monitor: Monitor, factor: Callable[..., Any]
    ) -> None: ...
