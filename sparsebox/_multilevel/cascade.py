"""Nested iteration: a starting point and active set for a box QP, from coarse versions of it.

A free boundary moves about one mesh cell for each Newton step, however exact the step. On a coarse level
the cells are wide and the steps cheap, and each finer level has only to correct the one before.
"""

import numpy as np

from sparsebox._core.amg.projected_gauss_seidel import relax
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.objectives.quadratic import Quadratic
from sparsebox._linalg.amg import AmgHierarchy
from sparsebox._methods.runner import BoxTask, MethodRunner
from sparsebox._options import Options
from sparsebox._types import Vector

# All but the last are tuned.
SMOOTHING_SWEEPS = 2  # after each interpolation
MULTIGRID_MU = 0.9  # ASA's μ; one multigrid step nearly solves a face, so it is left early
MAX_LEVEL_STEPS = 40
MIN_RELATIVE_DECREASE = 0.01  # a level ends at a step with less than this fraction of its total decrease
MIN_COARSE_DIAGONAL = 1e-12  # relative to the fine diagonals; less is rounding error, and fixes the variable


def cascade(
    hierarchy: AmgHierarchy,
    q: Vector,
    lb: Vector,
    ub: Vector,
    monitor: Monitor,
    max_solved_size: float = np.inf,
) -> Vector:
    """An approximate minimizer of ½xᵀHx + qᵀx in the box, where H is the hierarchy's finest matrix.

    That level is only smoothed, and so is any other with more than `max_solved_size` variables.
    """
    H = hierarchy.matrix
    # The minimizer in each fine variable with its neighbours at 0; interpolation adds their effect.
    x = np.where(lb == ub, lb, -q / hierarchy.scale)
    if hierarchy.levels and monitor.within_limits():
        level, coarser = hierarchy.levels[0], hierarchy.coarser()
        x[level.coarse] = 0
        low, high = lb[level.coarse], ub[level.coarse]
        flat = np.abs(level.matrix.row_measures()[0]) <= MIN_COARSE_DIAGONAL * level.scale
        low[flat] = high[flat] = np.clip(0, low[flat], high[flat])
        coarse = level.galerkin.R.dot(H.dot(x) + q), low, high
        coarse_x = cascade(coarser, *coarse, monitor, max_solved_size)
        if len(coarse_x) <= max_solved_size:
            _solve_level(coarser, *coarse, coarse_x, monitor)
        level.galerkin.interpolate(coarse_x, level.coarse, lb, ub, x)
    np.clip(x, lb, ub, out=x)
    relax(H, q, lb, ub, x, SMOOTHING_SWEEPS, hierarchy.threads)
    return x


def correct(
    hierarchy: AmgHierarchy,
    x: Vector,
    g: Vector,
    lb: Vector,
    ub: Vector,
    monitor: Monitor,
    max_solved_size: float = np.inf,
) -> Vector:
    """The cascade on the change in x. The coarse levels' relative error then applies only to that change."""
    low, high = lb - x, ub - x
    change = cascade(hierarchy, g, low, high, monitor, max_solved_size)
    return np.where(change <= low, lb, np.where(change >= high, ub, np.clip(x + change, lb, ub)))


def _solve_level(
    hierarchy: AmgHierarchy, q: Vector, lb: Vector, ub: Vector, x: Vector, monitor: Monitor
) -> None:
    """Run P-ASA with multigrid from x until its steps decrease f little."""
    values: list[float] = []

    def stalled(_x: Vector, f: float, _optimality: float, phase: str) -> bool:
        if phase == "cg" or not values:
            values.append(f)
        return phase == "cg" and values[-2:][0] - f <= MIN_RELATIVE_DECREASE * (values[0] - f)

    H, threads = hierarchy.matrix, hierarchy.threads
    task = BoxTask(Quadratic(H, q, 0, threads), x, lb, ub, monitor.nested(observer=stalled), H)
    options = Options("pasa", "multigrid", threads=threads, parameters={"mu": MULTIGRID_MU})
    MethodRunner(task, options, hierarchy).run(MAX_LEVEL_STEPS)
