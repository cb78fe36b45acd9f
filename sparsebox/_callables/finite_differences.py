"""Gradients by finite differences that never leave the domain of the function."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from sparsebox._callables.noise import EPS, NOISE_MARGIN, Noise
from sparsebox._types import Mask, Vector

MIN_SIGNAL = 1e3  # a central step grows until f changes by this multiple of its noise; tuned
MAX_STEP = 1e-2  # or until it is this share of max(|x|, 1)
MIN_SIZE = 1e-5  # of |x|: a forward step then spans some hundreds of units in the last place
EDGE_SHARE = 1e-2  # of the distance to a constraint that ends the domain
MIN_SHORTENING = 1e-3  # of a step; a constraint that is nearer still is taken to be active
MAX_CHANGE = 1e-4  # of f, in a forward step; a larger one must be linear in the step
MAX_NONLINEARITY = 1e-2  # of that change
UNIT_FACTOR = 1e-3  # between the units that are tried
MAX_UNIT_TRIALS = 8
LONG_STEP = 1e6  # in forward steps, where one of those does not change f
MIN_UNIT = 1e-40
MAX_BEND = 1e-7  # the second difference of a central step, relative to f or to its fall
MAX_BEND_AT_BOUND = 1e-10  # where the slope changes noticeably as well, as that of x log x does
MAX_FALL = 1e4  # of f, relative to its value, that counts in its size
NO_ROOM = (
    "the constraints with keep_feasible=True leave no room for finite differences; "
    "pass jac, or state as equalities the rows that can only hold with equality"
)


class Differences:
    """Forward differences at first; three-point ones after `refine`, when the last digits are wanted."""

    def __init__(self, value: Callable[[Vector], float], noise: Noise) -> None:
        self.value, self.noise = value, noise
        self.start, self.domain, self.lb, self.ub = noise.start, noise.domain, noise.lb, noise.ub
        self.low, self.high = self.lb, self.ub  # the limits of each variable at the point being differenced
        self.three_point = False
        self.forward_step: Vector | None = None  # the caller's: absolute
        self.relative_step: Vector | None = None  # the caller's: relative to x
        self.units = noise.units
        self.first_changes: dict[tuple[int, float], float] = {}  # of f at the start, by variable and value
        self.first_value = np.nan
        self.has_found_units = False  # of some variable that starts at 0, and far from the guess
        self.steps = np.zeros(len(self.start))  # of the latest three-point gradient
        self.curvatures = np.zeros(len(self.start))  # that it showed along each variable, beyond the noise
        self.is_level = np.zeros(len(self.start), bool)  # f did not change on some side, or rose on none
        self.error = 0.0  # the noise in f at the latest gradient

    def refine(self) -> bool:
        was_forward, self.three_point = not self.three_point, True
        return was_forward

    def aside(self, x: Vector) -> Vector:
        """The gradient at a point off the method's path. It changes nothing that is known of the iterate."""
        other = Differences(self.value, Noise(self.start, self.domain))
        other.units[:], other.three_point = self.units, True
        return other.gradient(x, self.value(x))

    def find_units(self, x: Vector, f: float) -> None:
        """At the start. A variable that f cannot tell from 0 there does not show its unit, but f does."""
        self.first_value = f
        defaults, guesses = np.minimum(self.ub - self.lb, 1.0), self.units.copy()
        is_doubtful = (x == 0) | (self.units < UNIT_FACTOR * defaults)
        if self.forward_step is not None or not is_doubtful.any():
            return
        x, steps = x.copy(), self._shortest_steps(x)
        self.low, self.high = self.domain.limits(x)
        for i in np.flatnonzero(is_doubtful & (self.low < self.high)).tolist():
            step, growth = float(steps[i]), float(defaults[i] / self.units[i])
            if growth > 1 / UNIT_FACTOR and not self._is_felt(x, f, i, step):
                self.units[i] *= max(growth * self._unit_factor(x, f, i, growth * step), 1)
            elif x[i] == 0:
                factor = self._unit_factor(x, f, i, step)
                self.units[i], self.noise.is_idle[i] = (factor or 1.0) * self.units[i], not factor
        self.has_found_units = bool((self.units != guesses)[x == 0].any())

    def _unit_factor(self, x: Vector, f: float, i: int, step: float) -> float:
        """The factor that makes a step give a slope. It is 0 if the variable shows none."""
        if self._is_felt(x, f, i, step) or not math.isfinite(self._first_change(x, f, i, step)[1]):
            return self._shrinkage(x, f, i, *self._first_change(x, f, i, step))
        with suppress(OverflowError):  # where NumPy gives infinity, `math` raises
            h, change = self._first_change(x.copy(), f, i, LONG_STEP * step)
            if MIN_SIGNAL * EPS * abs(f) < abs(change) < MAX_CHANGE * abs(f):
                # Over the unit, neither f nor its slope may change much.
                bend = abs(4 * self._change(x, f, i, h / 2)[1] - 2 * change)
                steps = min(abs(f / change), abs(change) / (bend + EPS * abs(f)))
                return max(UNIT_FACTOR * EPS**0.5 * abs(h / step) * steps, 1.0)
        return 0.0

    def _first_change(self, x: Vector, f: float, i: int, length: float) -> tuple[float, float]:
        """As `_change`, toward the side with room. The first gradient uses it again."""
        above, below = self._room(x, i)
        step = length if above >= min(length, below) else -length
        h, change = self._change(x, f, i, step)
        self.first_changes[i, self._moved(x, i, step)] = change
        return h, change

    def _is_felt(self, x: Vector, f: float, i: int, length: float) -> bool:
        return abs(self._first_change(x, f, i, length)[1]) > MIN_SIGNAL * EPS * abs(f)

    def _shrinkage(self, x: Vector, f: float, i: int, h: float, change: float) -> float:
        """The factor that makes a step short enough to give a slope. It is 1 if none does."""
        for trial in range(MAX_UNIT_TRIALS):
            if change == 0:
                break
            if abs(change) <= MAX_CHANGE * abs(f):
                return UNIT_FACTOR ** (trial + 1) if trial else 1.0
            longer, (h, change) = change, self._change(x, f, i, UNIT_FACTOR * h)
            if abs(UNIT_FACTOR * longer - change) < MAX_NONLINEARITY * abs(change):
                return UNIT_FACTOR ** (trial + 1) if trial else 1.0
        return 1.0

    def gradient(self, x: Vector, f: float) -> Vector:
        """It also sets `noise.gradient`."""
        self.error = self.noise.value(x, f)
        with np.errstate(all="ignore"):
            steps, (low, high) = self._shortest_steps(x), self.domain.limits(x)
            if self.three_point:
                steps = self._shortened(steps, x, low, high)
            needed = np.minimum(2 * steps, (self.ub - self.lb) / 4)
            is_cramped = np.maximum(high - x, x - low) < needed
        g = self._derivatives(x, f, steps, (self.lb < self.ub) & ~is_cramped)
        self.first_changes.clear()
        return g + self._extrapolated(x, steps, needed, is_cramped) if is_cramped.any() else g

    def _derivatives(self, x: Vector, f: float, steps: Vector, wanted: Mask) -> Vector:
        x, g = x.copy(), np.zeros(len(x))
        self.low, self.high = self.domain.limits(x)
        derivative = self._three_point if self.three_point else self._forward
        for i in np.flatnonzero(wanted):
            g[i] = derivative(x, f, int(i), float(steps[i]))
        return g

    def _extrapolated(self, x: Vector, steps: Vector, needed: Vector, wanted: Mask) -> Vector:
        """Where constraints block a variable on both sides: from the derivatives at two points inside."""
        far = self.domain.point_with_room(x, 2 * needed)
        if far is None:
            raise ValueError(NO_ROOM)
        near_g, far_g = (self._derivatives(p, self.value(p), steps, wanted) for p in ((x + far) / 2, far))
        self.noise.gradient[wanted] *= 3
        return 2 * near_g - far_g

    def _shortest_steps(self, x: Vector) -> Vector:
        size = np.maximum(np.abs(x), self.units)
        if self.forward_step is not None and not self.three_point:
            return np.maximum(self.forward_step, 4 * EPS * size)
        if self.relative_step is not None:
            return np.maximum(self.relative_step, 4 * EPS) * size
        # An offset in x must not lengthen the step.
        size = np.clip(np.abs(x - self.start), np.maximum(MIN_SIZE * size, self.units), size)
        return np.minimum(EPS ** (1 / 3 if self.three_point else 1 / 2) * size, self.noise.widths)

    def _shortened(self, steps: Vector, x: Vector, low: Vector, high: Vector) -> Vector:
        """f may be singular where a constraint ends its domain, so a step stays well short of that."""
        distances = np.minimum(
            np.where(low > self.lb, x - low, np.inf), np.where(high < self.ub, high - x, np.inf)
        )
        shorter = EDGE_SHARE * distances
        return np.where(shorter > MIN_SHORTENING * steps, np.minimum(shorter, steps), steps)

    def _room(self, x: Vector, i: int) -> tuple[float, float]:
        """(above, below)"""
        return float(self.high[i]) - float(x[i]), float(x[i]) - float(self.low[i])

    def _moved(self, x: Vector, i: int, step: float) -> float:
        return min(max(float(x[i]) + step, float(self.low[i])), float(self.high[i]))

    def _change(self, x: Vector, f: float, i: int, step: float) -> tuple[float, float]:
        """(the step that the limits and rounding leave, the change in f)."""
        centre, moved = float(x[i]), self._moved(x, i, step)
        if (i, moved) in self.first_changes:
            return moved - centre, self.first_changes[i, moved]
        x[i] = moved
        change = self.value(x) - f if moved != centre else np.nan
        x[i] = centre
        return moved - centre, change

    def _forward(self, x: Vector, f: float, i: int, step: float) -> float:
        above, below = self._room(x, i)
        for signed in (step, -step) if above >= min(step, below) else (-step, step):
            h, change = self._change(x, f, i, signed)
            if self._overshoots(x, f, i, change) and (factor := self._shrinkage(x, f, i, h, change)) < 1:
                self.units[i] = max(factor * self.units[i], abs(x[i]))
                h, change = self._change(x, f, i, self._shortest_steps(x)[i] * np.sign(h))
            if math.isfinite(change):
                self.noise.gradient[i] = self.error / abs(h)
                self.is_level[i] = abs(change) <= NOISE_MARGIN * self.error
                return change / h
        return np.nan

    def _overshoots(self, x: Vector, f: float, i: int, change: float) -> bool:
        """Whether a step that only the unit has set may be too long. It may have had no effect before."""
        if self.first_changes or self.forward_step is not None or abs(x[i]) >= UNIT_FACTOR * self.units[i]:
            return False
        return not abs(change) <= MAX_CHANGE * self._size_of(f)

    def _size_of(self, f: float) -> float:
        """Its fall counts, since f may tend to 0. That from a very poor start must not excuse every step."""
        return max(abs(f), min(self.first_value - f, MAX_FALL * abs(f)))

    def _smaller_unit(self, x: Vector, i: int) -> float:
        """For a variable whose step was too long. 0 if its unit did not set that step."""
        size = abs(float(x[i]))
        least = max(min(size, abs(float(x[i]) - float(self.start[i]))), MIN_SIZE * size) or MIN_UNIT
        unit = max(float(self.units[i]) / 30, least)
        return unit if unit < self.units[i] / 2 and self.relative_step is None else 0.0

    def _three_point(self, x: Vector, f: float, i: int, shortest: float) -> float:
        above, below = self._room(x, i)
        longest = min(MAX_STEP * max(abs(float(x[i])), 1.0), max(above, below) / 2)
        remembered = min(float(self.steps[i]), float(self.noise.widths[i]), longest)
        step, wanted = max(shortest, remembered), MIN_SIGNAL * self.error
        while True:
            if min(above, below) > step:
                first, second = step, -step
            else:
                first = min(step, max(above, below) / 2) * (1 if above >= below else -1)
                second = 2 * first
            h1, change1 = self._change(x, f, i, first)
            h2, change2 = self._change(x, f, i, second)
            if h1 == h2 or not math.isfinite(change1 + change2):
                return self._forward(x, f, i, shortest * EPS ** (1 / 6))
            signal = abs(change1) + abs(change2)
            bend = abs(change1 - change2 * (h1 / h2))
            may_be_singular = h1 * h2 > 0 and bend > MAX_CHANGE * signal
            share = MAX_BEND_AT_BOUND if may_be_singular else MAX_BEND
            allowed = max(share * self._size_of(f), 100 * wanted)
            if bend > allowed > 0 and step == remembered > shortest:  # f has come to depend on the variable
                step, remembered = shortest, 0.0
                continue
            if bend > allowed > 0 and step == shortest and (unit := self._smaller_unit(x, i)):
                shortest = step = longest = step * unit / float(self.units[i])
                self.units[i] = unit
                continue
            if signal > wanted or not step < longest:
                # The error of truncation is that of a curvature which changes over this length.
                length = max(abs(float(x[i])), abs(float(x[i]) - float(self.start[i])), abs(h1) / UNIT_FACTOR)
                if self.noise.widths[i] < np.inf:  # the step then says nothing of it
                    length = max(length, float(self.units[i]))
                self.steps[i] = step / 10 if signal > 100 * wanted else step
                self.curvatures[i] = (
                    2 * (change1 / h1 - change2 / h2) / (h1 - h2) * (bend > NOISE_MARGIN * self.error)
                )
                self.is_level[i] = (
                    min(abs(change1), abs(change2), max(change1, change2)) <= NOISE_MARGIN * self.error
                )
                self.noise.gradient[i] = (self.error + EPS * signal + bend * abs(h1) / length) / abs(h1)
                return (change1 * (h2 / h1) - change2 * (h1 / h2)) / (h2 - h1)
            step = min(10 * step, longest)
