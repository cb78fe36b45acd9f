from collections.abc import Callable

from sparsebox._core.box.point import Point
from sparsebox._core.objectives.objective import Objective

class StoppingTest: ...

class SmoothTest(StoppingTest):
    is_rounding: Callable[[], bool] | None
    def __init__(self, objective: Objective, point: Point, tol: float | None = None) -> None: ...
