"""A start for a box QP that is already close, active set included, from ever coarser copies of it.

The edge of an active set moves about one variable per Newton step, however well the step is solved. On
a coarse level those steps are long and cheap, and each finer level has only to correct the last one.
"""

import numpy as np

from sparsebox._core.amg.projected_gauss_seidel import relax
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.objectives.quadratic import Quadratic
from sparsebox._linalg.amg import AmgHierarchy
from sparsebox._methods.runner import BoxTask, MethodRunner
from sparsebox._options import Options
from sparsebox._types import Vector

SWEEPS = 2
MU = 0.9  # one multigrid step nearly solves a face, so there is no point in staying on it
MAX_STEPS = 40  # on one level
ENOUGH = 0.01  # a level is done when a step gains this share of what all its steps have
VANISHED = 1e-12  # a coarse variable with this share of the stiffness behind it has none, and stays put


def cascade(
    hierarchy: AmgHierarchy, q: Vector, lb: Vector, ub: Vector, monitor: Monitor, largest: float = np.inf
) -> Vector:
    """An approximate minimizer of ½xᵀHx + qᵀx in the box, where H is the hierarchy's finest matrix.

    That level is only smoothed, and so is any other with more than `largest` variables.
    """
    H = hierarchy.matrix
    # What the fine variables would be with their neighbours at 0; interpolation adds the rest.
    x = np.where(lb == ub, lb, -q / hierarchy.scale)
    if hierarchy.levels and monitor.within_limits():
        level, below = hierarchy.levels[0], hierarchy.below()
        x[level.coarse] = 0
        low, high = lb[level.coarse], ub[level.coarse]
        flat = np.abs(level.matrix.row_measures()[0]) <= VANISHED * level.scale
        low[flat] = high[flat] = np.clip(0, low[flat], high[flat])
        coarse = level.galerkin.R.dot(H.dot(x) + q), low, high
        coarse_x = cascade(below, *coarse, monitor, largest)
        if len(coarse_x) <= largest:
            _improve(below, *coarse, coarse_x, monitor)
        level.galerkin.interpolate(coarse_x, level.coarse, lb, ub, x)
    np.clip(x, lb, ub, out=x)
    relax(H, q, lb, ub, x, SWEEPS, hierarchy.threads)
    return x


def correct(
    hierarchy: AmgHierarchy,
    x: Vector,
    g: Vector,
    lb: Vector,
    ub: Vector,
    monitor: Monitor,
    largest: float = np.inf,
) -> Vector:
    """The cascade on the change in x. Coarse levels err by a fixed share, here of that change only."""
    below, above = lb - x, ub - x
    change = cascade(hierarchy, g, below, above, monitor, largest)
    return np.where(change <= below, lb, np.where(change >= above, ub, np.clip(x + change, lb, ub)))


def _improve(hierarchy: AmgHierarchy, q: Vector, lb: Vector, ub: Vector, x: Vector, monitor: Monitor) -> None:
    """Run P-ASA with multigrid from x until its steps gain little."""
    values: list[float] = []

    def gains_little(_x: Vector, f: float, _optimality: float, phase: str) -> bool:
        if phase == "cg" or not values:
            values.append(f)
        return phase == "cg" and values[-2:][0] - f <= ENOUGH * (values[0] - f)

    H, threads = hierarchy.matrix, hierarchy.threads
    task = BoxTask(Quadratic(H, q, 0, threads), x, lb, ub, monitor.nested(observer=gains_little), H)
    MethodRunner(task, Options("pasa", "multigrid", threads=threads, parameters={"mu": MU}), hierarchy).run(
        MAX_STEPS
    )
