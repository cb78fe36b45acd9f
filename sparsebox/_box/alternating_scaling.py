"""A box QP whose diagonal is very uneven, by a method without a preconditioner.

A unit diagonal undoes bad scaling of the variables, but spreads eigenvalues that were clustered, as in the
identity plus a matrix of low rank. So a slow run is followed by one in the other variables.
"""

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.monitor import Stop
from sparsebox._methods.runner import MethodRunner
from sparsebox._options import Options
from sparsebox._types import Vector

FIRST_SCALING_BUDGET = 100  # iterations
SCALING_BUDGET_GROWTH = 3  # after both scalings have had their turn


class AlternatingScaling:
    """A `QuadraticSolver`."""

    order: NDArray[np.int32] | None = None

    def __init__(self, scaled: MethodRunner, options: Options) -> None:
        self.task, self.hierarchy = scaled.task, scaled.hierarchy
        self.method, self.preconditioner = scaled.method, scaled.preconditioner
        unscaled = MethodRunner(self.task, options.changed(preconditioner="none"), self.hierarchy)
        self.runners = scaled, unscaled
        self.test, self.point = scaled.test, scaled.point

    def set_data(self, q: Vector, lb: Vector, ub: Vector) -> None:
        self.task = self.task.with_data(q, lb, ub)
        for runner in self.runners:
            runner.set_data(q, lb, ub)

    def run(self, budget: float = np.inf) -> Stop:
        monitor, (runner, other) = self.task.monitor, self.runners
        last_iteration, iterations = monitor.nit + budget, FIRST_SCALING_BUDGET
        while True:
            self.test, self.point = runner.test, runner.point
            stop = runner.run(min(iterations, last_iteration - monitor.nit))
            is_scaled = runner is self.runners[0]
            is_slow = stop == Stop.PAUSED or (stop == Stop.STALLED and not is_scaled)
            if not is_slow or monitor.nit >= last_iteration:
                return stop
            runner, other = other, runner
            iterations *= 1 if is_scaled else SCALING_BUDGET_GROWTH
