"""Nested iteration: a starting point and active set for a box QP, from coarse versions of it.

A free boundary moves about one mesh cell for each Newton step, however exact the step. On a coarse level
the cells are wide and the steps cheap, and each finer level has only to correct the one before.
"""

import numpy as np

from sparsebox._core.amg import transfer
from sparsebox._core.amg.projected_gauss_seidel import relax
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.objectives.quadratic import Quadratic
from sparsebox._linalg.amg import AmgHierarchy
from sparsebox._methods.runner import BoxTask, MethodRunner
from sparsebox._options import Options
from sparsebox._types import Vector

SMOOTHING_SWEEPS = 2  # after each interpolation
MULTIGRID_MU = 0.9  # ASA's μ; one multigrid step nearly solves a face, so it is left early
MAX_LEVEL_STEPS = 40
MIN_RELATIVE_DECREASE = 0.01  # a level ends at a step with less than this share of its total decrease
EDGE_FACTOR = 1.2  # that share is at most this over √n, as on a fine mesh the edges make most of the total
MIN_COARSE_DIAGONAL = 1e-12  # relative to the fine diagonals; less is rounding error, and fixes the variable


def cascade(
    hierarchy: AmgHierarchy,
    q: Vector,
    lb: Vector,
    ub: Vector,
    monitor: Monitor,
    max_solved_size: float,
    max_imbalance: float = 0,
) -> Vector:
    """An approximate minimizer of ½xᵀHx + qᵀx in the box, where H is the hierarchy's finest matrix.

    That level is only smoothed, and so is any other with more than `max_solved_size` variables, unless its
    start has an imbalance below `max_imbalance`.
    """
    x = local_minimizer(hierarchy, q, lb, ub)
    if hierarchy.levels and monitor.within_limits():
        coarser, coarse = hierarchy.coarser(), restrict(hierarchy, q, lb, ub, x)
        coarse_x = cascade(coarser, *coarse, monitor, max_solved_size, max_imbalance)
        if len(coarse_x) <= max_solved_size or _is_balanced(coarser, *coarse, coarse_x, max_imbalance):
            _solve_level(coarser, *coarse, coarse_x, monitor)
        monitor.check_time()
        interpolate(hierarchy, coarse_x, lb, ub, x)
    else:
        np.clip(x, lb, ub, out=x)
    return smooth(hierarchy, q, lb, ub, x)


def local_minimizer(hierarchy: AmgHierarchy, q: Vector, lb: Vector, ub: Vector) -> Vector:
    return transfer.local_minimizer(hierarchy.scale, q, lb, ub, hierarchy.threads)


def restrict(
    hierarchy: AmgHierarchy, q: Vector, lb: Vector, ub: Vector, x: Vector
) -> tuple[Vector, Vector, Vector]:
    """(q, lb, ub) of the next level, whose interpolated solution is added to x. Its entries of x become 0."""
    level = hierarchy.levels[0]
    x[level.coarse] = 0
    low = transfer.coarse_bound(level.galerkin.P, lb, level.coarse, x, hierarchy.v, 1)
    high = transfer.coarse_bound(level.galerkin.P, ub, level.coarse, x, hierarchy.v, -1)
    crossed = np.flatnonzero(low > high)
    low[crossed] = high[crossed] = (low[crossed] + high[crossed]) / 2
    flat = np.abs(level.matrix.row_measures()[0]) <= MIN_COARSE_DIAGONAL * level.scale
    low[flat] = high[flat] = np.clip(0, low[flat], high[flat])
    gradient = transfer.affine(hierarchy.matrix, x, q, hierarchy.threads)
    return transfer.affine(level.galerkin.R, gradient, None, hierarchy.threads), low, high


def interpolate(hierarchy: AmgHierarchy, coarse_x: Vector, lb: Vector, ub: Vector, x: Vector) -> None:
    """Add the next level's solution to x, and bring it into the box."""
    level = hierarchy.levels[0]
    coarse_box = lb[level.coarse], ub[level.coarse]
    transfer.interpolate(level.galerkin.P, coarse_x, *coarse_box, x, lb, ub, hierarchy.threads)


def smooth(hierarchy: AmgHierarchy, q: Vector, lb: Vector, ub: Vector, x: Vector) -> Vector:
    """Relax x, which is in the box, in place."""
    relax(hierarchy.matrix, q, lb, ub, x, SMOOTHING_SWEEPS, hierarchy.threads)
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
    change = cascade(hierarchy, g, lb - x, ub - x, monitor, max_solved_size)
    return transfer.apply_change(x, change, lb, ub, hierarchy.threads)


class LevelTest:
    """An observer that ends a coarse level at a CG step that decreases f little."""

    def __init__(self) -> None:
        self.values: list[float] = []

    def __call__(self, x: Vector, f: float, _optimality: float, phase: str) -> bool:
        values = self.values
        if phase == "cg" or not values:
            values.append(f)
        share = min(MIN_RELATIVE_DECREASE, EDGE_FACTOR / len(x) ** 0.5)
        return phase == "cg" and values[-2:][0] - f <= share * (values[0] - f)


def _is_balanced(hierarchy: AmgHierarchy, q: Vector, lb: Vector, ub: Vector, x: Vector, limit: float) -> bool:
    if not limit:
        return False
    g = transfer.affine(hierarchy.matrix, x, q, hierarchy.threads)
    return transfer.Balance(x, g, q, lb, ub, hierarchy.threads).imbalance < limit


def _solve_level(
    hierarchy: AmgHierarchy, q: Vector, lb: Vector, ub: Vector, x: Vector, monitor: Monitor
) -> None:
    """Run P-ASA with multigrid from x until its steps decrease f little."""
    H, threads = hierarchy.matrix, hierarchy.threads
    task = BoxTask(Quadratic(H, q, threads), x, lb, ub, monitor.nested(observer=LevelTest()), H)
    options = Options("pasa", "multigrid", threads=threads, parameters={"mu": MULTIGRID_MU})
    MethodRunner(task, options, hierarchy).run(MAX_LEVEL_STEPS)
