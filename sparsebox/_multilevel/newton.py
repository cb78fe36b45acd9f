"""`multilevel` for a smooth function with a sparse Hessian, through its quadratic models."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Stop
from sparsebox._core.base.reductions import inner, max_abs
from sparsebox._core.methods.model_search import ModelSearch
from sparsebox._costs import MAX_SMALL_SIZE
from sparsebox._linalg.amg import AmgHierarchy
from sparsebox._methods.runner import BoxTask, MethodRunner
from sparsebox._monitor.observer import log
from sparsebox._multilevel.cascade import correct
from sparsebox._options import Options, thread_count
from sparsebox._types import Sparse, Vector

# α is the fraction of a model's step that the line search takes.
MAX_MODELS = 30
MAX_SOLVED_FRACTION = 0.1  # of the variables; a model is inexact, so larger levels are only smoothed
MIN_GOOD_ALPHA = 0.5  # a model with a smaller α is poor
MAX_FINAL_STEP = 0.005  # relative to ‖x‖; L-BFGS takes over after so short a step of a good model
MAX_MISFIT = 0.3  # of the latest step's change in the gradient, up to which the next model keeps the Hessian
MAX_DAMPED_ALPHA = 0.2  # up to here the model underestimates the curvature, and the damping rises
MIN_ACCURATE_ALPHA = 0.7  # from here on the damping falls twice as fast
MIN_DAMPING = 0.02  # from which the damping rises
MAX_RANK_ONE_TRIALS = 4
RANK_ONE_ERROR = 0.05  # relative to that at the other end of the bracket
MIN_ALPHA = 1e-6  # a smaller α raises it no faster


class MultilevelNewton:
    """Newton steps on the models bring x close, and L-BFGS with multigrid finishes."""

    method = "multilevel"

    def __init__(
        self,
        task: BoxTask,
        options: Options,
        hessian: Callable[[Vector], Sparse],
        rank_one: Callable[[], tuple[float, Vector] | None],
        shared: MethodRunner,
        max_models: int = MAX_MODELS,
    ) -> None:
        """`rank_one` gives c and a of any term caaᵀ that the latest Hessian leaves out."""
        self.task, self.hessian, self.rank_one = task, hessian, rank_one
        self.hierarchy = AmgHierarchy(task.lb == task.ub, thread_count(options))
        preconditioner = "multigrid" if options.preconditioner_name == "auto" else options.preconditioner
        method = "pasa" if "mu" in options.parameters else "projected-lbfgs"
        options = options.changed(method=method, preconditioner=preconditioner)
        self.runner = MethodRunner(task, options, self.hierarchy, shared)
        self.point, self.preconditioner = self.runner.point, self.runner.preconditioner
        self.models, self.max_models, self.damping = 0, max_models, 0.0
        self.laplacian: Sparse | None = None
        self.latest: tuple[Vector, Vector] | None = None  # x and g of the latest model in this search
        self.is_close, self.poor, self.max_poor = False, 0, np.inf

    def run(self, budget: float = np.inf) -> Stop:
        last_iteration = self.task.monitor.nit + budget
        stop = Stop.RUNNING if self.is_close else self.search_models(budget)
        self.is_close = True  # a later run starts near the end
        return self.runner.run(last_iteration - self.task.monitor.nit) if stop == Stop.RUNNING else stop

    def search_models(self, budget: float = np.inf, max_poor: float = np.inf) -> Stop:
        """RUNNING once x `is_close`, or after a model that gave no step, or so many poor ones in a row."""
        log(self.task.monitor, f"multilevel with preconditioner {self.preconditioner}")
        self.latest, self.laplacian, self.max_poor = None, None, max_poor
        return ModelSearch(*self.runner.parts, next_target=self._next_target).run(budget)

    def _next_target(self, alpha: float, distance: float) -> Vector | None:
        """The next model's minimizer, given the last step's α and length."""
        x, g = self.task.x, np.asarray(self.point.g)
        if self.latest is not None:
            self.damping = _next_damping(self.damping, alpha)
            is_short = alpha >= MIN_GOOD_ALPHA and distance <= MAX_FINAL_STEP * inner(x, x) ** 0.5
            self.is_close = (is_short and not self._has_stiff_term()) or self.models >= self.max_models
            self.poor = self.poor + 1 if alpha < MIN_GOOD_ALPHA else 0
            if self.is_close or self.poor >= self.max_poor:
                return None
        if not (self.latest and alpha >= MIN_ACCURATE_ALPHA and self._predicts(*self.latest)):
            self.hierarchy.update(Csr(self._damped(self.hessian(x))), self.task.monitor)
        self.hierarchy.keep_once = True  # for the next model, or for the first steps of L-BFGS
        self.models, self.latest = self.models + 1, (x.copy(), g.copy())
        with np.errstate(all="ignore"):  # a model may be unbounded
            term = self.rank_one()
            target = self._minimizer(g) if term is None or not term[0] > 0 else self._with_rank_one(g, *term)
            step, size = target - x, max_abs(x) or 1.0
            if size < max_abs(step) < np.inf and not inner(step, self.hierarchy.matrix.dot(step)) > 0:
                # Without curvature its length means nothing, and f may overflow out there.
                return np.clip(x + size / max_abs(step) * step, self.task.lb, self.task.ub)
        return target

    def _has_stiff_term(self) -> bool:
        """Such a term defeats a projected search, since a step that a bound cuts changes its sum."""
        term = self.rank_one()
        return term is not None and term[0] * inner(term[1], term[1]) > max_abs(self.hierarchy.scale)

    def _predicts(self, earlier_x: Vector, earlier_g: Vector) -> bool:
        """Whether H gave the change in g, along the step and row by row, relative to the step's energy."""
        with np.errstate(all="ignore"):
            s, y = self.task.x - earlier_x, self.point.g - earlier_g
            error = y - (product := self.hierarchy.matrix.dot(s))
            if (term := self.rank_one()) is not None:
                error -= term[0] * inner(term[1], s) * term[1]
            error *= s != 0
            misfit = abs(inner(error, s)) + inner(error, error / self.hierarchy.scale)
            return misfit <= MAX_MISFIT * inner(product, s)

    def _minimizer(self, g: Vector) -> Vector:
        _, x, lb, ub, monitor, _ = self.task
        return correct(
            self.hierarchy, x, g, lb, ub, monitor, max(MAX_SOLVED_FRACTION * len(x), MAX_SMALL_SIZE)
        )

    def _with_rank_one(self, g: Vector, c: float, a: Vector) -> Vector:
        """The term adds ta to the gradient, where t = caᵀd for the step d. Regula falsi finds that t."""
        x = self.task.x

        def trial(t: float) -> tuple[float, float, Vector]:
            target = self._minimizer(g + t * a)
            return t, c * inner(a, target - x) - t, target

        near = far = trial(0.0)
        reach = min(inner(np.abs(g), np.abs(a)) / inner(a, a), abs(near[1]))
        for _ in range(MAX_RANK_ONE_TRIALS):
            if near[1] * far[1] < 0:
                new = trial(near[0] + (far[0] - near[0]) * near[1] / (near[1] - far[1]))
                near, far = (new, far) if new[1] * near[1] > 0 else (near, new)
                if abs(new[1]) <= RANK_ONE_ERROR * max(abs(near[1]), abs(far[1])):
                    break
            else:
                near, far, reach = far, trial(far[0] + np.copysign(reach, far[1])), 4 * reach
        share = near[1] / (near[1] - far[1]) if near[1] * far[1] < 0 else 1.0
        return np.clip(near[2] + share * (far[2] - near[2]), self.task.lb, self.task.ub)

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
