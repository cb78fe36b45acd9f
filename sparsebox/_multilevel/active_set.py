"""Brings a box QP close to its optimal active set, by the cascade and a few steps of P-ASA."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sparsebox._callables.noise import EPS
from sparsebox._core.amg.transfer import Balance
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.verifier.optimality import optimality
from sparsebox._costs import MAX_SMALL_SIZE, MAX_WARM_RESIDUAL
from sparsebox._linalg.amg import AmgHierarchy
from sparsebox._methods.runner import MethodRunner
from sparsebox._multilevel.cascade import cascade, correct
from sparsebox._types import Vector

# All are tuned. The imbalance is about the number of cells by which the edge of the contact is misplaced.
MAX_IMBALANCE = 1.0
MIN_GAIN = 1.5  # the factor by which a correction must lower it, for another to follow at once
MAX_SOLVED_FRACTION = 0.02  # of the variables; larger levels are only smoothed at the start
MAX_LEVEL_IMBALANCE = 0.5  # unless theirs is less, as on a lattice, where interpolation keeps what is gained
STEPS_BETWEEN_CORRECTIONS = 16
MIN_FALL = 100  # of the residual in those steps; if it is less, the edge is still creeping
MAX_CORRECTIONS = 3  # after such steps


class _Step(NamedTuple):
    f: float
    g: Vector
    balance: Balance


def find_active_set(runner: MethodRunner, iterate: Callable[[float], Stop]) -> Stop:
    """Run the cascade, and correct its result while `iterate` is slow. PAUSED if the solve must go on."""
    objective, x, lb, ub, *_ = runner.task
    point, q, threads = runner.point, np.asarray(objective.q), runner.hierarchy.threads
    f, g = objective.evaluate(x)
    balance = Balance(x, g, q, lb, ub, threads)
    del g  # the levels can use its memory
    if not _is_small(balance):
        balance = _start_cold(runner, f) or balance
    for _ in range(MAX_CORRECTIONS):
        if (stop := iterate(STEPS_BETWEEN_CORRECTIONS)) != Stop.PAUSED:
            return stop
        earlier, balance = balance, Balance(x, np.asarray(point.g), q, lb, ub, threads)
        if balance.residual_norm < earlier.residual_norm / MIN_FALL:
            break
        if (step := _coarse_step(runner, point.f, partial(correct, x=x, g=np.asarray(point.g)))) is None:
            break
        balance = step.balance
    return Stop.PAUSED


def _start_cold(runner: MethodRunner, f: float) -> Balance | None:
    """Where interpolation is inexact, the coarse levels are too stiff, and corrections must follow."""
    q, x, limit = np.asarray(runner.task.objective.q), runner.task.x, np.inf
    size = max(MAX_SOLVED_FRACTION * len(x), MAX_SMALL_SIZE)
    is_linear = np.asarray(runner.task.objective.row_size) == 0

    def first(hierarchy: AmgHierarchy, lb: Vector, ub: Vector, monitor: Monitor) -> Vector:
        candidate = cascade(hierarchy, q, lb, ub, monitor, size, MAX_LEVEL_IMBALANCE)
        np.copyto(candidate, x, where=is_linear)  # a variable that H does not touch is at its bound already
        return candidate

    step = _coarse_step(runner, f, first)
    while step is not None and MAX_IMBALANCE < step.balance.imbalance < limit:
        limit = step.balance.imbalance / MIN_GAIN
        step = _coarse_step(runner, step.f, partial(correct, x=x, g=step.g, max_solved_size=size)) or step
    return step and step.balance


def _coarse_step(runner: MethodRunner, f: float, method: Callable[..., Vector]) -> _Step | None:
    """Move to the result of `method` if its value is below f."""
    (objective, x, lb, ub, monitor, _), hierarchy = runner.task, runner.hierarchy
    if not monitor.within_limits():
        return None
    hierarchy.update(objective.H, monitor)
    with np.errstate(all="ignore"):  # a coarse problem may be unbounded
        candidate = method(hierarchy, lb=lb, ub=ub, monitor=monitor)
        value, g = objective.evaluate(candidate)
        # Far along a null vector, the value is mere rounding.
        rounding = EPS * np.einsum("i,i,i", candidate, hierarchy.scale, candidate)
    if not (-np.inf < value < f and rounding < abs(value)):
        return None
    x[:] = candidate
    monitor.report(x, value, optimality(x, g, lb, ub) if monitor.observed else 0, "cascade")
    return _Step(value, g, Balance(x, g, np.asarray(objective.q), lb, ub, hierarchy.threads))


def is_warm(x: Vector, g: Vector, q: Vector, lb: Vector, ub: Vector) -> bool:
    return _is_small(Balance(x, g, q, lb, ub))


def _is_small(balance: Balance) -> bool:
    return balance.residual_norm <= MAX_WARM_RESIDUAL * balance.load_norm
