"""The search for the edge of a plateau: a region in which some variables have no effect on f.

Such a variable is stationary, but need not be near a minimizer, and nothing at x shows its unit. So the
search goes by orders of magnitude to where f first changes, and sees whether it falls there.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from sparsebox._types import Vector

Ray = Callable[[float], Vector]  # the step for each t > 0

# All are tuned. The steps are relative to the sizes of the variables.
STEP_FACTOR = 1e3
MAX_STEP = 1e15
MIN_STEP = 1e-15
MIN_BRACKET = 2  # the ratio of its ends
EDGE_RISE = 1e4  # in negligible changes; a larger rise may lie beyond a valley
DESCENT_GROWTH = 4


def rays(x: Vector, d: Vector, lb: Vector, ub: Vector) -> list[Ray]:
    """The edge may lie very near 0, so the first ray ends there, and a second goes on to the bounds."""
    bounds = np.where(d > 0, ub, lb)
    nears_zero = (np.sign(x) * d < 0) & (np.abs(x) > MIN_STEP * np.abs(d))
    first = np.where(nears_zero, np.clip(0, lb, ub), bounds)
    return [_ray(d, end - x) for end in ([first] if (first == bounds).all() else [first, bounds])]


def _ray(d: Vector, limits: Vector) -> Ray:
    """It begins as td, and approaches the limits in inverse proportion to t."""
    rates = np.where(d != 0, np.abs(d / limits), 0)
    return lambda t: t * d / (1 + t * rates)


def find_edge(step: Ray, rise_after: Callable[[Vector], float], negligible: float) -> bool:
    """Whether f changes at all along a ray. Where it falls, the search follows it down."""

    def rise_at(t: float) -> float:
        with suppress(OverflowError):  # where NumPy gives infinity, `math` raises
            return rise_after(step(t))
        return np.inf

    level, changed, t = 0.0, np.inf, 1.0
    while MIN_STEP <= t <= MAX_STEP and changed > MIN_BRACKET * level:
        rise = rise_at(t)
        if rise < -negligible:
            while t < MAX_STEP and (lower := rise_at(t := DESCENT_GROWTH * t)) < rise - negligible:
                rise = lower
            return True
        if negligible < rise <= EDGE_RISE * negligible:
            return True
        level, changed = (t, changed) if rise <= negligible else (level, t)
        t = (
            t * min(STEP_FACTOR * t, STEP_FACTOR**2)
            if changed == np.inf
            else np.sqrt(level * changed) or t / STEP_FACTOR
        )
    return changed < np.inf
