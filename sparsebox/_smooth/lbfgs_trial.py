"""Runs L-BFGS for as long as its forecast makes it cheaper than a method that uses the Hessian."""

import numpy as np

from sparsebox import _costs as costs
from sparsebox._callables.evaluator import Evaluator
from sparsebox._core.base.monitor import Stop
from sparsebox._core.base.reductions import inner
from sparsebox._methods.runner import MethodRunner
from sparsebox._planning.forecast import Forecast
from sparsebox._probing.probed_hessian import ProbedHessian
from sparsebox._smooth.given_hessian import GivenHessian
from sparsebox._types import Vector


class LbfgsTrial:
    """The forecast outlasts a run, since the one after a refusal of the final check starts near the end."""

    def __init__(
        self, plain: MethodRunner, functions: Evaluator, source: GivenHessian | ProbedHessian, expected: float
    ) -> None:
        """If the `expected` iterations are the cheaper, they are run whatever the forecast says."""
        self.granted = costs.RISK * expected if expected < source.least_cost else 0
        self.plain, self.functions, self.source, self.forecast = plain, functions, source, Forecast()
        self.risk = 1.0  # the factor by which poor models are expected to raise the other method's cost
        self.risk_expires = 0.0  # when so much has been spent

    def run(self) -> Stop:
        """RUNNING if the Hessian has become worth its cost."""
        forecast, point, x, resume = self.forecast, self.plain.point, self.plain.task.x, False
        while True:
            before, earlier = self.functions.nfev, (x.copy(), np.array(point.g))
            interval = max(costs.MIN_LBFGS_INTERVAL, costs.FORECAST_INTERVAL * forecast.spent)
            if (stop := self.plain.run(interval, resume)) != Stop.PAUSED:
                return stop
            forecast.note(self.functions.nfev - before, point.residual, point.f)
            resume = True
            if forecast.spent < self.granted:
                continue
            is_due = forecast.spent >= self.risk_expires
            if is_due and self.source.least_cost < forecast.affordable(costs.LBFGS_SHARE):
                self.risk = 1 + costs.NONLINEARITY_RISK * self._nonlinearity(*earlier) ** 2
                self.risk_expires = 2 * forecast.spent
            if self.source.is_below(forecast.affordable(costs.LBFGS_SHARE, self.risk), x):
                return Stop.RUNNING

    def _nonlinearity(self, earlier_x: Vector, earlier_g: Vector) -> float:
        """The second difference of the gradient since that point, over the first. It is at most 1."""
        _, x, lb, ub, *_ = self.plain.task
        g, is_free = np.asarray(self.plain.point.g), (lb < x) & (x < ub)
        with np.errstate(all="ignore"):
            middle = self.functions.probe(np.clip(x / 2 + earlier_x / 2, lb, ub))
            first, second = (g - earlier_g) * is_free, (g + earlier_g - 2 * middle) * is_free
            return float(np.fmin(np.sqrt(np.divide(inner(second, second), inner(first, first))), 1))
