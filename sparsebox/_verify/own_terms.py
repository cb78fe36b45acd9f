"""Each variable's slope, judged by its own terms.

The other tests compare with the size of f and of x, which a huge constant, cost or curvature elsewhere can
inflate. Here a slope must be no larger than the change that a negligible move of x makes in it.
"""

from typing import NamedTuple

import numpy as np

from sparsebox._callables.evaluator import Evaluator
from sparsebox._callables.noise import NOISE_MARGIN
from sparsebox._core.box.stopping import SmoothTest, variable_scales
from sparsebox._types import Mask, Vector

# All are tuned.
MOVE_SHARE = 0.5  # of the test's negligible move
MIN_SHARE = 1e-3  # of |x|, in the scale of a variable
MAX_SCALE = 30  # between that scale and its size, and between its change and that scale
MAX_SECANT = 1e-2  # of the scales
FADED = 1e-8  # of a slope, relative to its largest value
FAINT = 1e-12  # of a change in f, relative to the scale of f
PROBE = 1e-3  # of the scales
PROBE_SHARES = (1, 3e-2, 1e-3)  # of that, until f is finite; a fine mesh may fold over
MAX_PROBES = 2
MAX_DOUBT_PROBES = 4  # of a doubtful variable; among many, the terms of some cancel in two by chance


class Slopes(NamedTuple):
    """f at a point, and vectors with an entry for each of its variables."""

    value: float
    gradient: Vector
    largest: Vector  # its magnitude, at any iterate
    residual: Vector  # the magnitude of what the bounds and constraints leave of it
    terms: Vector  # that make up the residual, apart from those of the Hessian


class OwnTerms:
    def __init__(
        self, functions: Evaluator, test: SmoothTest, x: Vector, lb: Vector, ub: Vector, slopes: Slopes
    ) -> None:
        self.functions, self.test, self.x, self.lb, self.ub = functions, test, x, lb, ub
        self.f, self.g, self.largest, self.residual, self.terms = slopes
        self.sizes = np.maximum(np.abs(x), functions.noise.units)
        # Neither an offset nor a distant start may excuse a variable.
        start = np.asarray(test.start)[: len(x)]
        scales = np.maximum(variable_scales(x, start), MIN_SHARE * np.abs(x))
        # The barrier method's start may be far from the caller's, by a guess at the sizes.
        span = np.minimum(self.sizes, np.maximum(np.abs(x), np.abs(functions.noise.start)))
        self.scales = np.minimum(np.maximum(scales, np.abs(x - start) / MAX_SCALE), MAX_SCALE * span)
        self.accuracy = MOVE_SHARE * test.negligible_move

    def hold(self) -> bool:
        """Whether every variable passes. It takes a gradient only where the method's steps leave doubt."""
        for earlier in reversed(self.functions.recent):
            self._learn_from(*earlier)
            if not (is_doubtful := (self.residual > self.accuracy * self.terms) | self._has_faded()).any():
                return True
        if (changes := self.functions.likely_changes(self.scales)) is not None:
            self.terms = np.fmax(self.terms, changes)
            if self.hold_within_noise():
                return True
        for seed in range(MAX_DOUBT_PROBES if self.scales[is_doubtful].any() else 0):
            self.terms = np.fmax(self.terms, self.gradient_changes(self.scales, seed))
            if self.hold_within_noise():
                return True
        return self.hold_within_noise()

    def hold_within_noise(self, factor: float = 1) -> bool:
        noise = NOISE_MARGIN * np.asarray(self.test.gradient_noise)[: len(self.x)]
        return not (self.residual > factor * (self.allowed() + noise)).any()

    def allowed(self) -> Vector:
        """Along a tail such as that of exp(-x) the terms fade as fast as the slope."""
        return np.maximum(self.accuracy * self.terms, FADED * self.largest * self.is_faint())

    def is_faint(self) -> Mask:
        return (np.abs(self.g) + self.terms) * self.sizes <= FAINT * self.test.f_scale()

    def is_level(self) -> Mask:
        """Which variables may have no effect on f near x."""
        if self.functions.differences is not None:
            return self.functions.differences.is_level & (self.lb < self.ub)
        return ((self._has_faded() & self.is_faint()) | (self.largest == 0)) & (self.lb < self.ub)

    def curvatures(self, step: Vector) -> Vector:
        """A positive diagonal in place of the Hessian. The variables can move at least by this step."""
        unit = self.test.f_scale() or 1.0
        reach = np.fmin(self.sizes, unit / self.largest)
        lengths, changes = np.max([np.abs(self.x), np.abs(step), reach], axis=0), np.abs(self.g)
        for seed in range(MAX_PROBES):
            changes = np.fmax(changes, self.gradient_changes(lengths, seed))
        curvatures = np.where(changes > 0, changes, unit / lengths) / lengths
        return np.where((curvatures > 0) & (curvatures < np.inf), curvatures, 1.0)

    def _learn_from(self, x: Vector, f: float, g: Vector) -> None:
        """A long step says nothing of the curvature at its end, unless f is quadratic along it."""
        step, change = self.x - x, self.f - f
        if self.functions.differences is None and step.any():
            share = np.nanmax(np.abs(step) / self.scales)
            if share <= MAX_SECANT or abs((self.g + g) @ step / 2 - change) <= FADED * abs(change):
                self.terms = np.fmax(self.terms, np.abs(self.g - g) / share)

    def _has_faded(self) -> Mask:
        return np.abs(self.g) + self.terms <= FADED * self.largest

    def gradient_changes(self, lengths: Vector, seed: int) -> Vector:
        """An estimate of |H| lengths."""
        functions, x = self.functions, self.x
        if functions.differences is not None:
            return np.abs(functions.differences.curvatures) * lengths
        if (H := functions.hessian(x)) is not None:
            return abs(H) @ lengths
        shares = np.random.default_rng(seed).uniform(-0.5, 0.5, len(x))
        step = PROBE * lengths * (shares + np.copysign(0.5, shares))
        step *= 1 if functions.domain.contains(x + step) else -1
        step[np.where(step > 0, x >= self.ub, x <= self.lb)] *= -1
        for share in PROBE_SHARES:
            changes = np.abs(functions.exact_gradient(np.clip(x + share * step, self.lb, self.ub)) - self.g)
            if not np.isnan(changes).all():
                break
        return changes / (share * PROBE)
