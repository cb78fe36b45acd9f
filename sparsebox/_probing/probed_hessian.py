"""A Hessian from differences, and what a solve with it is expected to cost, in iterations of L-BFGS."""

import math

from sparsebox import _costs as costs
from sparsebox._callables.evaluator import Evaluator
from sparsebox._monitor.observer import log
from sparsebox._options import Options
from sparsebox._probing.estimator import HessianEstimator, Sparsity
from sparsebox._probing.products import NoEstimate
from sparsebox._types import Sparse, Vector


class ProbedHessian:
    call_cost = 0.0  # its evaluations are counted

    def __init__(self, functions: Evaluator, sparsity: Sparsity) -> None:
        self.functions, self.sparsity = functions, sparsity
        self.estimator = HessianEstimator(functions, sparsity)
        functions.try_estimate = self._try_estimate

    def _try_estimate(self, x: Vector) -> Sparse | None:
        try:
            return self.estimator.at(x)
        except NoEstimate:
            return None

    @property
    def least_cost(self) -> float:
        if self.sparsity.pattern is not None:
            return _multilevel_cost(self.sparsity.colouring.count)
        return _multilevel_cost(costs.MIN_COLOURS) + costs.MIN_SEARCH_COST

    def is_below(self, cost: float, x: Vector) -> bool:
        """It takes a few gradients to find out more, for as long as the answer may be yes."""
        estimator = self.estimator
        if self.sparsity.pattern is not None or self.least_cost >= cost:
            return self.least_cost < cost
        survey = estimator.look(x)
        solve = _multilevel_cost(math.ceil(costs.COLOURS_PER_ENTRY * survey.row_length))
        if solve + estimator.search_calls(survey) >= cost:
            return False
        estimator.measure_accuracy(survey.x)
        return solve + estimator.search_calls(survey) < cost

    def first(self, x: Vector) -> Sparse:
        if not self.functions.has_value:
            self.functions.look_ahead(x)
        H = self.estimator.at(x)
        self.functions.estimate = self.estimator.at
        log(self.functions.monitor, f"the Hessian takes {self.sparsity.colouring.count} differences")
        return H

    def rank_one(self) -> tuple[float, Vector] | None:
        return self.estimator.rank_one


def probed_hessian(
    functions: Evaluator, options: Options, sparsity: Sparsity, is_auto: bool = True
) -> ProbedHessian | None:
    """None unless the gradient is exact, and the caller asks for a Hessian or `auto` has a large problem."""
    is_asked = options.method == "multilevel" or "hess_sparsity" in options.parameters
    is_wanted = is_asked or (is_auto and functions.problem.n > costs.MAX_SMALL_SIZE)
    return ProbedHessian(functions, sparsity) if is_wanted and functions.differences is None else None


def _multilevel_cost(colours: int) -> float:
    return costs.NEWTON_COST + costs.MULTILEVEL_HESSIANS * colours
