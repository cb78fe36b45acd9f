"""A primal active-set method for the augmented Lagrangian of a dense QP, which frees variables in blocks.

The factor is that of the Hessian plus a tiny diagonal. Each step is thus a proximal step: it lowers the
objective, and where the Hessian is singular it follows a flat direction to the nearest bound.
"""

import numpy as np

from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.dense.face import CholeskyFace
from sparsebox._core.dense.matrix import add_product
from sparsebox._costs import DENSE_ITERATION_COST, dense_factor_work
from sparsebox._dense.lagrangian import DenseLagrangian
from sparsebox._monitor.interrupt import panels
from sparsebox._types import Indices, Vector
from sparsebox._verify.rays import recession

FIRST_PENALTY = 1e3
MIN_SHIFT = 1e-13  # relative to the diagonal
SHIFT_GROWTH = 30  # after each factorization that fails
MAX_SHIFT = 1e-5
SINGULAR_PIVOT = 1e3  # relative to the shift
FLAT = 0.01  # a step that lowers the slope along it by less than this share has met no curvature
MIN_BLOCK = 16  # variables that are freed at once
NOISE_MARGIN = 100  # a slope within this multiple of the expected rounding may be rounding
MAX_IDLE_ITERATIONS = 3  # in a row, whose steps are flat or follow rounding


class NotDefinite(Exception):
    """The Hessian of the free variables has no Cholesky factor."""


class ActiveSet:
    """It keeps its factor from one run to the next, so P and the columns of the free variables must stay."""

    def __init__(self) -> None:
        self.face, self.shift, self.penalty = CholeskyFace(), MIN_SHIFT, FIRST_PENALTY
        self.block, self.is_singular = 2 * MIN_BLOCK, False
        self.work = 0.0

    def set_penalty(self, penalty: float) -> None:
        self.penalty = penalty
        self.face.clear()

    def run(self, problem: DenseLagrangian, noise: Vector, max_work: float, monitor: Monitor) -> Stop:
        """Minimize until no violation exceeds `noise`. DIVERGED: only flat steps are left, as on a ray."""
        face, curvature = self.face, problem.curvature(self.penalty)
        unit, gradient = 1 / np.sqrt(problem.curvature(1)), problem.gradient()
        least, idle, is_flat = np.inf, 0, False
        while self.work < max_work and monitor.within_limits():
            violation = problem.violation(gradient)
            violation = np.where(violation > noise, violation * unit, 0)
            error = violation.max()
            if error == 0 or idle > MAX_IDLE_ITERATIONS:
                return Stop.DIVERGED if error and is_flat else Stop.CONVERGED
            try:
                entered = self._free(problem, violation, curvature, monitor)
            except NotDefinite:
                face.clear()
                self.shift *= SHIFT_GROWTH
                if self.shift > MAX_SHIFT:
                    break
                continue
            size = face.size
            step, work = face.minimize(gradient, problem.x, problem.lb, problem.ub, monitor)
            self.work += work + add_product(problem.P, step, problem.g) + DENSE_ITERATION_COST
            problem.y += self.penalty * (step @ problem.columns)
            slope, gradient, free = gradient @ step, problem.gradient(), face.variables
            is_flat = bool(gradient[free] @ step[free] < (1 - FLAT) * slope)
            is_noise = error > least / 2 and -slope <= NOISE_MARGIN * noise @ abs(step)
            least, idle = min(least, error), idle + 1 if is_flat or is_noise else 0
            self.block = max(2 * entered if 2 * (size - face.size) < entered else entered // 2, MIN_BLOCK)
        return monitor.limit or Stop.STALLED

    def flattest(self, problem: DenseLagrangian, direction: Vector, monitor: Monitor) -> Vector:
        """A direction near this one with least curvature that meets no bound, by inverse iteration."""
        low, high = recession(problem.lb), recession(problem.ub)
        weights = self.shift * problem.curvature(self.penalty)
        for _ in range(2):
            direction = self.face.minimize(-weights * direction, np.zeros(len(low)), low, high, monitor)[0]
        return direction

    def _free(self, problem: DenseLagrangian, violation: Vector, curvature: Vector, monitor: Monitor) -> int:
        """Free the variables inside the box while they add rank, and then a block of the worst violators.

        Returns the size of that block.
        """
        face, is_held = self.face, np.ones(len(violation), bool)
        is_held[face.variables] = False
        waiting = np.flatnonzero(is_held & problem.inside())
        if len(waiting) and not (self.is_singular and face.size):
            room = np.minimum(problem.x - problem.lb, problem.ub - problem.x) * np.sqrt(curvature)
            waiting = waiting[np.argsort(-room[waiting])]  # the later a column, the less its removal costs
            face.reserve(face.size + len(waiting))
            self.is_singular = False
            while len(waiting) and not self.is_singular:
                block, waiting = np.split(waiting, [max(face.size, 4 * MIN_BLOCK)])
                self._append(problem, block, curvature, monitor)
                is_held[block] = False
                self.is_singular = face.last_pivot < SINGULAR_PIVOT * self.shift * curvature[block[-1]]
        violating = np.flatnonzero(is_held & (violation > 0))
        block = violating[np.argsort(-violation[violating])[: self.block]]
        if len(block):
            self._append(problem, block, curvature, monitor)
        return len(block)

    def _append(self, problem: DenseLagrangian, block: Indices, curvature: Vector, monitor: Monitor) -> None:
        face, size, diagonal = self.face, self.face.size + len(block), (1 + self.shift) * curvature
        self.work += dense_factor_work(size) - dense_factor_work(face.size)
        face.reserve(size)
        for part in panels(len(block), size, monitor):
            if not face.append(block[part], problem.P, problem.columns, self.penalty, diagonal):
                raise NotDefinite
