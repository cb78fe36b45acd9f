from typing import Any

from sparsebox._core.base.monitor import Monitor
from sparsebox._core.box.point import Face
from sparsebox._core.objectives.objective import Objective
from sparsebox._core.precond.preconditioner import FromHessian

class Multigrid(FromHessian):
    def __init__(self, face: Face, objective: Objective, monitor: Monitor, hierarchy: Any) -> None: ...
