"""The optimality conditions in a box, in plain NumPy: the check on what the compiled methods claim."""

import numpy as np

from sparsebox._types import Vector


def optimality(x: Vector, g: Vector, lb: Vector, ub: Vector) -> float:
    """‖P(x − g) − x‖∞, in a form where a large x cannot swallow g."""
    steps = np.abs(np.minimum(np.maximum(g, x - ub), x - lb))
    return float(steps[steps.argmax()]) if len(steps) else 0.0


def bound_multipliers(x: Vector, g: Vector, lb: Vector, ub: Vector) -> Vector:
    """z_box: −g where a bound takes it up. What is left of g + z_box is the residual."""
    return np.where(np.where(g > 0.0, x <= lb, x >= ub), 0.0 - g, 0.0)
