from collections.abc import Callable

from sparsebox._core.box.point import Point
from sparsebox._core.objectives.objective import Objective
from sparsebox._core.objectives.quadratic import Quadratic

class StoppingTest: ...

class SmoothTest(StoppingTest):
    is_rounding: Callable[[], bool] | None
    def __init__(self, objective: Objective, point: Point, tol: float | None = None) -> None: ...

class QuadraticTest(StoppingTest):
    allowed: float
    balanced: bool
    def __init__(self, model: Quadratic, point: Point, tol: float | None = None) -> None: ...
