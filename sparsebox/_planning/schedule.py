"""Runs an iteration in intervals, and says when another method has become the cheaper way to finish."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

from sparsebox import _costs as costs
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._monitor.observer import log
from sparsebox._planning.forecast import Forecast
from sparsebox._planning.iteration_cost import IterationCost


class Alternative(Protocol):
    """Another method, which would start afresh."""

    def is_below(self, cost: float) -> bool: ...


class KnownCost(NamedTuple):
    """An `Alternative`."""

    cost: float

    def is_below(self, cost: float) -> bool:
        return self.cost < cost


class Schedule:
    """`plan` lists the current one first. It is changed in place, for a later solve to start from."""

    def __init__(
        self,
        plan: list[IterationCost],
        monitor: Monitor,
        interior: Alternative | None,
        min_steps: int = costs.MIN_FORECAST_STEPS,
        check_share: float = 0,
    ) -> None:
        """`check_share` is the share of an iteration's whole cost that a check of its answer will add."""
        self.plan, self.monitor, self.interior, self.forecast = plan, monitor, interior, Forecast()
        self.min_steps, self.check_share, self.wants_interior = min_steps, check_share, False
        self.abandoned = 0.0  # the cost of the earlier preconditioners

    def iterate(
        self, run: Callable[[int], Stop], progress: Callable[[], tuple[float, float]], iterations: float
    ) -> Stop:
        """Call `run` for so many iterations in all. `progress` gives the residual and f.

        RUNNING means that the first of `plan` has changed, or that it `wants_interior`.
        """
        monitor, forecast, step = self.monitor, self.forecast, self.plan[0].step
        last = monitor.nit + iterations
        while (before := monitor.nit) < last:
            interval = max(costs.MIN_FORECAST_INTERVAL, costs.FORECAST_INTERVAL * forecast.spent) / step
            if (stop := run(math.ceil(min(max(interval, self.min_steps), last - before)))) != Stop.PAUSED:
                return stop
            forecast.note((monitor.nit - before) * step, *progress())
            if self._changes():
                return Stop.RUNNING
        return Stop.PAUSED

    def charge(self, steps: float) -> None:
        """Count other work, which cost as much as so many iterations."""
        self.forecast.spent += steps * self.plan[0].step

    def _changes(self) -> bool:
        current, spent = self.plan[0], self.abandoned + self.forecast.spent
        if self.abandoned and self.forecast.spent < costs.MIN_LATE_STEPS * current.step:
            return False  # its setup is paid for, and its first rates say little
        has_overrun = current.setup + spent > current.cost or self.abandoned
        share = costs.OVERRUN_SHARE if has_overrun else costs.SPENT_SHARE
        remaining = (1 + self.check_share) * self.forecast.remaining + self.check_share * self.forecast.spent
        optimism = 1 + 1 / (1 + (self.forecast.spent / (costs.EARLY_STEPS * current.step)) ** 2)
        probed = min(optimism * remaining, spent / costs.PROBE_SHARE, costs.RISK * current.cost)
        affordable = min(remaining, spent / share)
        for place, stage in enumerate(self.plan[1:], 1):
            if (cost := _takeover_cost(stage)) < affordable and not self.interior_is_below(cost):
                log(self.monitor, f"progress is poor: changing to preconditioner {stage.preconditioner}")
                del self.plan[:place]
                self.abandoned, self.forecast = spent + stage.setup, Forecast()
                return True
        self.wants_interior = self.interior_is_below(max(affordable, probed))
        if self.wants_interior:
            log(self.monitor, "progress is poor: changing to the interior-point method")
        return self.wants_interior

    def interior_is_below(self, cost: float) -> bool:
        return self.interior is not None and self.interior.is_below(cost)


def _takeover_cost(stage: IterationCost) -> float:
    return costs.RISK * (stage.setup + stage.step * max(stage.iterations, stage.late_iterations))
