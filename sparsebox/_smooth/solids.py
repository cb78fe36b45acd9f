"""L-BFGS with aggregation multigrid, for a nonlinear solid or a function with a given near-nullspace."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.graph import permuted
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._linalg.aggregation import AggregationCycle
from sparsebox._linalg.amg import components
from sparsebox._linalg.rigid_modes import rigid_body_modes
from sparsebox._methods.runner import MethodRunner
from sparsebox._options import Options, thread_count
from sparsebox._types import Sparse, Vector

FIRST_INTERVAL = 15  # iterations with the first Hessian; each later one serves half as long again (tuned)


class NodalCycle(AggregationCycle):
    """For variables in any order of components. Without `modes` it finds those of a rigid body."""

    def __init__(
        self, H: Csr, labels: NDArray[np.uint8], modes: Vector | None, threads: int, monitor: Monitor
    ):
        size = int(labels.max()) + 1
        self.order = np.argsort(labels, kind="stable").astype(np.int32).reshape(size, -1).T.ravel()
        H = permuted(H, self.order)
        modes = rigid_body_modes(H, threads, monitor) if modes is None else modes[self.order]
        super().__init__(H, size, modes, threads, monitor)

    def adapt(self, free: NDArray[np.uint8]) -> None:
        super().adapt(free[self.order])

    def solve(self, r: Vector, depth: int = 0) -> Vector:
        if depth:
            return super().solve(r, depth)
        z = np.empty(len(r))
        z[self.order] = super().solve(r[self.order])
        return z


class AggregationLbfgs:
    """It builds its preconditioner anew at growing intervals."""

    method, preconditioner = "projected-lbfgs", "aggregation"

    def __init__(self, plain: MethodRunner, options: Options, hessian: Callable[[Vector], Sparse]) -> None:
        self.plain, self.options, self.hessian = plain, options, hessian
        self.labels = components(Csr(hessian(plain.task.x)))
        self.modes = options.parameters.get("near_nullspace")
        if self.modes is None and self.labels.max() != 2:  # the Hessian no longer looks like a solid's
            self.modes = np.eye(int(self.labels.max()) + 1)[self.labels]
        self.interval = float(FIRST_INTERVAL)

    def run(self, budget: float = np.inf) -> Stop:
        task, stop = self.plain.task, Stop.PAUSED
        last = task.monitor.nit + budget
        while stop == Stop.PAUSED and task.monitor.nit < last:
            H, threads = Csr(self.hessian(task.x)), thread_count(self.options)
            with np.errstate(all="ignore"):
                cycle = NodalCycle(H, self.labels, self.modes, threads, task.monitor)
            options = self.options.changed(method=self.method, preconditioner=cycle)
            stop = MethodRunner(task, options, shared=self.plain).run(self.interval)
            self.interval *= 1.5
        return stop
