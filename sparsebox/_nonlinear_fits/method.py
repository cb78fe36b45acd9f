"""The Levenberg–Marquardt method, with the bounds and the constraints in its subproblem.

The trust region and its scaling follow J. J. Moré (1978), "The Levenberg–Marquardt algorithm: implementation
and theory". A step that disappoints is corrected for the curvature that it has shown, much as by the geodesic
acceleration of M. K. Transtrum and J. P. Sethna (2012), "Improvements to the Levenberg–Marquardt algorithm
for nonlinear least-squares minimization".
"""

from typing import NamedTuple, Protocol

import numpy as np

from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.box.stopping import SmoothTest, variable_scales
from sparsebox._core.nonlinear_fits.moves import largest_slope, moved, scales_of, spread_of
from sparsebox._fits.fit import norm
from sparsebox._monitor.observer import show_fields
from sparsebox._nonlinear_fits.approach import Approach
from sparsebox._nonlinear_fits.functions import FitEvaluator
from sparsebox._nonlinear_fits.iterate import Iterate
from sparsebox._nonlinear_fits.model import GOOD_RATIO, POOR_RATIO, Model, Step
from sparsebox._types import Vector
from sparsebox._verify.final_check import NEGLIGIBLE_FALL, RUNAWAY_GROWTH, FinalCheck
from sparsebox._verify.own_terms import MIN_SHARE

# All are tuned. A ratio is that of the actual decrease to the predicted one.
MIN_RATIO = 1e-4  # of a step that is taken
MIN_CURVATURE_SHARE = 0.1  # of a step's shortfall, that the curvature of the residuals must explain
MAX_CORRECTION = 0.5  # relative to the step
MIN_WEIGHT = 1e-4  # of a residual in the model, relative to that of iterative reweighting
WEIGHT_FACTOR = 5  # on that, after a step

FIRST_PATIENCE = 8  # damped steps before full ones are tried; it doubles when they fail
MAX_COUNTED_RATIO = 0.99  # of those damped steps; a better one shows that the region is still growing
MAX_FULL_STEPS = 10

MAX_REJECTIONS = 4  # in a row; then noise may have spoilt the differences
FAINT_DECREASE = 1e-4  # of the cost; faint entries that a pattern lacks may spoil such a step

# Relative to the scale of the cost, times the test's negligible move, which is 1e-4 with many variables.
SMALL_DECREASE = 1e-6  # it ends the method if no variable moves by more than is negligible
NEGLIGIBLE_DECREASE = 1e-8  # whatever the step
MAX_CONTRACTION = 0.9  # of a decrease that noise hides, from one step to the next
MAX_IDLE_STEPS = 50
MAX_WAY = 1e3  # of a variable, relative to the change in it that would match the terms of the residuals
MAX_SCALE_SPREAD = 1e3  # of the columns in their scales, at the last point
LARGE_FALL = 1e-3  # of the cost
MAX_HIDDEN_FALL = 1e-6  # of the cost, after x has grown


class Judge(Protocol):
    """Follows the iterates, for the sake of the final check."""

    test: SmoothTest

    def show(self, point: Iterate, y: Vector) -> None: ...

    def final_check(self) -> FinalCheck: ...


class Trial(NamedTuple):
    x: Vector
    residuals: Vector
    cost: float


class LevenbergMarquardt:
    # The model at the latest point.
    roots: Vector
    b: Vector
    scales: Vector

    def __init__(
        self, functions: FitEvaluator, first: Iterate, model: Model, judge: Judge, monitor: Monitor
    ) -> None:
        self.functions, self.fit, self.problem = functions, functions.fit, functions.fit.residuals.problem
        self.model, self.judge, self.test, self.monitor = model, judge, judge.test, monitor
        self.start, self.y, self.lengths = first.x, np.zeros(self.problem.m), np.zeros(len(first.x))
        self.approach, self.tolerances = Approach(self.problem.lb, self.problem.ub), self.problem.tolerances
        self.least_weight = 1.0  # at first the model lies above a robust loss
        self.is_strict = self.tolerances.are_given  # whether it goes on for as long as noise allows
        self.met: list[str] = []  # the caller's tolerances that have ended it
        self.is_blind = False  # whether it has stopped though its model did not resolve every direction
        self.was_confined = False  # whether dependent columns have kept a step to a subspace
        self.damped_steps, self.patience = 0, FIRST_PATIENCE
        self.last_large_fall = Trial(first.x, first.residuals, first.cost)
        self._take(first)

    def run(self) -> Stop:
        """PAUSED if it has met a tolerance of the caller's."""
        self.has_failed = False  # whether a poor step has shrunk the region, and no good one has followed
        self.rejections, self.promised = 0, np.inf  # the steps in a row, and the decrease of the last one
        self.last_progress, self.idle_steps = np.inf, 0
        while not (self.met or self.monitor.limit == Stop.CALLBACK):
            if (step := self.model.step(self.b, *self.approach.box(self.point.x))) is None:
                return self.monitor.limit or Stop.STALLED
            self.y, self.was_confined = step.y, self.was_confined or step.is_truncated
            self.judge.show(self.point, step.y)
            if self._meets_gtol():
                self.met.append("gtol")
            elif self._has_stagnated():
                return self._ended(Stop.STALLED, step)
            elif (is_negligible := self._is_negligible(step)) or self._is_hidden():
                if not self._sees_further(step, is_negligible):
                    return self._ended(
                        Stop.CONVERGED if is_negligible and not step.is_damped else Stop.STALLED, step
                    )
            elif self.monitor.within_limits():
                self._learn(step, self._try(step))
            else:
                break
        return self.monitor.limit or Stop.PAUSED

    def final_check(self) -> FinalCheck:
        check = self.judge.final_check()
        check.is_confined = self.was_confined
        return check

    def move_to(self, x: Vector) -> None:
        """Where the final check has refused a point. Any slack variables are ignored."""
        x = x[: self.problem.n]
        if np.array_equal(x, self.point.x):
            self.is_strict = True
        elif (point := self.fit.iterate(x, self.fit.residuals_at(x), self.fit.cost(x))).is_finite:
            self.model.widen()
            self._take(point)
        self.judge.show(self.point, self.y)
        self.test.restart()

    def sharpen(self) -> bool:
        """Find more accurate differences, if there are any."""
        differences = self.fit.differences
        if differences is None or differences.scheme == "cs":
            return False
        has_changed = differences.refine() or (not self._is_hidden() and self.functions.adapt_to_noise())
        return has_changed and self._difference_again()

    def has_run_away(self) -> bool:
        """Whether x went on growing while the cost hardly fell, until rounding hid the slope."""
        if not self.is_blind:
            return False
        point, start = self.point, self.start
        least = np.maximum(RUNAWAY_GROWTH * (abs(start) + (start == 0)), 2 * abs(self.last_large_fall.x))
        if not (abs(point.x) > least).any():
            return False
        hidden = float(self.functions.noise.gradient @ abs(point.x - self.last_large_fall.x))
        return hidden / MAX_HIDDEN_FALL > point.cost > self.test.f_noise()

    def gradient(self) -> Vector:
        """Of the Lagrangian."""
        return self.point.gradient + self.y @ self.problem.A if len(self.y) else self.point.gradient

    def optimality(self, allowances: Vector | None = None) -> float:
        """The largest entry of the projected gradient, beyond its allowance if there are any."""
        x, lb, ub = self.point.x, self.problem.lb, self.problem.ub
        return largest_slope(x, self.gradient(), lb, ub, 0 * x if allowances is None else allowances)

    # One iteration.

    def _try(self, step: Step) -> float:
        """Take the step if it lowers the cost. Returns its ratio."""
        point, trial = self.point, self._trial(self.point, step)
        if step.decrease < 0:  # it pays for meeting the constraints
            ratio = 1.0 if trial.cost < np.inf else -np.inf
        elif -np.inf < (ratio := self._ratio(step, trial)) < GOOD_RATIO:
            trial = self._corrected(step, trial)
            ratio = self._ratio(step, trial)
        new = self.fit.iterate(*trial) if ratio > MIN_RATIO else None
        if new is not None and self.approach.refuses(point, new):
            return ratio
        if new is not None and not new.is_finite:
            new, ratio = None, -np.inf
        self.model.adapt(ratio, step)
        if self.tolerances.are_given and ratio > -np.inf:
            fall = abs(trial.cost / point.cost - 1) if ratio > POOR_RATIO and point.cost else np.inf
            self.met = self.tolerances.met_by_step(point.x, trial.x - point.x, self.scales, fall)
        factor = 1 / WEIGHT_FACTOR if ratio > GOOD_RATIO else WEIGHT_FACTOR
        self.least_weight = min(max(factor * self.least_weight, MIN_WEIGHT), 1.0)
        if new is not None:
            self.approach.note(step, point.cost)
            self._advance(new)
        return ratio

    def _trial(self, point: Iterate, step: Step) -> Trial:
        if (x := moved(point.x, step.change, self.problem.lb, self.problem.ub)) is None:
            return Trial(point.x, point.residuals, np.inf)
        residuals = self.fit.residuals_at(x)
        return Trial(x, residuals, self.fit.loss.cost(residuals))

    def _ratio(self, step: Step, trial: Trial) -> float:
        noise = self.test.f_noise()
        return (self.point.cost - trial.cost + noise) / (step.decrease + noise)

    def _corrected(self, step: Step, trial: Trial) -> Trial:
        """The model's minimizer once it knows the residuals at the trial point, if that is better."""
        point, shortfall = self.point, step.decrease - (self.point.cost - trial.cost)
        unexplained = self.roots * (trial.residuals - point.residuals - point.J @ step.change)
        if not MIN_CURVATURE_SHARE * shortfall < 0.5 * (unexplained @ unexplained) < np.inf:
            return trial
        if (better := self.model.step(self.b + unexplained, *self.approach.box(point.x))) is None:
            return trial
        correction, length = (norm(self.scales * p) for p in (better.change - step.change, step.change))
        if not 0 < correction <= MAX_CORRECTION * length:
            return trial
        return min(trial, self._trial(point, better), key=lambda one: one.cost)

    def _advance(self, point: Iterate) -> None:
        self._take(point)
        if point.cost < (1 - LARGE_FALL) * self.last_large_fall.cost:
            self.last_large_fall = Trial(point.x, point.residuals, point.cost)
        show_fields(self.monitor, fun=point.residuals, cost=point.cost, nfev=self.fit.residuals.nfev)
        self.monitor.report(point.x, point.cost, self.optimality() if self.monitor.observed else 0, "step")

    def _take(self, point: Iterate, is_last: bool = False) -> None:
        """The last point is judged in the scales that its own Jacobian gives."""
        self.point, lengths = point, point.weighted_lengths
        self.functions.move_to(point)
        if is_last:
            self.lengths, self.scales = lengths.copy(), np.where(lengths > 0, lengths, self.scales)
        elif self.problem.x_scale is None:
            self.scales = scales_of(self.lengths, lengths, point.x, self.start, self.model.guessed_size)
        else:
            self.scales = 1 / self.problem.x_scale
        self.roots, self.b = point.weighted(self.least_weight)
        self.model.load(point, self.roots, self.scales)

    # What a series of steps shows.

    def _learn(self, step: Step, ratio: float) -> None:
        self.has_failed = not ratio >= POOR_RATIO or (self.has_failed and ratio <= GOOD_RATIO)
        self.promised, self.rejections = step.decrease, 0 if ratio > MIN_RATIO else self.rejections + 1
        if self.met or self.monitor.limit:
            return
        if not ratio >= POOR_RATIO and self._improves_differences(step):
            self._difference_again()
        self.damped_steps = self.damped_steps + (ratio < MAX_COUNTED_RATIO) if step.is_damped else 0
        if self.damped_steps == self.patience:
            self.damped_steps, self.patience = 0, self.patience * (1 if self._try_full_steps() else 2)

    def _improves_differences(self, step: Step) -> bool:
        """If they may be to blame for this poor step."""
        differences, point = self.fit.differences, self.point
        if differences is None:
            return False
        if self.rejections == MAX_REJECTIONS and self.functions.adapt_to_noise():
            return True
        if step.decrease < FAINT_DECREASE * point.cost and differences.finds_faint_entries(point):
            return True
        return norm(step.change * point.errors[1]) > step.decrease and differences.refine()

    def _difference_again(self) -> bool:
        point, self.has_failed = self.point, False
        if (sharper := self.fit.iterate(point.x, point.residuals, point.cost)).is_finite:
            self._take(sharper)
        return sharper.is_finite

    def _try_full_steps(self) -> bool:
        """Follow Gauss–Newton steps for as long as they shorten, though the cost may rise on the way.

        They cut across a curved valley. As in the watchdog technique, they count only if they end lower.
        """
        origin = point = self.point
        longest = norm(self.scales * np.maximum(abs(origin.x), abs(self.start)))
        for _ in range(MAX_FULL_STEPS):
            roots, b = point.weighted(self.least_weight)
            self.model.load(point, roots, self.scales)
            step = self.model.step(b, self.problem.lb - point.x, self.problem.ub - point.x, is_full=True)
            if step is None or not (length := norm(self.scales * step.change)) < longest:
                break
            trial, longest = self._trial(point, step), length
            if not (trial.cost < np.inf and (point := self.fit.iterate(*trial)).is_finite):
                break
            if point.cost < origin.cost - self.test.f_noise():
                self._advance(point)
                return True
        self.model.load(origin, self.roots, self.scales)
        return False

    # When to stop.

    def _meets_gtol(self) -> bool:
        point, tolerances = self.point, self.tolerances
        return tolerances.gtol > 0 and not self.optimality(
            tolerances.gradient_limits(point.lengths, point.residuals)
        )

    def _is_negligible(self, step: Step) -> bool:
        x, test, size = self.point.x, self.test, abs(step.decrease)
        if step.decrease < 0 and not self.promised > 0:  # the last step has met the constraints already
            return True
        # The model sees below the noise of the cost, for as long as its steps keep shrinking.
        if not size > test.f_noise() and (
            step.is_damped
            or not 0 < size < MAX_CONTRACTION * self.promised
            or size <= (self.fit.residuals.precision * norm(self.point.terms)) ** 2
        ):
            return True
        share = size / (test.f_scale() or self.point.cost or size) / test.negligible_move
        if share > SMALL_DECREASE or self.is_strict:
            return False
        scales = np.maximum(variable_scales(x, self.start), MIN_SHARE * np.abs(x))
        return share <= NEGLIGIBLE_DECREASE or not (abs(step.change) > test.negligible_move * scales).any()

    def _has_stagnated(self) -> bool:
        """As at a kink, where steps may go on gaining next to nothing."""
        if self.point.cost < self.last_progress - NEGLIGIBLE_FALL * self.test.f_scale():
            self.last_progress, self.idle_steps = self.point.cost, 0
        self.idle_steps += 1
        return self.idle_steps > MAX_IDLE_STEPS

    def _noise_has_fallen(self) -> bool:
        assumed = self.fit.residuals.precision
        return self.functions.adapt_to_noise() and self.fit.residuals.precision < assumed

    def _ended(self, stop: Stop, step: Step) -> Stop:
        self.is_blind = step.is_truncated or stop != Stop.CONVERGED
        # The final check takes a thousandth of a variable's way as its least scale, which may dwarf it.
        point, start = self.point, np.asarray(self.test.start)[: self.problem.n]
        longest = MAX_WAY * point.sums[3] / point.lengths
        if (is_far := (abs(start - point.x) > longest) & (longest > 0)).any():
            np.copyto(start, point.x + np.copysign(longest, start - point.x), where=is_far)
        return stop

    def _is_hidden(self) -> bool:
        """Whether the errors of the differences may explain the whole projected gradient."""
        return self.fit.differences is not None and not self.optimality(self.point.errors[1])

    def _sees_further(self, step: Step, is_negligible: bool) -> bool:
        """For a step that is not worth trying. True if something that may have held it back is removed."""
        differences = self.fit.differences
        if self.approach.releases(step):
            return True
        if spread_of(self.point.weighted_lengths, self.scales) > MAX_SCALE_SPREAD:
            self._take(self.point, is_last=True)  # rounding, or the least damping, may hide a short column
            return True
        if step.is_damped and not (self.has_failed or self._is_hidden()) and self.model.widen():
            return True
        if self.fit.residuals.precision > self.fit.residuals.type_precision and self._noise_has_fallen():
            return differences is None or self._difference_again()
        if differences is None:
            return False
        if differences.finds_faint_entries(self.point):
            return self._difference_again()
        if step.is_damped or not is_negligible:
            return self.sharpen()
        return step.is_truncated and differences.refine() and self._difference_again()
