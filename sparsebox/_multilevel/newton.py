"""`multilevel` for a smooth function with a sparse Hessian, through its quadratic models."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Stop
from sparsebox._core.base.reductions import inner
from sparsebox._core.methods.model_search import ModelSearch
from sparsebox._costs import MAX_SMALL_SIZE
from sparsebox._linalg.amg import AmgHierarchy
from sparsebox._methods.runner import BoxTask, MethodRunner
from sparsebox._monitor.observer import log
from sparsebox._multilevel.cascade import MULTIGRID_MU, correct
from sparsebox._options import Options, thread_count
from sparsebox._types import Sparse, Vector

# α is the fraction of a model's step that the line search takes.
MAX_MODELS = 30
MAX_SOLVED_FRACTION = 0.1  # of the variables; a model is inexact, so larger levels are only smoothed
MIN_FINAL_ALPHA = 0.5  # P-ASA takes over after a step with such an α
MAX_FINAL_STEP = 0.005  # if that step is also this short, relative to ‖x‖
MAX_DAMPED_ALPHA = 0.2  # up to here the model underestimates the curvature, and the damping rises
MIN_ACCURATE_ALPHA = 0.7  # from here on the damping falls twice as fast
MIN_DAMPING = 0.02  # from which the damping rises
MIN_ALPHA = 1e-6  # a smaller α raises it no faster


class MultilevelNewton:
    """A `BoxSolver`. Newton steps on the models bring x close, and P-ASA finishes."""

    method = "multilevel"
    order: NDArray[np.int32] | None = None

    def __init__(self, task: BoxTask, options: Options, hessian: Callable[[Vector], Sparse]) -> None:
        self.task, self.hessian = task, hessian
        self.hierarchy = AmgHierarchy(task.lb == task.ub, thread_count(options))
        preconditioner = "multigrid" if options.preconditioner_name == "auto" else options.preconditioner
        own = {"mu": MULTIGRID_MU, **options.parameters}
        options = options.changed(method="pasa", preconditioner=preconditioner, parameters=own)
        self.runner = MethodRunner(task, options, self.hierarchy)
        self.point, self.preconditioner = self.runner.point, self.runner.preconditioner
        self.test = self.runner.test
        self.models, self.damping = 0, 0.0
        self.laplacian: Sparse | None = None

    def run(self, budget: float = np.inf) -> Stop:
        log(self.task.monitor, f"multilevel with preconditioner {self.preconditioner}")
        last_iteration = self.task.monitor.nit + budget
        stop = ModelSearch(*self.runner.parts, next_target=self._next_target).run(budget)
        return self.runner.run(last_iteration - self.task.monitor.nit) if stop == Stop.RUNNING else stop

    def _next_target(self, alpha: float, distance: float) -> Vector | None:
        """The next model's minimizer, given the last step's α and length."""
        x, g, lb, ub = self.task.x, np.asarray(self.point.g), self.task.lb, self.task.ub
        if self.models:
            is_close = alpha >= MIN_FINAL_ALPHA and distance <= MAX_FINAL_STEP * inner(x, x) ** 0.5
            if is_close or self.models == MAX_MODELS:
                return None
            self.damping = _next_damping(self.damping, alpha)
        self.models += 1
        self.hierarchy.update(Csr(self._damped(self.hessian(x))), self.task.monitor)
        self.hierarchy.keep_once = True  # for the next model, or for P-ASA's first steps, which often suffice
        with np.errstate(all="ignore"):  # a model may be unbounded
            return correct(
                self.hierarchy,
                x,
                g,
                lb,
                ub,
                self.task.monitor,
                max(MAX_SOLVED_FRACTION * len(x), MAX_SMALL_SIZE),
            )

    def _damped(self, H: Sparse) -> Sparse:
        if not self.damping:
            return H
        if self.laplacian is None:
            self.laplacian = _graph_laplacian(H)
        return H + self.damping * self.laplacian


def _next_damping(damping: float, alpha: float) -> float:
    """The Levenberg–Marquardt rule: more damping after a step that was much too long, and else less."""
    if alpha <= MAX_DAMPED_ALPHA:
        return max(damping, MIN_DAMPING) / (2 * max(alpha, MIN_ALPHA))
    return damping / (4 if alpha >= MIN_ACCURATE_ALPHA else 2)


def _graph_laplacian(H: Sparse) -> Sparse:
    """A graph Laplacian with H's pattern and scale. Unlike the identity, it hardly damps smooth steps."""
    lengths = np.diff(H.indptr)
    typical = max(float(np.median(lengths)), 2.0)
    links = sp.csr_array((np.ones(len(H.data)), H.indices, H.indptr), H.shape)
    laplacian = sp.diags_array(np.maximum(lengths, typical)) - (links + links.T) / 2
    return sp.csr_array(laplacian * (float(np.median(np.abs(H.diagonal()))) / (typical - 1)))
