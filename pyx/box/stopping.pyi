from sparsebox._core.box.point import Point
from sparsebox._core.objectives.objective import Objective
from sparsebox._types import Vector

def variable_scales(x: Vector, start: Vector) -> Vector: ...

class StoppingTest: ...

class SmoothTest(StoppingTest):
    ftol: float
    gradient_noise: Vector
    ftol_met: bool
    abrupt: bool
    settled: bool
    excess_slope: float
    largest_gradient: Vector
    def __init__(self, objective: Objective, point: Point, tol: float | None = None) -> None: ...
    def rescale(self) -> None: ...
    def f_scale(self) -> float: ...
    def f_noise(self) -> float: ...
