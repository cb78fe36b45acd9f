"""A start that is inside the bounds and meets the constraints, found without evaluating f."""

import numpy as np

from sparsebox._barrier.iterate import Iterate
from sparsebox._barrier.lagrangian import Lagrangian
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
TINY_SIZE = 1e-30  # in place of a guess that proved too large; the method makes small sizes grow
MAX_STIFFNESS = 1e3  # of a variable over its guessed size, relative to the geometric mean
PROBE = 1e-3  # of the sizes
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
    spread = max(np.ptp(x), move, _median(distances) if len(distances) else 0)
    largest = max(MAX_SIZE * spread, MIN_SPREAD * np.abs(x).max()) if spread else np.inf
    typical = min(max(np.abs(x).mean(), move), largest) or 1.0
    is_related = form.magnitudes.T @ (form.magnitudes @ np.abs(v)) > 0  # by a row, to an entry that is not 0
    guesses = np.where(is_related, typical, min(typical, max(move, 1.0)))
    sizes = np.minimum(np.where(v != 0, np.minimum(np.abs(v), largest), guesses), widths)
    sizes[form.n :] = 0
    sizes[form.n :] = np.minimum((form.magnitudes @ sizes)[form.inequalities], widths[form.n :])
    return np.where(sizes > 0, sizes, np.where(widths > 0, np.minimum(typical, widths), typical))


def _median(values: Vector) -> float:
    """NumPy's own takes as long as an iteration on a small problem."""
    low, high = (len(values) - 1) // 2, len(values) // 2
    values = np.partition(values, (low, high))
    return (values[low] + values[high]) / 2


def tiny_sizes(form: SlackForm, x: Vector) -> Vector:
    """Without a guess for the entries that are 0."""
    return variable_sizes(form, np.where(x == 0, TINY_SIZE, x))


def has_overshot(lagrangian: Lagrangian, push: float, monitor: Monitor) -> bool:
    """Whether the sizes guessed for the zeros of x0 were far too large: tiny ones give a far lower f."""
    if not has_stiff_guess(lagrangian):
        return False
    form, x0 = lagrangian.form, lagrangian.x0
    nearer = feasible_start(form, x0, sizes := tiny_sizes(form, x0), push, monitor)
    if nearer is None or not form.is_feasible(nearer.v, sizes):
        return False
    f = lagrangian.value(nearer.v)
    return bool(np.isfinite(f) and not lagrangian.f <= f + abs(f))


def has_stiff_guess(lagrangian: Lagrangian) -> bool:
    """Whether f is not finite, or both its slope and its curvature over a guessed size dwarf the others."""
    form, n = lagrangian.form, lagrangian.form.n
    x, g, sizes = lagrangian.v[:n], lagrangian.g[:n], lagrangian.sizes[:n]
    is_guessed = (lagrangian.x0 == 0) & (form.lb < form.ub)[:n]
    if not (is_guessed.any() and lagrangian.is_finite):
        return bool(is_guessed.any())

    def stands_out(slopes: Vector) -> bool:
        logs = np.log(np.maximum(np.abs(slopes), lagrangian.functions.noise.gradient) * sizes)
        known = np.isfinite(logs)
        return bool(known.any() and (logs[is_guessed] > logs[known].mean() + np.log(MAX_STIFFNESS)).any())

    if not stands_out(g):
        return False
    x = x + np.clip(PROBE * sizes * np.cos(np.arange(n)), (form.lb[:n] - x) / 2, (form.ub[:n] - x) / 2)
    lagrangian.value(x)
    return stands_out(lagrangian.functions.gradient(x) - g)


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
    return iterate if np.isfinite(iterate.v).all() else None
