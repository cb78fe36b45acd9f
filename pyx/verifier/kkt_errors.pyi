from typing import Any

from sparsebox._core.verifier.scales import Scales
from sparsebox._types import Vector

RELATIVE_ROUNDING: float
ABSOLUTE_ROUNDING: float

class KktErrors:
    primal: float
    dual: float
    gap: float
    above_rounding: float
    residual: float
    objective_rounding: float
    drift: float
    offset: float
    forced: float
    spread: float
    hidden_slope: float
    def __init__(self, scales: Scales) -> None: ...
    def measure(
        self, problem: Any, x: Vector, y: Vector, z: Vector, gradient: tuple[Any, ...], start_size: float
    ) -> None: ...
