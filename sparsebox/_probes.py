"""Samples a smooth function around the point where a method has stopped, to see if that is a minimizer."""

from itertools import product

import numpy as np

from sparsebox._core.optimality import bound_multipliers
from sparsebox._differences import EPS
from sparsebox._functions import Functions
from sparsebox._problem import clipped
from sparsebox._types import Vector

GROWN = 1e3  # x has left its start behind when it is this many times as large


class Probes:
    """x has the value f and the gradient g, and the method set out from `start`."""

    def __init__(self, functions: Functions, start: Vector, x: Vector, f: float, g: Vector) -> None:
        self.functions, self.problem = functions, functions.problem
        self.start, self.x, self.f, self.g = start, x, f, g
        self.start_size, self.size = np.abs(start).max(initial=0), np.abs(x).max(initial=0)

    def ran_away(self, stalled: bool) -> bool:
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

    def at_rounding_level(self, stalled: bool) -> bool:
        """Whether each residual is as small as a change in the ninth digit of x would make it.

        The gradient is sampled at a thousand times that distance. At a kink, or with a gradient that is
        wrong, it does not change by a thousand times the residual. Where the residual promises a change in f
        that would show, as along a very narrow valley, it takes the twelfth digit. So it does, from fewer
        samples, while the method could still go on.
        """
        x, g, differences = self.x, self.g, self.functions.differences
        residual = np.abs(g + bound_multipliers(x, g, self.problem.lb, self.problem.ub))
        share = 1e-3 if stalled and residual @ np.abs(x) <= 1e-4 * abs(self.f) else 1e-6
        noise = np.zeros(len(x)) if differences is None else differences.noise.copy()
        sizes = np.maximum(np.abs(x), 1e-3 * (max(self.size, 1e-3 * self.start_size) or 1.0))
        samples = [(1e-6 * sizes, share)]  # (steps, the share of the response that counts as rounding)
        if differences is not None:
            # Terms that cancel inside f add to the noise of differences, which the shortest steps show.
            sizes = np.maximum(sizes, differences.typical)
            samples = [(1e-6 * sizes, share), (1e-13 * sizes, 4)]
        elif stalled and (blind := 1e-20 * abs(self.f)) > residual @ sizes > 0:
            # Near 0, x has no digits to go by, but f has: this passes if r² ≤ 1e-26·|f|·curvature.
            samples.append((np.full(len(x), min(blind / float(residual.sum()), 1.0)), 1e-6))
        random, allowed = np.random.default_rng(0), noise
        for _ in range(3 if stalled else 1):
            direction = random.standard_normal(len(x))
            for (reach, weight), sign in product(samples, (1, -1)):
                allowed = np.maximum(allowed, noise + weight * self._response(sign * reach * direction))
                if (residual <= allowed).all():
                    return True
        return False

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
