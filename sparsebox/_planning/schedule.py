"""Runs an iteration in intervals, and says when another method has become the cheaper way to finish."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._monitor.observer import log
from sparsebox._planning.forecast import Forecast
from sparsebox._planning.iteration_cost import IterationCost

# All are tuned.
INTERVAL, MIN_INTERVAL, MIN_STEPS = 0.25, 1e4, 4  # between forecasts: of the cost so far; a cost; steps
# An early rate says little, so a share of another method's cost is spent before changing to it: the first if
# that was expected to be the cheaper, the second once this one has cost more than expected, else the third.
PROBE_SHARE, OVERRUN_SHARE, SPENT_SHARE = 0.06, 0.3, 0.5
MIN_LATE_STEPS = 20  # of a preconditioner that has taken over
EARLY_STEPS = 100  # they remove the errors that are easy, so a forecast counts up to twice until about then
RISK = 1.4  # an iteration's expected cost counts so much more than that of the interior-point method


class Alternative(Protocol):
    """Another method, which would start afresh."""

    def is_below(self, cost: float) -> bool: ...


class KnownCost(NamedTuple):
    """A `Alternative`."""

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
        min_steps: int = MIN_STEPS,
        surcharge: float = 0,
    ) -> None:
        """`surcharge` is the share of an iteration's whole cost that a check of its answer will add."""
        self.plan, self.monitor, self.interior, self.forecast = plan, monitor, interior, Forecast()
        self.min_steps, self.surcharge, self.wants_interior = min_steps, surcharge, False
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
            interval = max(max(MIN_INTERVAL, INTERVAL * forecast.spent) / step, self.min_steps)
            if (stop := run(math.ceil(min(interval, last - before)))) != Stop.PAUSED:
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
        if self.abandoned and self.forecast.spent < MIN_LATE_STEPS * current.step:
            return False  # its setup is paid for, and its first rates say little
        share = OVERRUN_SHARE if current.setup + spent > current.cost or self.abandoned else SPENT_SHARE
        remaining = (1 + self.surcharge) * self.forecast.remaining + self.surcharge * self.forecast.spent
        optimism = 1 + 1 / (1 + (self.forecast.spent / (EARLY_STEPS * current.step)) ** 2)
        probed = min(optimism * remaining, spent / PROBE_SHARE, RISK * current.cost)
        affordable = min(remaining, spent / share)
        for place, stage in enumerate(self.plan[1:], 1):
            if (cost := _takeover_cost(stage)) < affordable and not self._interior_is_below(cost):
                log(self.monitor, f"progress is poor: changing to preconditioner {stage.preconditioner}")
                del self.plan[:place]
                self.abandoned, self.forecast = spent + stage.setup, Forecast()
                return True
        self.wants_interior = self._interior_is_below(max(affordable, probed))
        if self.wants_interior:
            log(self.monitor, "progress is poor: changing to the interior-point method")
        return self.wants_interior

    def _interior_is_below(self, cost: float) -> bool:
        return self.interior is not None and self.interior.is_below(cost)


def _takeover_cost(stage: IterationCost) -> float:
    return RISK * (stage.setup + stage.step * max(stage.iterations, stage.late_iterations))
