"""The precision of the residuals, from a table of their differences along a line.

The cost would not serve: a robust loss, or a start in the wrong units, makes its curvature look like noise.
"""

import numpy as np

from sparsebox._callables.noise import FIRST_STEP, MAX_STEP, NODES, STEP_GROWTH, deviations_of
from sparsebox._fits.fit import norm
from sparsebox._nonlinear_fits.iterate import Iterate
from sparsebox._nonlinear_fits.residuals import Residuals

# All are tuned.
MAX_CHANGE = 1e2  # that a variable's size makes in the residuals, relative to their first values
MIN_CHANGE = 1e-4  # likewise, relative to their terms
MAX_PRECISION = 1e-4  # a larger error is not taken for noise


def measured_precision(residuals: Residuals, point: Iterate) -> float:
    """Relative to their terms."""
    x, lb, ub = point.x, residuals.problem.lb, residuals.problem.ub
    reach = np.maximum(MAX_CHANGE * point.sums[4], MIN_CHANGE * point.sums[3]) / point.lengths
    direction = np.fmin(np.abs(x) if x.any() else 1.0, reach) * (1 + np.cos(np.arange(len(x))) / 2)
    room, length = np.where(ub - x >= x - lb, ub - x, lb - x) / NODES[-1], FIRST_STEP
    # Longer differences smooth a kink at x, so for them it counts as noise.
    has_room = np.minimum(ub - x, x - lb) >= FIRST_STEP * NODES[-1] * direction
    nodes = NODES[:, None] - NODES.mean().round() * (has_room & (not callable(residuals.problem.jac)))
    while True:  # rounding makes each residual a staircase, and the table must span several stairs
        step = (x + np.sign(room) * np.minimum(length * direction, np.abs(room))) - x
        table = np.array(list(residuals.at_each(np.clip(x + node * step, lb, ub) for node in nodes)))
        length *= STEP_GROWTH
        if (table[0] != table[-1]).any() or length > MAX_STEP:
            break
        nodes = NODES
    terms = point.terms + np.abs(table[-1] - point.residuals)
    measured = norm(deviations_of(table) * point.weights) / (norm(terms * point.weights) or np.inf)
    return min(measured, MAX_PRECISION) if measured > residuals.type_precision else residuals.type_precision
