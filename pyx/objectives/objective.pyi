from collections.abc import Callable
from typing import Any

from sparsebox._core.base.csr import Csr
from sparsebox._types import Vector

class Objective:
    n: int
    nfev: int
    njev: int
    nhev: int
    max_evaluations: int
    def __init__(self, n: int) -> None: ...
    def evaluate(self, x: Vector) -> tuple[float, Vector]: ...

class HessianOnly(Objective):
    def __init__(self, latest: Callable[[], Csr], n: int) -> None: ...

class Callables(Objective):
    functions: Any
    def __init__(self, functions: Any, n: int) -> None: ...
    def measure_noise(self, x: Vector, f: float) -> bool: ...
