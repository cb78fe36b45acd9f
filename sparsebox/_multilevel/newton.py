"""`multilevel` for a smooth function with a sparse Hessian, through its quadratic models."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sparsebox._core.base.monitor import Stop
from sparsebox._core.base.reductions import inner
from sparsebox._core.box.point import Face, Point
from sparsebox._core.methods.asa import Asa
from sparsebox._core.methods.model_search import ModelSearch
from sparsebox._core.methods.projected_lbfgs import ProjectedLbfgs
from sparsebox._core.objectives.objective import HessianOnly
from sparsebox._core.precond.permuted import Permuted
from sparsebox._core.precond.preconditioner import Preconditioner
from sparsebox._costs import MAX_SMALL_SIZE
from sparsebox._methods import preconditioners
from sparsebox._methods.runner import BoxTask, MethodRunner
from sparsebox._monitor.observer import log
from sparsebox._multilevel.model import QuadraticModel
from sparsebox._options import Options, thread_count
from sparsebox._types import Sparse, Vector

# α is the fraction of a model's step that the line search takes.
MAX_MODELS = 30
MIN_GOOD_ALPHA = 0.5  # a model with a smaller α is poor
MAX_FINAL_STEP = 0.005  # relative to ‖x‖; L-BFGS takes over after so short a step of a good model
MAX_DAMPED_ALPHA = 0.2  # up to here the model underestimates the curvature, and the damping rises
MIN_ACCURATE_ALPHA = 0.7  # from here on the damping falls twice as fast


class MultilevelNewton:
    """Newton steps on the models bring x close. L-BFGS with multigrid finishes, or P-ASA if `mu` is given."""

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
        self.task, self.point = task, shared.point
        name = "multigrid" if options.preconditioner_name == "auto" else options.preconditioner
        self.preconditioner = preconditioners.choose(name, task.H)
        may_reorder = self.preconditioner == "multigrid" and len(task.x) > MAX_SMALL_SIZE
        self.model = QuadraticModel(task, hessian, rank_one, thread_count(options), may_reorder)
        self.parts = task.objective, self._preconditioner(options), shared.test, task.monitor
        mu = options.parameters.get("mu")
        self.finish = ProjectedLbfgs(*self.parts) if mu is None else Asa(*self.parts, mu=mu)
        self.models, self.max_models = 0, max_models
        self.poor, self.max_poor = 0, np.inf  # models in a row
        self.has_step = False  # in the current search
        self.is_close = False

    def _preconditioner(self, options: Options) -> Preconditioner:
        model, x, face = self.model, self.task.x, Face(self.point)
        own = face
        if model.order is not None:
            own = Face(Point(x[model.order], model.lb, model.ub, None, thread_count(options)))
        hessians = HessianOnly(partial(model.kept_or_new_hessian, x), len(x))
        made = preconditioners.make(
            self.preconditioner, options, own, hessians, self.task.monitor, model.hierarchy
        )
        return made if model.order is None else Permuted(face, made, model.order)

    def run(self, budget: float = np.inf) -> Stop:
        last_iteration = self.task.monitor.nit + budget
        stop = Stop.RUNNING if self.is_close else self.search_models(budget)
        self.is_close = True  # a later run starts near the end
        return self.finish.run(last_iteration - self.task.monitor.nit) if stop == Stop.RUNNING else stop

    def search_models(self, budget: float = np.inf, max_poor: float = np.inf) -> Stop:
        """RUNNING once x `is_close`, or if the first model gives no step, or after so many poor ones."""
        log(self.task.monitor, f"multilevel with preconditioner {self.preconditioner}")
        self.has_step, self.max_poor = False, max_poor
        stop = ModelSearch(*self.parts, next_target=self._next_target).run(budget)
        self.is_close |= self.models > 1 and not self.poor  # a good model's successor has nothing to add
        return stop

    def _next_target(self, alpha: float, distance: float) -> Vector | None:
        """The next model's minimizer, given the last step's α and length."""
        model, x, g = self.model, self.task.x, np.asarray(self.point.g)
        holds = self.has_step and model.predicts(x, g)
        if self.has_step:
            is_good, is_short = alpha >= MIN_GOOD_ALPHA, distance <= MAX_FINAL_STEP * inner(x, x) ** 0.5
            if alpha <= MAX_DAMPED_ALPHA and not holds:  # as in the Levenberg–Marquardt method
                model.stiffen(x, g)
            else:
                model.damping /= 4 if alpha >= MIN_ACCURATE_ALPHA else 2
            self.poor = 0 if is_good or holds else self.poor + 1
            # If the model holds, a small α shows that its minimizer is no better than x.
            model.is_kept = is_short if is_good else holds
            # A stiff sum defeats a projected search, since a step that a bound cuts changes the sum.
            is_done = model.is_kept and not model.has_stiff_term()
            self.is_close = is_done or self.models >= self.max_models
            if self.is_close or self.poor >= self.max_poor:
                return None
        if not holds:
            model.renew(x)
        self.models, self.has_step = self.models + 1, True
        return model.minimizer(x, g)
