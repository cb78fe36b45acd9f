"""Brings a box QP close to its optimal active set, by the cascade and a few steps of P-ASA."""

from collections.abc import Callable

import numpy as np

from sparsebox._core.base.monitor import Stop
from sparsebox._core.base.reductions import inner
from sparsebox._core.verifier.optimality import conditions
from sparsebox._costs import MAX_WARM_RESIDUAL
from sparsebox._methods.runner import MethodRunner, accept_if_lower
from sparsebox._multilevel.cascade import cascade, correct
from sparsebox._types import Vector

STEPS_BETWEEN_CORRECTIONS = 16
MAX_CORRECTIONS = 3
MAX_FINAL_EXCESS = 30  # of the residual over its target, from which a few more steps finish


def find_active_set(runner: MethodRunner, iterate: Callable[[float], Stop]) -> Stop:
    """Run the cascade, and correct its result while `iterate` is slow. PAUSED if the solve must go on."""
    objective, x, lb, ub, *_ = runner.task
    q = np.asarray(objective.q)
    f, g = objective.evaluate(x)
    is_cold = not is_warm(x, g, q, lb, ub)
    del g  # the levels can use its memory
    if is_cold:
        _coarse_step(runner, f, cascade, q, lb, ub)
    for _ in range(MAX_CORRECTIONS):
        stop = iterate(STEPS_BETWEEN_CORRECTIONS)
        if stop != Stop.PAUSED:
            return stop
        if is_nearly_done(runner):
            break
        f = runner.point.f
        if _coarse_step(runner, f, correct, x, np.asarray(runner.point.g), lb, ub) == f:
            break
    return Stop.PAUSED


def _coarse_step(runner: MethodRunner, f: float, method: Callable[..., Vector], *vectors: Vector) -> float:
    """Move to the result of `method` if its value is below f. Returns the new value."""
    task = runner.task
    if not task.monitor.within_limits():
        return f
    runner.hierarchy.update(task.objective.H, task.monitor)
    with np.errstate(all="ignore"):  # a coarse problem may be unbounded
        candidate = method(runner.hierarchy, *vectors, task.monitor)
    return accept_if_lower(task, candidate, f, "cascade")


def is_nearly_done(runner: MethodRunner) -> bool:
    return getattr(runner.test, "excess", np.inf) < MAX_FINAL_EXCESS


def is_warm(x: Vector, g: Vector, q: Vector, lb: Vector, ub: Vector) -> bool:
    z_box, _, residual = conditions(x, g, lb, ub)
    free_q = np.where(z_box == 0, q, 0.0)  # NumPy crashes in a product of mixed types if memory runs out
    return residual * residual <= MAX_WARM_RESIDUAL**2 * inner(free_q, free_q)
