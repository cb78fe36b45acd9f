from typing import Any

from sparsebox._types import Vector

class Objective:
    n: int
    nfev: int
    njev: int
    nhev: int
    max_evaluations: int
    def __init__(self, n: int) -> None: ...
    def evaluate(self, x: Vector) -> tuple[float, Vector]: ...

class Callables(Objective):
    functions: Any
    def __init__(self, functions: Any, n: int) -> None: ...
    def measure_noise(self, x: Vector, f: float) -> bool: ...
