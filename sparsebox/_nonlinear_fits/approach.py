"""The bounds of a step. While the cost falls fast, a variable takes two steps to reach a bound.

An amplitude that one long step puts on its bound of 0 would hide the parameters that it multiplies.
"""

import numpy as np

from sparsebox._core.nonlinear_fits.moves import step_box
from sparsebox._nonlinear_fits.iterate import Iterate
from sparsebox._nonlinear_fits.model import Step
from sparsebox._types import Mask, Vector

# Shares of the cost that a step removes. Both are tuned.
FAST_FALL = 0.1
SLOW_FALL = 1e-3  # of a damped step
TRIAL_STEPS = 6  # that the hidden parameters get, after a step has been refused


class Approach:
    def __init__(self, lb: Vector, ub: Vector) -> None:
        self.lb, self.ub, self.may_reach = lb, ub, (lb == -np.inf) & (ub == np.inf)
        self.has_refused, self.trial_steps = False, 0
        self.is_careful = not self.may_reach.all()

    def box(self, x: Vector) -> tuple[Vector, Vector]:
        """The lower and the upper bounds of a step from x."""
        self.lower, self.upper = step_box(x, self.lb, self.ub, self.may_reach.view(np.uint8))
        return self.lower, self.upper

    def note(self, step: Step, cost: float) -> None:
        """It has been taken, from a point with this cost."""
        if self.trial_steps:
            self.trial_steps -= 1
            if not self.trial_steps:
                self._end()
        elif self.is_careful and step.decrease > FAST_FALL * cost:
            self.may_reach |= self._stops_short(step)
        elif self.is_careful and (not step.is_damped or step.decrease < SLOW_FALL * cost):
            self._end()

    def refuses(self, earlier: Iterate, point: Iterate) -> bool:
        """Whether the bounds that this step has reached have taken all effect from other variables."""
        if self.has_refused and not self.trial_steps:
            return False
        if np.count_nonzero(point.lengths) >= np.count_nonzero(earlier.lengths):
            return False
        has_landed = (point.x != earlier.x) & ((point.x == self.lb) | (point.x == self.ub))
        if not (has_landed & self.may_reach).any():
            return False
        self.has_refused = self.is_careful = True
        self.trial_steps = self.trial_steps or TRIAL_STEPS
        self.may_reach &= ~has_landed
        return True

    def releases(self, step: Step) -> bool:
        """Whether it has held this step back. If so, it will not again."""
        has_held = self.is_careful and bool(self._stops_short(step).any())
        if has_held:
            self._end()
        return has_held

    def _stops_short(self, step: Step) -> Mask:
        return (
            ((step.change == self.lower) | (step.change == self.upper)) & (step.change != 0) & ~self.may_reach
        )

    def _end(self) -> None:
        self.may_reach[:], self.is_careful, self.trial_steps = True, False, 0
