"""Gradients by finite differences that never leave the box."""

from collections.abc import Callable

import numpy as np

from sparsebox._types import Vector

EPS = float(np.finfo(float).eps)
RESOLVED = 1e3  # a difference of this many rounding errors of f means something
NEARBY = 1e-3  # share of x within which the rounding of f stays as it was gauged


class Differences:
    """Forward differences at first; three-point ones after `refine`, when the last digits are wanted."""

    def __init__(self, value: Callable[[Vector], float], x0: Vector, lb: Vector, ub: Vector) -> None:
        self.value, self.lb, self.ub = value, lb, ub
        self.three_point = False
        self.forward_step: Vector | None = None  # the caller's: absolute
        self.relative_step: Vector | None = None  # the caller's: relative to x
        # The size below which a variable counts as small; the start and the box show its units.
        overall = np.abs(x0).max(initial=0) or 1.0
        self.typical = np.minimum(1.0, np.where(x0 != 0, np.abs(x0), np.minimum(overall, ub - lb)))
        self.noise = np.zeros(len(x0))  # the rounding error of the latest three-point gradient
        self.gauged: tuple[Vector, float] | None = None  # a point, and what `estimate_noise` found there
        self.noise_scale = 0.0  # that figure, while x is near the point

    def refine(self) -> bool:
        was_forward, self.three_point = not self.three_point, True
        return was_forward

    def estimate_noise(self, x: Vector, f: float) -> float:
        """The size of the terms that cancel inside f. They make it a staircase, and this finds one stair."""
        direction = self._sizes(x) * np.where(self.ub - x >= x - self.lb, 1, -1) * (2 + np.cos(range(len(x))))
        flat, moves, stair = -54, -14, 0.0  # f stays as it is for a step of 2**flat
        while moves - flat > 1:
            middle = (flat + moves) // 2
            change = abs(self.value(np.clip(x + 2.0**middle * direction, self.lb, self.ub)) - f)
            flat, moves, stair = (flat, middle, change) if change else (middle, moves, stair)
        is_rounding = stair < 1e-10 * max(1, abs(f))
        self.noise_scale = 4 * stair / EPS if is_rounding else 0.0  # a sum errs by several stairs
        self.gauged = x.copy(), self.noise_scale
        return self.noise_scale

    def _sizes(self, x: Vector) -> Vector:
        return np.maximum(np.abs(x), self.typical)

    def gradient(self, x: Vector, f: float) -> Vector:
        x, g, size = x.copy(), np.zeros(len(x)), self._sizes(x)
        if self.gauged is not None:
            self.noise_scale = self.gauged[1] if (np.abs(x - self.gauged[0]) <= NEARBY * size).all() else 0.0
        if self.forward_step is not None and not self.three_point:
            steps = np.maximum(self.forward_step, 4 * EPS * size)
        elif self.relative_step is not None:
            steps = np.maximum(self.relative_step, 4 * EPS) * size
        else:
            steps = EPS ** (1 / 3 if self.three_point else 1 / 2) * size
        derivative = self._three_point if self.three_point else self._forward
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
                return change / h
        return np.nan

    def _three_point(self, x: Vector, f: float, i: int, step: float) -> float:
        above, below = float(self.ub[i] - x[i]), float(x[i] - self.lb[i])
        longest = min(1e-2 * max(abs(float(x[i])), 1.0), max(above, below) / 2)
        rounding = EPS * max(abs(f), self.noise_scale)
        while True:
            if min(above, below) > step:
                first, second = step, -step
            else:
                first = min(step, max(above, below) / 2) * (1 if above >= below else -1)
                second = 2 * first
            h1, change1 = self._change(x, f, i, first)
            h2, change2 = self._change(x, f, i, second)
            if h1 == h2 or not np.isfinite(change1 + change2):
                return self._forward(x, f, i, step * EPS ** (1 / 6))
            if abs(change1) + abs(change2) > RESOLVED * rounding or step >= longest:
                self.noise[i] = 4 * rounding / abs(h1)
                return (change1 * (h2 / h1) - change2 * (h1 / h2)) / (h2 - h1)
            step = min(10 * step, longest)
