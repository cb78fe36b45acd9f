"""`multilevel` for a smooth function with a sparse Hessian, through its quadratic models."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Stop
from sparsebox._core.base.reductions import inner
from sparsebox._core.methods.model_search import ModelSearch
from sparsebox._linalg.amg import AmgHierarchy
from sparsebox._methods.runner import BoxTask, MethodRunner
from sparsebox._monitor.observer import log
from sparsebox._multilevel.cascade import MU, correct
from sparsebox._multilevel.matrix_stats import SMALL
from sparsebox._options import Options, thread_count
from sparsebox._types import Sparse, Vector

MAX_MODELS = 30
ROUGH = 0.05  # a model is wrong anyway, so it is solved only on levels with this share of the variables
NEAR = 0.005  # after a good step of this share of x, P-ASA takes over
GOOD, SHORT = 0.5, 0.2  # shares of a model's step; one cut short shows a model that is too soft


class MultilevelNewton:
    """A `BoxSolver`. Newton steps on the models bring x close, and P-ASA finishes."""

    method = "multilevel"
    order: NDArray[np.int32] | None = None

    def __init__(self, task: BoxTask, options: Options, hessian: Callable[[Vector], Sparse]) -> None:
        self.task, self.hessian = task, hessian
        self.hierarchy = AmgHierarchy(task.lb == task.ub, thread_count(options))
        preconditioner = "multigrid" if options.preconditioner_name == "auto" else options.preconditioner
        own = {"mu": MU, **options.parameters}
        options = replace(options, method="pasa", preconditioner=preconditioner, parameters=own)
        self.runner = MethodRunner(task, options, self.hierarchy)
        self.point, self.preconditioner = self.runner.point, self.runner.preconditioner
        self.test = self.runner.test
        self.models, self.damping = 0, 0.0
        self.laplacian: Sparse | None = None

    def run(self, budget: float = np.inf) -> Stop:
        log(self.task.monitor, f"multilevel with preconditioner {self.preconditioner}")
        last_iteration = self.task.monitor.nit + budget
        stop = ModelSearch(*self.runner.parts, propose=self._propose).run(budget)
        return self.runner.run(last_iteration - self.task.monitor.nit) if stop == Stop.RUNNING else stop

    def _propose(self, share: float, distance: float) -> Vector | None:
        """The next model's minimizer, given the share of the last one's step that was taken."""
        x, g, lb, ub = self.task.x, np.asarray(self.point.g), self.task.lb, self.task.ub
        if self.models:
            if self.models == MAX_MODELS or (share >= GOOD and distance <= NEAR * inner(x, x) ** 0.5):
                return None
            self.damping = _next_damping(self.damping, share)
        self.models += 1
        self.hierarchy.update(Csr(self._damped(self.hessian(x))), keep=True)
        with np.errstate(all="ignore"):  # a model may be unbounded
            return correct(self.hierarchy, x, g, lb, ub, self.task.monitor, max(ROUGH * len(x), SMALL))

    def _damped(self, H: Sparse) -> Sparse:
        if not self.damping:
            return H
        if self.laplacian is None:
            self.laplacian = _even_stiffness(H)
        return H + self.damping * self.laplacian


def _next_damping(damping: float, share: float) -> float:
    """As Levenberg and Marquardt do: more after a step that was much too long, and else less."""
    if share <= SHORT:
        return max(damping, 0.02) / (2 * max(share, 1e-6))
    return damping / (4 if share >= 0.7 else 2)


def _even_stiffness(H: Sparse) -> Sparse:
    """A graph Laplacian on H's pattern, of H's usual size. Unlike the identity, it lets smooth steps pass."""
    lengths = np.diff(H.indptr)
    usual = max(float(np.median(lengths)), 2.0)
    links = sp.csr_array((np.ones(len(H.data)), H.indices, H.indptr), H.shape)
    laplacian = sp.diags_array(np.maximum(lengths, usual)) - (links + links.T) / 2
    return sp.csr_array(laplacian * (float(np.median(np.abs(H.diagonal()))) / (usual - 1)))
