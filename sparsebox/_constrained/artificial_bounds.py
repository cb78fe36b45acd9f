"""The last resort of the interior method: solve the scaled problem inside cubes about 0.

Iterates drift along directions in which the objective is flat, as far as the limits let them. If that is very
far, rounding hides the objective. They may also fail to reach a solution that lies far out. A cube that just
holds a solution mends both, and bisection finds its size.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sparsebox._constrained.candidate import Candidate
from sparsebox._constrained.interior import InteriorMethod
from sparsebox._constrained.optimality import Floors, reach
from sparsebox._constrained.warm_start import WarmStart
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.base.reductions import abs_quantile, max_abs
from sparsebox._core.constrained.scaling import product_with_magnitudes
from sparsebox._monitor.observer import composed_iterate_map
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Vector

SMALLEST = 1e-20  # radius
BEYOND = 1e3  # the largest radius, beside the furthest limit


def solve_with_artificial_bounds(
    problem: QuadraticProblem, floors: Floors, rtol: float, memory: WarmStart, monitor: Monitor
) -> Iterator[Candidate]:
    """Unverified answers, until the caller is content or the radius is known to a factor of 2."""
    A = Csr(problem.A)
    lower, upper = np.concatenate([problem.lb, problem.row_lb]), np.concatenate([problem.ub, problem.row_ub])
    needed, limits = reach(A, lower, upper), np.concatenate([lower, upper])
    low, high = SMALLEST, BEYOND * max(max_abs(limits[np.isfinite(limits)]), 1)
    while high > 2 * low and monitor.within_limits():
        cube = _Cube(problem, (low * high) ** 0.5, needed)
        method = InteriorMethod(cube.inside, cube.floors(floors), memory, monitor)
        for tolerance in method.tolerances(rtol, monitor):
            with composed_iterate_map(monitor, cube.shown):
                point = method.run(monitor, tolerance, detect_infeasibility=True)
            too_small = method.stop == Stop.DIVERGED or cube.is_pressed(point)
            yield cube.restore(point)
            if too_small:
                break
        low, high = (cube.radius, high) if too_small else (low, cube.radius)


class _Cube:
    """`inside` is the problem with |x| ≤ max(radius, needed), in units of the radius."""

    def __init__(self, problem: QuadraticProblem, radius: float, needed: Vector) -> None:
        self.problem, self.radius = problem, radius
        self.cost_unit = radius * (abs_quantile(problem.q) or abs_quantile(problem.P.data) * radius) or 1.0
        self.walls = np.maximum(needed / radius, 1)
        spans = product_with_magnitudes(Csr(problem.A), self.walls)[1]
        row_lb, row_ub = problem.row_lb / radius, problem.row_ub / radius
        self.inside = replace(
            problem,
            P=problem.P * (radius * radius / self.cost_unit),
            q=problem.q * (radius / self.cost_unit),
            constant=problem.constant / self.cost_unit,
            row_lb=np.where(row_lb < -spans, -np.inf, row_lb),
            row_ub=np.where(row_ub > spans, np.inf, row_ub),
            lb=np.maximum(problem.lb / radius, -self.walls),
            ub=np.minimum(problem.ub / radius, self.walls),
        )

    def floors(self, outer: Floors) -> Floors:
        primal, dual, objective = outer
        return Floors.of(
            primal / self.radius, dual * self.radius / self.cost_unit, objective / self.cost_unit
        )

    def is_pressed(self, point: Candidate) -> bool:
        return max_abs((point.x / self.walls)[self._on_walls(point.z_box)]) > 0.99

    def _on_walls(self, z_box: Vector) -> NDArray[np.bool_]:
        """Which multipliers belong to the cube, and to no bound of the problem."""
        return np.where(z_box < 0, -self.problem.lb, self.problem.ub) > self.radius * self.walls

    def restore(self, point: Candidate) -> Candidate:
        price = self.cost_unit / self.radius
        z_box = np.where(self._on_walls(point.z_box), 0, price * point.z_box)
        return replace(point, x=self.radius * point.x, y=price * point.y, z_box=z_box)

    def shown(self, x: Vector, f: float) -> tuple[Vector, float]:
        return self.radius * x, self.cost_unit * f
