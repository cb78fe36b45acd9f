"""Samples a smooth function around the point where a method has stopped, to see if that is a minimizer."""

from functools import cached_property
from itertools import product

import numpy as np

from sparsebox._callables.evaluator import Evaluator
from sparsebox._callables.finite_differences import EPS
from sparsebox._core.box.optimality import bound_multipliers
from sparsebox._problem import clipped
from sparsebox._types import Vector

GROWN = 1e3  # x has left its start behind when it is this many times as large
SUSPECTS = 10  # variables that are tried one at a time


class SolutionChecks:
    """x has the value f and the gradient g, and the method set out from `start`."""

    def __init__(self, functions: Evaluator, start: Vector, x: Vector, f: float, g: Vector) -> None:
        self.functions, self.problem = functions, functions.problem
        self.start, self.x, self.f, self.g = start, x, f, g
        self.start_size, self.size = np.abs(start).max(initial=0), np.abs(x).max(initial=0)

    @cached_property
    def residual(self) -> Vector:
        return np.abs(self.g + bound_multipliers(self.x, self.g, self.problem.lb, self.problem.ub))

    def diverged(self, stalled: bool) -> bool:
        """Whether x followed a falling valley until rounding hid the slope; any test may pass out there.

        Then f still falls farther on, or the last digits of x change it by a part of all that was gained.
        """
        x, gain = self.x, abs(self.functions.first_value - self.f)
        if self.size <= GROWN * self.start_size or gain <= 1e3 * EPS * abs(self.f):
            return False
        if stalled and self._rise(0.01 * (x - self.start)) < -0.005 * gain:
            return True
        last_digits = 1e-12 * x * ((self.problem.lb < x) & (x < self.problem.ub))
        angles = np.arange(1, len(x) + 1)
        rises = [self._rise(last_digits * np.cos(k * angles)) for k in (1, 2) if last_digits.any()]
        return any(1e-4 * gain < abs(rise) < np.inf for rise in rises)

    def badly_scaled_variable(self) -> int | None:
        """A variable that alone can lower f by 1e-7 of itself, though its unit makes its slope look small.

        Its slope is much as it was at the start, and that comparison has no units.
        """
        assert self.functions.first_gradient is not None
        left = self.residual / (self.residual + np.abs(self.functions.first_gradient) + 1e-300)
        suspects = np.flatnonzero(left > 1e-6)
        suspects = suspects[np.argsort(-left[suspects])[:SUSPECTS]]
        return next((int(i) for i in suspects if self._falls_along(int(i), 1e-7 * abs(self.f))), None)

    def _falls_along(self, i: int, gain: float) -> bool:
        """The step grows only while f does not rise, so that f is never asked about a wild point."""
        downhill = -np.sign(self.g[i]) * (np.arange(len(self.x)) == i)
        longest = 2 * gain / float(self.residual[i])
        length = min(1e-5 * abs(float(self.x[i])) or 1e-20, 0.5 * longest)
        while 0 < length < longest < np.inf:
            length = min(100 * length, longest)
            rise = self._rise(length * downhill)
            if not -gain <= rise <= 1e-6 * gain:
                return bool(0 < -rise < 10 * length * self.residual[i])  # a steeper fall is noise
        return False

    def at_rounding_level(self, stalled: bool) -> bool:
        """Whether each residual is as small as a change in the ninth digit of x would make it.

        The gradient is sampled at a thousand times that distance. At a kink, or with a gradient that is
        wrong, it does not change by a thousand times the residual. Where the residual promises a change in f
        that would show, as along a very narrow valley, it takes the twelfth digit. So it does, from fewer
        samples, while the method could still go on.
        """
        x, residual, differences = self.x, self.residual, self.functions.differences
        share = 1e-3 if stalled and residual @ np.abs(x) <= 1e-4 * abs(self.f) else 1e-6
        sizes = np.maximum(np.abs(x), 1e-3 * (max(self.size, 1e-3 * self.start_size) or 1.0))
        if differences is None:
            samples = [(1e-6 * sizes, share)]
            if stalled and (unseen := 1e-20 * abs(self.f)) > residual @ sizes > 0:
                # Near 0, x has no digits to go by, but f has: this passes if r² ≤ 1e-26·|f|·curvature.
                samples.append((np.full(len(x), min(unseen / float(residual.sum()), 1.0)), 1e-6))
            return self._covered(residual, samples, 3 if stalled else 1)
        differences.gradient(x, self.f)  # for its noise; the latest one may have been taken elsewhere
        sizes, terms = np.maximum(sizes, differences.typical), max(abs(self.f), differences.noise_scale)
        samples = [(1e-6 * sizes, share), (1e-13 * sizes, 4)]  # the shortest steps show only more noise
        return self._covered(residual - differences.noise, samples, 3) and not any(
            self._on_a_ridge(1e-4 * sizes * direction, terms) for direction in self._directions(3)
        )

    def _covered(self, residual: Vector, samples: list[tuple[Vector, float]], tries: int) -> bool:
        """Whether each residual is within a share of the gradient's response to some (steps, share)."""
        allowed = np.zeros(len(residual))
        for direction, (steps, share), sign in product(self._directions(tries), samples, (1, -1)):
            allowed = np.maximum(allowed, share * self._response(sign * steps * direction))
            if (residual <= allowed).all():
                return True
        return False

    def _on_a_ridge(self, step: Vector, terms: float) -> bool:
        """Whether a kink runs through x across the axes. Differences can vanish there, short of a minimum."""
        step = step * (4 * np.abs(step) < np.minimum(self.x - self.problem.lb, self.problem.ub - self.x))
        bend = self._bend(step)
        if not 1e4 * EPS * terms < bend < np.inf or self._bend(4 * step) > 10 * bend:  # 16, if f is smooth
            return False
        axes = np.arange(len(step))
        return abs(sum(self._bend(step * (axes == i)) for i in np.flatnonzero(step)) - bend) > 0.01 * bend

    def _directions(self, count: int) -> Vector:
        return np.random.default_rng(0).standard_normal((count, len(self.x)))

    def _bend(self, step: Vector) -> float:
        return self._rise(step) + self._rise(-step)

    def _response(self, step: Vector) -> Vector:
        """The size of the change in the gradient; 0 where it is not finite."""
        nearby = self._moved(step)
        self.functions.value(nearby)
        change = np.abs(self.functions.gradient(nearby) - self.g)
        return np.where(np.isfinite(change), change, 0)

    def _moved(self, step: Vector) -> Vector:
        nearby = self.x + step
        return clipped(nearby, self.problem, nearby)

    def _rise(self, step: Vector) -> float:
        return self.functions.value(self._moved(step)) - self.f
