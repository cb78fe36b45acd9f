from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.constrained.postsolve import Postsolve
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Vector

class Presolve:
    steps: Postsolve
    conflict: int
    conflict_sign: float
    def __init__(self, problem: QuadraticProblem, P: Csr, A: Csr, scales: Vector) -> None: ...
    def run(self, tolerance: float, monitor: Monitor) -> None: ...
    def reduced(self) -> tuple[NDArray[np.intp], NDArray[np.intp], dict[str, Any]]: ...
