"""Constraints that leave no interior, or that do not determine their multipliers.

The central path needs an interior: without one the multipliers grow without limit. Both remedies are LPs.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from sparsebox._barrier.iterate import Iterate
from sparsebox._barrier.slack_form import ROW_ROUNDING, SlackForm
from sparsebox._barrier.stopping import BarrierStopping
from sparsebox._callables.noise import EPS, MIN_FLOAT
from sparsebox._problem import QuadraticProblem
from sparsebox._result import Status
from sparsebox._types import Sparse, Vector
from sparsebox._verify.candidate import Answer

SolveLp = Callable[[QuadraticProblem], Answer]

# All are tuned.
CRAMPED = 1e-7  # a distance from a bound, relative to the size, that suggests that there is no interior
ACTIVE_ROUNDING = 100  # the distance of an active row from its bound, in units of its rounding
MAX_CANCELLATION = 1e3  # of the terms of Bᵀy, relative to the gradient
MAX_ERROR_GROWTH = 10  # by other multipliers, unless the caller gave a tolerance that was met
NEGLIGIBLE_ERROR = 1e-6  # relative to the change in f over the scales
VANISHED_SLOPE = 1e-12  # relative to its largest value


def is_cramped(iterate: Iterate, sizes: Vector) -> bool:
    return bool((iterate.distances < CRAMPED * sizes[iterate.variables]).any())


def fix_forced(form: SlackForm, x: Vector, sizes: Vector, solve: SolveLp) -> None:
    """Make equalities of the bounds on v that no feasible point leaves. x is a vertex, or at least feasible.

    The directions from x form a cone, so one of them leaves by a unit each bound that any of them leaves.
    R. M. Freund, R. Roundy and M. J. Todd (1985), "Identifying the set of always-active constraints in a
    system of linear inequalities by a single linear program".
    """
    v, margins = form.extended(x), ACTIVE_ROUNDING * ROW_ROUNDING * np.abs(x)
    margins = np.append(margins, ACTIVE_ROUNDING * form.rounding(v)[form.inequalities])
    is_low, is_high = v - form.lb <= margins, form.ub - v <= margins
    active = np.flatnonzero(is_low != is_high)
    if not len(active):
        return
    # An active variable moves by a part of at most 1, which is rewarded, and by a part without limit.
    B = sp.csr_array(form.B)
    signs = np.where(is_low[active], 1.0, -1.0)
    found = solve(
        _lp(
            np.append(np.zeros(len(v)), -np.ones(len(active))),
            sp.hstack([B, B[:, active] @ sp.diags_array(signs)], format="csr"),
            np.append(np.where(is_low, 0, -np.inf), np.zeros(len(active))),
            np.append(np.where(is_high, 0, np.inf), np.ones(len(active))),
        )
    )
    if found.verdict.status != Status.SOLVED:
        return
    is_forced = found.x[len(v) :] < 0.5
    forced, signs = active[is_forced], signs[is_forced]
    bounds = np.where(signs > 0, form.lb[forced], form.ub[forced])
    # A variable stays inside by less than any row can show, since f may be undefined on the bound.
    inside = np.nextafter(bounds + signs * EPS**2 * sizes[forced], signs * np.inf)
    form.fix(forced, bounds, np.where(forced < form.n, inside, bounds))


def mend_multipliers(stopping: BarrierStopping, solve: SolveLp) -> bool:
    """Whether they are valid in the end.

    At first those of forced bounds may have either sign, and those of dependent rows may be huge.
    """
    lagrangian = stopping.lagrangian
    form, g, y = lagrangian.form, lagrangian.g, lagrangian.y
    scales = np.maximum(lagrangian.scales(), lagrangian.sizes)
    cancels = (form.magnitudes.T @ np.abs(y)) @ scales > MAX_CANCELLATION * (np.abs(g) @ scales)
    if not (form.has_forced or cancels):
        return True
    # A variable that has hardly moved gets the length at which it counts in its rows.
    shares = form.magnitudes.T @ (1 / np.maximum(form.magnitudes @ scales, MIN_FLOAT))
    scales = np.maximum(scales, np.divide(1, shares, out=np.zeros(len(shares)), where=shares > 0))

    def error() -> float:
        if stopping.tol is not None:
            return stopping.error()
        r, v = lagrangian.reduced_gradient(), lagrangian.v
        return float(np.abs(r) @ np.minimum(np.where(r > 0, v - form.lb, form.ub - v), scales))

    allowed = error()
    if stopping.tol is None:
        allowed = MAX_ERROR_GROWTH * allowed + NEGLIGIBLE_ERROR * (lagrangian.largest_gradient @ scales)
    elif allowed > stopping.tol:
        allowed *= MAX_ERROR_GROWTH
    form.lb, form.ub = form.given_bounds
    slopes = g * (np.abs(g) > VANISHED_SLOPE * lagrangian.largest_gradient)
    lagrangian.y = _basic_multipliers(form, lagrangian.v, slopes, scales, solve)
    if not error() <= allowed:
        lagrangian.y = y
    return error() <= allowed


def _basic_multipliers(form: SlackForm, v: Vector, g: Vector, scales: Vector, solve: SolveLp) -> Vector:
    """Those of the LP for the best step of at most `scales` within the caller's constraints.

    They leave the least slope, and they rest on independent rows. The caller checks them, so the LP's own
    verdict, which asks as much of the tiniest cost, does not matter.
    """
    if not (unit := np.abs(g * scales).max()):
        return np.zeros(len(form.b))
    lb, ub = form.given_bounds
    low, high = np.clip((lb - v) / scales, -1, 0), np.clip((ub - v) / scales, 0, 1)
    low[low > -CRAMPED], high[high < CRAMPED] = 0, 0
    B = sp.csr_array(form.B) @ sp.diags_array(scales)
    rows = 1 / np.maximum(abs(B) @ np.ones(len(v)), MIN_FLOAT)
    cost = g * scales / unit
    cost[np.abs(cost) < ROW_ROUNDING] = 0
    found = solve(_lp(cost, sp.diags_array(rows) @ B, low, high))
    return unit * rows * found.y


def _lp(cost: Vector, B: Sparse, lb: Vector, ub: Vector) -> QuadraticProblem:
    """With the constraints Bd = 0."""
    return QuadraticProblem(None, cost, B, 0, 0, lb, ub)
