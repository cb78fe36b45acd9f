"""The final check of a smooth solve: f must not fall noticeably along lines through the point.

The slope along a line comes from the projected gradient, and the curvature from one more value of f. The
point passes if that parabola has its minimum within the noise of f, or within the last digits of x. At a kink
or with a wrong gradient f changes linearly instead, and the parabola promises a fall that never comes.
"""

import enum

import numpy as np

from sparsebox._caching import cached_property
from sparsebox._callables.evaluator import Evaluator
from sparsebox._callables.noise import EPS, MAX_FLOAT, NOISE_MARGIN
from sparsebox._core.base.reductions import max_abs
from sparsebox._core.box.stopping import SmoothTest, variable_scales
from sparsebox._core.objectives.objective import Callables
from sparsebox._core.verifier.optimality import bound_multipliers, optimality
from sparsebox._types import Mask, Vector
from sparsebox._verify.own_terms import OwnTerms, Slopes
from sparsebox._verify.plateau import find_edge, rays
from sparsebox._verify.saddle import SaddleSearch

# All are tuned, and relative to the scale of x or of f unless they say otherwise.
NEGLIGIBLE_FALL = 1e-9
NEGLIGIBLE_STEP = 1e-8  # if x has settled
ROUNDING_STEP = 1e-13  # otherwise; this one is relative to x itself
MAX_SLOPE = 1e-3  # more than this beyond the noise is the floor of a valley that goes on falling
FIRST_PROBE = 1e-3
PROBE_GROWTH = 30
DESCENT_GROWTH = 10  # of the probes off a saddle, or along a valley
MAX_VALLEY_STEP = 1e3  # a start on the floor of a valley leaves the scales tiny
MIN_STEEPENING = 1e-6  # of a slope over the first probe, relative to its largest value
CLEAR_SIGNAL = 100  # a probe is long enough when f changes by this multiple of what is negligible
LIMIT_SHARE = 0.1  # of what is allowed; a method that goes on aims at that
NEAR_LIMIT_SHARE = 0.5  # likewise, after a near miss
MAX_NEAR_MISS = 300  # times what is allowed; the method has not overlooked a variable with such a slope
MAX_FACES = 3  # on which a Newton direction is sought
MAX_LEVEL_VARIABLES = 10  # that are searched one at a time
RUNAWAY_GROWTH = 1e3  # of x
RUNAWAY_NOISE = 1e-2  # of the slope, relative to all that f has fallen


class Finding(enum.Enum):
    MINIMIZER = enum.auto()
    LOWER_POINT = enum.auto()
    NOT_STATIONARY = enum.auto()
    UNFINISHED = enum.auto()  # only the size of other variables, or of f, excuses some variable
    RUNAWAY = enum.auto()  # x followed a falling valley until rounding hid the slope


class FinalCheck:
    """Judges the point where a method has stopped. `lower` is the best point that it finds."""

    is_confined = False  # whether the method's steps are known to have kept to a subspace

    def __init__(
        self,
        functions: Evaluator,
        objective: Callables,
        test: SmoothTest,
        x: Vector,
        f: float,
        g: Vector,
        lb: Vector,
        ub: Vector,
    ) -> None:
        self.objective, self.functions, self.test = objective, functions, test
        self.x, self.f, self.g = np.array(x), f, np.array(g)
        self.lb, self.ub, self.start = lb, ub, np.asarray(test.start)
        self.scales = variable_scales(self.x, self.start)
        self.multipliers = bound_multipliers(self.x, self.g, self.lb, self.ub)
        self.lower, self.fall = self.x, 0.0
        self.bend = np.zeros(len(x))  # a direction of negative curvature, once one is found
        self.n = functions.problem.n  # x may have slack variables after these

    @property
    def negligible(self) -> float:
        return max(NEGLIGIBLE_FALL * self.test.f_scale(), self.test.f_noise())

    def optimality(self) -> float:
        return optimality(self.x, self.g, self.lb, self.ub)

    def judge(self, tol_met: bool) -> Finding:
        """Where the caller's tolerance is met, only a fall that the gradient does not explain counts."""
        with np.errstate(all="ignore"):
            passed = self._passes(tol_met) and np.isfinite(self.g).all()
            if self._ran_away():
                return Finding.RUNAWAY
            explained = -2 * float(self.g @ (self.lower - self.x)) if tol_met else 0.0
        if self.fall > self.negligible + max(explained, 0):
            return Finding.LOWER_POINT
        return Finding.MINIMIZER if tol_met or passed else Finding.NOT_STATIONARY

    def rests_on_noise(self) -> bool:
        """Whether the noise excuses so much that an estimate from another point will not do."""
        return self.test.f_noise() > max(
            MAX_SLOPE * (self.test.first_f - self.f), NEGLIGIBLE_FALL * abs(self.f)
        )

    def is_above_start(self) -> bool:
        """If so, `lower` is the best point so far."""
        if not self.f > self.test.first_f + self.test.f_noise():
            return False
        self.lower = self.functions.best[0]
        return True

    def is_near_miss(self) -> bool:
        """Whether some variable fails by its own terms, but so narrowly that the method need only go on."""
        with np.errstate(all="ignore"):
            if self._own_terms_hold or not self.own.hold_within_noise(MAX_NEAR_MISS):
                return False
            self._require_own_terms(NEAR_LIMIT_SHARE)
        self.test.stays_settled = True
        return True

    def is_unfinished(self) -> bool:
        """Whether some variable fails by its own terms."""
        with np.errstate(all="ignore"):
            if self._own_terms_hold:
                return False
            if self.objective.measure_noise(self.x, self.f) and self.own.hold_within_noise():
                return False
            self._require_own_terms(LIMIT_SHARE)
        return True

    @cached_property
    def _own_terms_hold(self) -> bool:
        return self.own.hold()

    def _require_own_terms(self, share: float) -> None:
        self.test.require(share * self._limits())
        self.lower = self.x

    def curvatures(self) -> Vector:
        """For a method that overlooks some variables."""
        with np.errstate(all="ignore"):
            return self.own.curvatures((self.lower - self.x)[: self.n])

    def _is_on_plateau(self) -> bool:
        if not np.count_nonzero(is_level := self._is_level()):
            return self.fall > self.negligible
        level, signs = np.flatnonzero(is_level), self._first_signs() * is_level
        if self._find_edges(signs) and 1 < len(level) <= MAX_LEVEL_VARIABLES:
            for i in level[self.own.is_faint()[level] | (self.functions.differences is not None)]:
                alone = signs * (np.arange(self.n) == i)
                if not self._find_edges(alone):  # it acts only in a product with another, of either sign
                    self._find_edges(signs - 2 * alone)
        return self.fall > self.negligible

    @cached_property
    def own(self) -> OwnTerms:
        n = self.n
        return OwnTerms(self.functions, self.test, self.x[:n], self.lb[:n], self.ub[:n], self._slopes())

    def _slopes(self) -> Slopes:
        largest = np.asarray(self.test.largest_gradient)
        return Slopes(self.f, self.g, largest, np.abs(self.g + self.multipliers), np.zeros(self.n))

    def _limits(self) -> Vector:
        return self.own.allowed()

    def _is_level(self) -> Mask:
        return self.own.is_level()

    def _first_signs(self) -> Vector:
        """Toward the start, or else to the side with more room."""
        x, back = self.own.x, self.start[: self.n] - self.own.x
        has_moved = np.abs(back) > ROUNDING_STEP * self.own.sizes
        return np.where(has_moved, np.sign(back), np.where(self.own.ub - x >= x - self.own.lb, 1.0, -1.0))

    def _find_edges(self, signs: Vector) -> bool:
        """Whether f changes along these signs, or against them."""
        x, lb, ub, d, changes = self.own.x, self.own.lb, self.own.ub, signs * self.own.sizes, False
        for side in (d * np.where(d > 0, x < ub, x > lb), -d * np.where(d < 0, x < ub, x > lb)):
            if side.any() and not self.fall > self.negligible:
                changes |= any(find_edge(r, self._rise_after, self.negligible) for r in rays(x, side, lb, ub))
        return changes

    def _rise_after(self, step: Vector) -> float:
        """For a step in the variables of f."""
        return self._probe(step)[1]

    def is_saddle(self) -> bool:
        """If so, `lower` lies along a direction of negative curvature."""
        with np.errstate(all="ignore"):
            if (d := self._saddle_search(self._saddle_scales()).direction()) is None:
                return False
            # Of the two signs, the first is the one that the bounds cut less.
            step = FIRST_PROBE * d
            up, down = (np.abs(np.clip(self.x + s, self.lb, self.ub) - self.x) for s in (step, -step))
            self.bend = d if np.nansum((up - down) / np.abs(d)) >= 0 else -d
            return self._descends(self.bend) or self._descends(-self.bend)

    def has_hidden_fall(self) -> bool:
        """After `is_saddle`. If so, `lower` lies beyond a plateau, or off a saddle that is faint beside f."""
        with np.errstate(all="ignore"):
            return self._is_on_plateau() or self._steepens(self.bend) or self.fall > self.negligible

    def falls_along_valley(self) -> bool:
        """Stiff walls, and the noise that they cause, can excuse a slope that is large beside f.

        So can an f that tends to 0. Otherwise a Newton direction decides, and `lower` lies along it.
        """
        own, unit, differences = self.own, self.test.f_scale(), self.functions.differences
        with np.errstate(all="ignore"):
            scales = own.scales if differences is None else np.maximum(own.scales, differences.units)
            hidden = np.sqrt(self.negligible * unit) * (1 if differences is None else NOISE_MARGIN)
            is_steep = own.residual @ scales > max(MAX_SLOPE * unit, hidden)
            if not is_steep or abs(self.f) < max(unit, self.negligible):
                return False
            scales = self._with_slacks(scales)
            for _ in range(MAX_FACES):  # a step that a bound cuts would run into a wall
                d = self._saddle_search(scales).newton_direction(self.g, unit)
                trial = self.x + FIRST_PROBE * d
                if not (is_cut := (trial < self.lb) | (trial > self.ub)).any():
                    break
                scales = scales * ~is_cut
            self._descends(d, MAX_VALLEY_STEP)
            if self.fall > NEGLIGIBLE_FALL * unit:
                self.functions.noise.confine(own.x, abs(self.f) + self.fall, self.curvatures())
                self.objective.measure_noise(self.x, self.f)
        return self.fall > self.negligible

    def _saddle_scales(self) -> Vector:
        """A variable that has hardly moved may still have far to go, so its scale is no guide."""
        unit, H = self.test.f_scale() or 1.0, self.functions.hessian(self.x)
        fall = max(unit, self.test.first_f - self.f)  # an f of 0 says nothing about the variables
        reach = np.minimum(self.functions.noise.units, fall / np.asarray(self.test.largest_gradient))
        if H is not None:
            lengths = np.sqrt(unit / np.abs(H.diagonal()))
            reach = np.where(lengths < np.inf, lengths, reach)
        return np.maximum(self.scales, reach)

    def _with_slacks(self, scales: Vector) -> Vector:
        return scales

    def _saddle_search(self, scales: Vector) -> SaddleSearch:
        scales = np.minimum(scales, self.ub - self.lb)
        is_held = (self.multipliers != 0) & self._has_slope(scales)
        return SaddleSearch(self.functions, self.x, scales * ~is_held, is_confined=self.is_confined)

    def _has_slope(self, scales: Vector) -> Mask:
        slopes = np.abs(self.g) - NOISE_MARGIN * np.asarray(self.test.gradient_noise)
        return slopes * scales > self.negligible

    def _descends(self, d: Vector, longest: float = 1.0) -> bool:
        """Lengthen the step for as long as f does not clearly rise.

        A Hessian leaves no doubt about the curvature, so a first step that rises was too long.
        """
        if not d.any():
            return False
        t, rise = FIRST_PROBE, self._probe(FIRST_PROBE * d)[1]
        while self.functions.problem.hess is not None and not rise <= self.negligible and t > ROUNDING_STEP:
            t /= PROBE_GROWTH
            rise = self._probe(t * d)[1]
        while rise <= self.negligible - self.fall and t < longest:
            t *= DESCENT_GROWTH
            rise = self._probe(t * d)[1]
        return self.fall > self.negligible

    def _steepens(self, d: Vector) -> bool:
        """The size of f may hide a fall that an exact gradient shows."""
        functions, own, n = self.functions, self.own, self.n
        if functions.differences is not None or not d[:n].any():
            return False
        trial, rise = self._probe(FIRST_PROBE * d / np.nanmax(np.abs(d[:n]) / own.sizes))
        step = trial - self.x
        if not abs(rise) <= self.negligible:
            return False
        fall = (own.g - functions.exact_gradient(trial[:n])) @ step[:n] - abs(self.g @ step)
        if not fall > MIN_STEEPENING * own.largest @ np.abs(step[:n]):
            return False
        self.objective.measure_noise(self.x, self.f)
        if not fall > NOISE_MARGIN * functions.noise.gradient @ np.abs(step[:n]):
            return False
        self.lower = trial
        return True

    def _passes(self, tol_met: bool) -> bool:
        passed = [self._search(direction) for direction in self._directions(tol_met)]
        return all(passed)

    def _steepest(self, projected_gradient: Vector) -> Vector:
        """Downhill, in units that make the largest gradient of each variable 1.

        That exposes a variable whose own unit made its slope look small.
        """
        largest = np.maximum(self.test.largest_gradient, np.abs(self.g))
        d = -projected_gradient / largest / largest
        return d if max_abs(d) < np.inf else np.nan_to_num(d)

    def _directions(self, tol_met: bool) -> list[Vector]:
        """The projected gradient and, unless x settled gradually, the way that x came.

        A valley goes on along that, and at a maximizer f curves down along it.
        """
        directions = [] if tol_met else [self._steepest(self.g + self.multipliers)]
        change = self.x - self.start
        if not change.any():
            change = (np.abs(self.x) if self.x.any() else 1.0) * np.cos(np.arange(len(change)))
        change *= (self.multipliers == 0) & (self.lb < self.ub)
        change *= -1 if self.g @ change > 0 else 1
        change[np.where(change > 0, self.x >= self.ub, self.x <= self.lb)] *= -1
        if self.test.abrupt if tol_met else not self.test.settled:
            directions.append(change)
        elif not tol_met:  # a variable may have landed on a maximizer while the others went on
            directions.append(change * (self.g == 0))
        return directions

    def _search(self, d: Vector) -> bool:
        """Whether x is the minimizer along d, to within what is negligible."""
        if not d.any():
            return True
        d = d / max_abs(d)
        weights, negligible = np.asarray(self.test.largest_gradient), self.negligible
        length = float(np.fmin(_ratio(self.scales, d), _ratio(weights * self.scales, weights * d))) or 1.0
        reach = self.test.f_scale() / (float(weights @ np.abs(d)) or np.inf)
        longest = min(max(length, 1.0, reach), MAX_FLOAT)
        t = FIRST_PROBE * length
        if not (0 < t < np.inf and np.isfinite(d).all()):  # the numbers have overflowed
            return False
        while True:
            trial, rise = self._probe(t * d)
            linear = float(self.g @ (trial - self.x))
            if not np.isfinite(rise):  # the edge of the domain is near
                if not t > ROUNDING_STEP * length:
                    return False
                t = longest = t / PROBE_GROWTH
                continue
            clear = rise > max(negligible, CLEAR_SIGNAL * min(abs(linear), negligible))
            if clear or t >= longest or self.fall > max(-rise, negligible):
                break
            if ((d == 0) | (trial == np.where(d > 0, self.ub, self.lb))).all():  # the bounds block the line
                break
            t = min(PROBE_GROWTH * t, longest)
        bend = rise - linear
        share = min(-linear / (2 * bend), 1.0) if bend > 0 else 1.0  # of t, to the parabola's minimum
        digits = ROUNDING_STEP * _ratio(self.x * (d != 0), d)
        noise = NOISE_MARGIN * np.asarray(self.test.gradient_noise) @ np.abs(trial - self.x)
        if linear >= -noise or share * t <= max(digits, NEGLIGIBLE_STEP * length * self.test.settled):
            return True
        return bool(-linear * share / 2 <= 4 * negligible and not self._is_in_valley())

    def _is_in_valley(self) -> bool:
        """Noise hides a slope of about the geometric mean of itself and the terms that cancel in f."""
        test, noise = self.test, self.test.f_noise()
        hidden = NOISE_MARGIN * np.sqrt(noise * min(abs(test.first_f - self.f), noise / EPS))
        if not test.excess_slope > max(MAX_SLOPE * test.f_scale(), hidden):
            return False
        return self.functions.differences is not None or not test.excess_slope <= self._rounding_slope

    @cached_property
    def _rounding_slope(self) -> float:
        """What the last digits of x leave of the slope, even if the gradient has no error."""
        return ROUNDING_STEP * float(self.own.gradient_changes(np.abs(self.own.x), 0) @ self.scales[: self.n])

    def _probe(self, step: Vector) -> tuple[Vector, float]:
        """(the point, the rise of f there)."""
        trial = np.minimum(np.maximum(self.x + step, self.lb), self.ub)
        rise = self.functions.value(trial) - self.f
        if self.fall < -rise < np.inf:
            self.lower, self.fall = trial, -rise
        return trial, rise

    def _ran_away(self) -> bool:
        if max_abs(self.x) <= RUNAWAY_GROWTH * (max_abs(self.start) or 1.0):
            return False
        if self.test.abrupt:  # rounding may have zeroed the gradient by chance
            self.objective.measure_noise(self.x, self.f)
        first, hidden = self.test.first_f, np.asarray(self.test.gradient_noise) * (self.multipliers == 0)
        return bool(hidden @ self.scales > RUNAWAY_NOISE * max(first - self.f, abs(first)))


def _ratio(a: Vector, b: Vector) -> float:
    return np.float64(max_abs(a)) / max_abs(b)
