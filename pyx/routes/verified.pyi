from sparsebox._core.base.monitor import Monitor
from sparsebox._problem import Problem, QuadraticProblem
from sparsebox._result import Result
from sparsebox._routes.task import Batch
from sparsebox._types import Vector
from sparsebox._verify.tolerance import Tolerance

class Verified:
    pivots: int
    def fits(self, problem: QuadraticProblem) -> bool: ...
    def solve(
        self, problem: QuadraticProblem, tolerance: Tolerance, monitor: Monitor
    ) -> tuple[Vector, Vector, Vector, float, float, Vector | None, float] | None: ...
    def result(self, problem: Problem, blank: Result, monitor: Monitor) -> Result | None: ...
    def solve_batch(
        self, batch: Batch, first: int, stop: int, tolerance: Tolerance, monitor: Monitor
    ) -> int: ...
