from typing import Any

from sparsebox._core.verifier.scales import Scales
from sparsebox._types import Vector

RELATIVE_ROUNDING: float

class KktErrors:
    def __init__(self, scales: Scales, partition: object = None) -> None: ...
    def measure(
        self, problem: Any, x: Vector, y: Vector, z: Vector, gradient: tuple[Any, ...]
    ) -> tuple[float, ...]: ...
    def measure_box(
        self, problem: Any, x: Vector, hessian_or_gradient: Any
    ) -> tuple[float, Vector, float, tuple[float, ...]]: ...
