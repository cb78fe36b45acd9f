"""A start that is inside the bounds and meets the constraints, found without evaluating f."""

import numpy as np

from sparsebox._barrier.iterate import Iterate
from sparsebox._barrier.newton import Breakdown, HessianModel
from sparsebox._barrier.slack_form import SlackForm
from sparsebox._core.base.monitor import CutShort, Monitor
from sparsebox._types import Vector

# All are tuned.
MAX_STEPS = 60
MIN_STEP = 1e-6  # a shorter one shows that the constraints conflict
MAX_SIZE = 10  # relative to the spread of x
MIN_SPREAD = 1e-6  # relative to |x|; a size may always be this large
MIN_SIZE = 1e-100  # the curvature over a smaller size would overflow
FRACTION = 0.99  # of the way to a bound


def variable_sizes(form: SlackForm, x: Vector) -> Vector:
    """A guess at how far each entry of v may move, from x, the box and the violation of the constraints."""
    x = np.where(np.abs(x) < MIN_SIZE, 0, x)
    v = form.extended(x)
    violations = np.abs(form.residual(np.clip(v, form.lb, form.ub)))
    spans = form.magnitudes @ np.ones(len(v))
    needed = np.divide(violations, spans, out=np.zeros(len(spans)), where=spans > 0)
    widths = form.ub - form.lb
    move = needed.mean() if len(needed) else 0.0
    distances = np.abs(np.concatenate([v - form.lb, form.ub - v]))
    distances = distances[(distances > 0) & (distances < np.inf)]
    # An offset that all entries share says nothing of how far they move.
    spread = max(np.ptp(x), move, np.median(distances) if len(distances) else 0)
    largest = max(MAX_SIZE * spread, MIN_SPREAD * np.abs(x).max()) if spread else np.inf
    typical = min(max(np.abs(x).mean(), move), largest) or 1.0
    sizes = np.minimum(np.where(v != 0, np.minimum(np.abs(v), largest), typical), widths)
    sizes[form.n :] = 0
    sizes[form.n :] = np.minimum((form.magnitudes @ sizes)[form.inequalities], widths[form.n :])
    return np.where(sizes > 0, sizes, np.where(widths > 0, np.minimum(typical, widths), typical))


def feasible_start(
    form: SlackForm, x: Vector, sizes: Vector, push: float, monitor: Monitor
) -> Iterate | None:
    """Move `push` times the sizes away from the bounds, and then toward Bv = b, until that stalls.

    These are Newton steps for the nearest feasible point, in the Bregman distance of the barrier. None if
    bounds cross, the numbers overflow, or a limit is reached.
    """
    if (form.polyhedron.row_lb > form.polyhedron.row_ub).any():
        return None
    lb, ub, margins = form.lb, form.ub, push * sizes * (form.lb < form.ub)
    x = np.clip(x, (lb + margins)[: form.n], (ub - margins)[: form.n])
    iterate = Iterate(form, np.clip(form.extended(x), lb + margins, ub - margins), lb, ub, monitor)
    iterate.distances = np.maximum(iterate.distances, margins[iterate.variables])
    iterate.z = 1 / iterate.distances
    bound_gradient, zeros = iterate.scatter(iterate.signs * iterate.z), np.zeros(len(sizes))
    for _ in range(MAX_STEPS):
        if form.is_feasible(iterate.v, 1e-3 * sizes):
            break
        scales = np.maximum(sizes, np.abs(iterate.v))
        try:
            monitor.check_time()
            iterate.factor(HessianModel(scales**-2), zeros)
        except (Breakdown, CutShort):
            return None
        step = iterate.newton_step(bound_gradient, 1 / iterate.distances)
        alpha = min(1.0, FRACTION * iterate.longest(step))
        if not alpha > MIN_STEP:
            break
        iterate.move(step, iterate.trial(step, alpha), FRACTION)
    return iterate
