"""Gradients by finite differences that never leave the box."""

from collections.abc import Callable

import numpy as np

from sparsebox._callables.noise import EPS, Noise
from sparsebox._types import Vector

MIN_SIGNAL = 1e3  # a central step grows until f changes by this multiple of its noise; tuned
MAX_STEP = 1e-2  # or until it is this share of max(|x|, 1)
MIN_SIZE = 1e-5  # of |x|: a forward step then spans some hundreds of units in the last place


class Differences:
    """Forward differences at first; three-point ones after `refine`, when the last digits are wanted."""

    def __init__(self, value: Callable[[Vector], float], noise: Noise) -> None:
        self.value, self.noise = value, noise
        self.start, self.lb, self.ub = noise.start, noise.lb, noise.ub
        self.three_point = False
        self.forward_step: Vector | None = None  # the caller's: absolute
        self.relative_step: Vector | None = None  # the caller's: relative to x
        # The size below which a variable counts as small; the start and the box show its units.
        start = np.abs(self.start)
        overall = start.max(initial=0) or 1.0
        self.typical = np.minimum(1.0, np.where(start != 0, start, np.minimum(overall, self.ub - self.lb)))
        self.steps = np.zeros(len(start))  # of the latest three-point gradient
        self.error = 0.0  # the noise in f at the latest gradient

    def refine(self) -> bool:
        was_forward, self.three_point = not self.three_point, True
        return was_forward

    def gradient(self, x: Vector, f: float) -> Vector:
        """It also sets `noise.gradient`."""
        x, g, size = x.copy(), np.zeros(len(x)), np.maximum(np.abs(x), self.typical)
        if self.forward_step is not None and not self.three_point:
            steps = np.maximum(self.forward_step, 4 * EPS * size)
        elif self.relative_step is not None:
            steps = np.maximum(self.relative_step, 4 * EPS) * size
        else:  # an offset in x must not lengthen the step
            size = np.clip(np.abs(x - self.start), np.maximum(MIN_SIZE * size, self.typical), size)
            steps = (
                EPS ** (1 / 3) * np.minimum(size, np.abs(x).max() or 1.0)
                if self.three_point
                else EPS**0.5 * size
            )
        derivative = self._three_point if self.three_point else self._forward
        self.error = self.noise.value(x, f)
        for i in np.flatnonzero(self.lb < self.ub):
            g[i] = derivative(x, f, int(i), float(steps[i]))
        return g

    def _change(self, x: Vector, f: float, i: int, step: float) -> tuple[float, float]:
        """(the step that the box and rounding leave, the change in f)."""
        centre = float(x[i])
        x[i] = moved = min(max(centre + step, float(self.lb[i])), float(self.ub[i]))
        change = self.value(x) - f if moved != centre else np.nan
        x[i] = centre
        return moved - centre, change

    def _forward(self, x: Vector, f: float, i: int, step: float) -> float:
        above, below = self.ub[i] - x[i], x[i] - self.lb[i]
        for signed in (step, -step) if above >= min(step, below) else (-step, step):
            h, change = self._change(x, f, i, signed)
            if np.isfinite(change):
                self.noise.gradient[i] = self.error / abs(h)
                return change / h
        return np.nan

    def _three_point(self, x: Vector, f: float, i: int, shortest: float) -> float:
        above, below = float(self.ub[i] - x[i]), float(x[i] - self.lb[i])
        longest = min(MAX_STEP * max(abs(float(x[i])), 1.0), max(above, below) / 2)
        step, wanted = max(shortest, min(float(self.steps[i]), longest)), MIN_SIGNAL * self.error
        while True:
            if min(above, below) > step:
                first, second = step, -step
            else:
                first = min(step, max(above, below) / 2) * (1 if above >= below else -1)
                second = 2 * first
            h1, change1 = self._change(x, f, i, first)
            h2, change2 = self._change(x, f, i, second)
            if h1 == h2 or not np.isfinite(change1 + change2):
                return self._forward(x, f, i, shortest * EPS ** (1 / 6))
            signal = abs(change1) + abs(change2)
            if signal > wanted or step >= longest:
                self.steps[i] = step / 10 if signal > 100 * wanted else step
                self.noise.gradient[i] = (self.error + EPS * signal) / abs(h1)
                return (change1 * (h2 / h1) - change2 * (h1 / h2)) / (h2 - h1)
            step = min(10 * step, longest)
