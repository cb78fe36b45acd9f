from typing import Any

from sparsebox._core.verifier.scales import Scales
from sparsebox._types import Vector

RELATIVE_ROUNDING: float
ABSOLUTE_ROUNDING: float

class KktErrors:
    forced: float
    def __init__(self, scales: Scales) -> None: ...
    def measure(
        self, problem: Any, x: Vector, y: Vector, z: Vector, gradient: tuple[Any, ...], start_size: float
    ) -> tuple[float, ...]: ...
    def measure_box(
        self, problem: Any, x: Vector, hessian_or_gradient: Any, start_size: float
    ) -> tuple[float, Vector, float, tuple[float, ...]]: ...
