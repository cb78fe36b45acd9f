"""A box QP with its variables in another order, synchronized with the original at each run."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.graph import permuted
from sparsebox._core.base.monitor import Stop
from sparsebox._core.objectives.quadratic import Quadratic
from sparsebox._methods.runner import BoxTask
from sparsebox._monitor.observer import shown_as
from sparsebox._transforms import permutation
from sparsebox._types import Vector


class PermutedTask:
    """`task` is the copy, whose vectors `run` fills. Its `H` stays the given one, for measurements."""

    def __init__(self, given: BoxTask, order: NDArray[np.int32], threads: int) -> None:
        self.order = order
        q, x, lb, ub = self.vectors = [np.zeros(len(order)) for _ in _vectors(given)]
        objective = Quadratic(permuted(given.objective.H, order, threads), q, threads)
        self.task = given._replace(objective=objective, x=x, lb=lb, ub=ub)

    def run(self, given: BoxTask, solve: Callable[[], Stop]) -> Stop:
        """Bring the copy up to date, solve it, and copy the solution back."""
        for vector, own in zip(_vectors(given), self.vectors, strict=True):
            np.take(vector, self.order, out=own, mode="clip")  # the default would go through a buffer
        try:
            with shown_as(self.task.monitor, lambda x, f: (permutation.back(x, self.order), f)):
                return solve()
        finally:
            given.x[self.order] = self.task.x
            for count in ("nfev", "njev", "nhev"):
                setattr(given.objective, count, getattr(self.task.objective, count))


def _vectors(task: BoxTask) -> tuple[Vector, ...]:
    return np.asarray(task.objective.q), task.x, task.lb, task.ub
