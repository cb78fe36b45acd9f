"""Brings a box QP close to its optimal active set, by the cascade and a few steps of P-ASA."""

from collections.abc import Callable

import numpy as np

from sparsebox._core.base.monitor import Stop
from sparsebox._core.base.reductions import inner
from sparsebox._core.box.optimality import conditions
from sparsebox._methods.runner import MethodRunner, accept_if_lower
from sparsebox._multilevel.cascade import cascade, correct
from sparsebox._types import Vector

# All are tuned.
WARM_RESIDUAL = 0.05  # relative to the linear term; a start this good needs no cascade
MAX_BOUNDARY_ERROR = 8  # mesh cells that the free boundary may be off without a coarse correction
STEPS_BETWEEN_CORRECTIONS = 16
MAX_CORRECTIONS = 3


def find_active_set(runner: MethodRunner) -> Stop:
    """Run the cascade, and correct its result while P-ASA is slow. PAUSED if the solve must go on."""
    objective, x, lb, ub, *_ = runner.task
    q = np.asarray(objective.q)
    f, g = objective.evaluate(x)
    warm = _is_warm(x, g, q, lb, ub)
    if not warm:
        f = _coarse_step(runner, f, cascade, q, lb, ub)
    for _ in range(MAX_CORRECTIONS):
        stop = runner.run(STEPS_BETWEEN_CORRECTIONS) if warm else _run_unless_boundary_is_far(runner, f)
        if stop != Stop.PAUSED:
            return stop
        f = _coarse_step(runner, runner.point.f, correct, x, np.asarray(runner.point.g), lb, ub)
        if f == runner.point.f:
            break
    return Stop.PAUSED


def _run_unless_boundary_is_far(runner: MethodRunner, f: float) -> Stop:
    """On a plane mesh, the decrease from a Newton step shows by how many cells the free boundary is off.

    The first step corrects other errors too, so a large decrease must be confirmed by a second.
    """
    point, objective = runner.point, runner.task.objective
    for resume in (False, True):
        if (stop := runner.run(2, resume)) != Stop.PAUSED:
            return stop
        if f - point.f <= MAX_BOUNDARY_ERROR**2 * abs(point.f - objective.constant) / objective.n:
            return runner.run(STEPS_BETWEEN_CORRECTIONS, resume=True)
        f = point.f
    return Stop.PAUSED


def _coarse_step(runner: MethodRunner, f: float, method: Callable[..., Vector], *vectors: Vector) -> float:
    """Move to the point that the coarse levels propose, if it is lower than f. Returns the new value."""
    task = runner.task
    if not task.monitor.within_limits():
        return f
    runner.hierarchy.update(task.objective.H)
    with np.errstate(all="ignore"):  # a coarse problem may be unbounded
        candidate = method(runner.hierarchy, *vectors, task.monitor)
    return accept_if_lower(task, candidate, f, "cascade")


def _is_warm(x: Vector, g: Vector, q: Vector, lb: Vector, ub: Vector) -> bool:
    z_box, _, residual = conditions(x, g, lb, ub)
    return residual * residual <= WARM_RESIDUAL**2 * inner(q, q * (z_box == 0))
