from collections.abc import Callable

from sparsebox._core.box.point import Point
from sparsebox._core.box.stopping import StoppingTest
from sparsebox._core.objectives.quadratic import Quadratic
from sparsebox._types import Vector

class QuadraticTest(StoppingTest):
    excess: float
    target: float
    refining: bool
    accepts: Callable[[Vector], bool] | None
    balanced: bool
    def __init__(self, model: Quadratic, point: Point, tol: float | None = None) -> None: ...
