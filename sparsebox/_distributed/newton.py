"""Projected Newton steps, and the coarse-to-fine start that leaves few of them to take.

The start is the one of `_multilevel.cascade`. A step is that of Moré and Toraldo (1991): projected gradient
steps choose a face, CG gives a direction in it, and a projected search follows that.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.amg.transfer import apply_change
from sparsebox._distributed.face_solver import FaceSolver
from sparsebox._distributed.levels import Level
from sparsebox._types import Vector

JACOBI_WEIGHT = 1.6  # over Σⱼ |aᵢⱼ|; below 2, every sweep lowers the objective
SUFFICIENT_DECREASE = 1e-4
MAX_BACKTRACKS = 100  # along the null space of a face, a step starts 10¹³ times too long
# The rest are tuned.
SWEEPS = 2  # after each interpolation and each step
LOOSE_RTOL = 0.05  # of CG, while the face may still change
MAX_LEVEL_STEPS = 8
MIN_RELATIVE_DECREASE = 0.01  # a coarse level ends at a step with less than this share of its total decrease


class LevelProblem(NamedTuple):
    """Minimize ½xᵀAx + qᵀx in a box, where A is the level's matrix."""

    level: Level
    q: Vector
    lb: Vector
    ub: Vector

    def gradient(self, x: Vector) -> Vector:
        g = self.level.product(x)
        g += self.q
        return g

    def change(self, g: Vector, step: Vector) -> float:
        """In the objective, from a point with the gradient g. No offset of x cancels in it."""
        return self.level.ranks.inner(step, g + 0.5 * self.level.product(step))

    def free(self, x: Vector, g: Vector) -> NDArray[np.bool_]:
        return ((x > self.lb) | (g < 0)) & ((x < self.ub) | (g > 0))

    def smoothed(self, x: Vector) -> Vector:
        """After a few sweeps of projected Jacobi."""
        weights = JACOBI_WEIGHT / self.level.row_size
        for _ in range(SWEEPS):
            x = np.clip(x - weights * self.gradient(x), self.lb, self.ub)
        return x


class NewtonStep(NamedTuple):
    x: Vector
    direction: Vector
    decrease: float  # by the search, without that by the sweeps


def newton_step(problem: LevelProblem, solver: FaceSolver, x: Vector, rtol: float) -> NewtonStep:
    g = problem.gradient(x)
    direction = solver.solve(problem.free(x, g), -g, rtol)
    for backtracks in range(MAX_BACKTRACKS):
        trial = np.clip(x + 0.5**backtracks * direction, problem.lb, problem.ub)
        step = trial - x
        change = problem.change(g, step)
        if change <= min(SUFFICIENT_DECREASE * problem.level.ranks.inner(g, step), 0):
            return NewtonStep(problem.smoothed(trial), direction, -change)
    return NewtonStep(problem.smoothed(x), direction, 0.0)


def cascade(problem: LevelProblem, may_go_on: Callable[[], bool]) -> Vector:
    """An approximate minimizer. The coarser levels are solved, and this one is only smoothed."""
    level, q, lb, ub = problem
    # The minimizer in each fine variable with its neighbours at 0; interpolation adds their effect.
    x = np.where(lb == ub, lb, -q / level.scale)
    if level.coarser is not None:
        rows = level.coarse_rows
        x[rows] = 0
        coarse = LevelProblem(level.coarser, level.restricted(problem.gradient(x)), lb[rows], ub[rows])
        coarse_x = _solve_level(coarse, cascade(coarse, may_go_on), may_go_on)
        x += level.interpolated(coarse_x)
        # A variable goes onto a bound if all its parents are on theirs.
        for bound, is_off in ((lb, coarse_x > coarse.lb), (ub, coarse_x < coarse.ub)):
            follows = (level.interpolated(is_off.astype(float)) == 0) & level.has_parents & np.isfinite(bound)
            x[follows] = bound[follows]
    return problem.smoothed(np.clip(x, lb, ub))


def corrected(problem: LevelProblem, x: Vector, may_go_on: Callable[[], bool]) -> Vector:
    """The cascade on the change in x. The coarse levels' relative error then applies only to that change."""
    level, _, lb, ub = problem
    change = cascade(LevelProblem(level, problem.gradient(x), lb - x, ub - x), may_go_on)
    return apply_change(x, change, lb, ub, 1)


def _solve_level(problem: LevelProblem, x: Vector, may_go_on: Callable[[], bool]) -> Vector:
    solver, total = FaceSolver(problem.level, f"{problem.level.workspace.prefix}cascade_"), 0.0
    for _ in range(MAX_LEVEL_STEPS):
        if not may_go_on():
            break
        x, _, decrease = newton_step(problem, solver, x, LOOSE_RTOL)
        total += decrease
        if decrease <= MIN_RELATIVE_DECREASE * total:
            break
    return x
