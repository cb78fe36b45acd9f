from typing import Any

from sparsebox._core.base.monitor import Monitor
from sparsebox._types import Vector

class DenseRegion:
    is_truncated: bool
    def __init__(self, m: int, n: int) -> None: ...
    def factor(self, point: Any, roots: Vector, scales: Vector, extra: Vector | None) -> None: ...
    def minimize(
        self, b: Vector, lower: Vector, upper: Vector, radius: float, monitor: Monitor
    ) -> tuple[Vector, float, bool, float]: ...
