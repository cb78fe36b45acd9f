"""What first-order conditions cannot tell about a box QP: saddle points, and rays without a bound."""

import numpy as np
import scipy.sparse as sp

from sparsebox._core.csr import Csr
from sparsebox._core.monitor import Monitor
from sparsebox._core.quadratic import OperatorQuadratic, Quadratic
from sparsebox._course import Course
from sparsebox._descent import Descent, Task
from sparsebox._options import Options
from sparsebox._problem import QuadraticProblem
from sparsebox._survey import SMALL
from sparsebox._types import Vector

NEGATIVE = 1e-9  # curvature below minus this, relative to the diagonal, is not rounding
FLAT = 1e-15


def unbounded_ray(
    problem: QuadraticProblem, objective: Quadratic, origin: Vector, step: Vector
) -> Vector | None:
    """The part of `step` that no bound stops, if the objective falls along it for ever."""
    ray = np.where(np.isinf(np.where(step > 0, problem.ub, problem.lb)), step, 0.0)
    if not (ray.any() and np.isfinite(ray).all()):
        return None
    ray /= np.abs(ray).max()
    curvature, size = ray @ (problem.P @ ray), ray**2 @ np.asarray(objective.row_size)
    if curvature < -FLAT * size:
        return ray
    if curvature > FLAT * size:
        return None
    # The slope of a semidefinite problem is the same everywhere; of an indefinite one it need not be.
    for x in (origin, np.clip(origin + step - ray * (ray @ step) / (ray @ ray), problem.lb, problem.ub)):
        g = problem.grad(x)
        if g @ ray < -1e-9 * ((np.abs(g) + np.abs(problem.q)) @ np.abs(ray)):
            return ray
    return None


def negative_curvature(
    problem: QuadraticProblem, objective: Quadratic, x: Vector, monitor: Monitor, solver: Course | Descent
) -> Vector | None:
    """Look for negative curvature at a stationary x, in a direction that no bound or multiplier forbids.

    It minimizes ½dᵀPd over those directions from a random start, which ends at 0 if there is none.
    """
    scale, g = np.asarray(objective.scale), problem.grad(x)
    slack = np.abs(g) <= 1e-12 * (np.abs(problem.q) + np.asarray(objective.row_size) * np.abs(x))
    movable = ((problem.lb < x) & (x < problem.ub)) | slack
    reach = 1 / np.sqrt(scale)
    low = np.where(movable & (x > problem.lb), -reach, 0.0)
    high = np.where(movable & (x < problem.ub), reach, 0.0)
    if not (low < high).any():
        return None
    d = 1e-3 * np.random.default_rng(0).uniform(low, high)
    if isinstance(solver, Course) and problem.n > SMALL:
        solver.descend_unloaded(d, low, high)
    else:
        zero, H = np.zeros(problem.n), problem.P if sp.issparse(problem.P) else None
        cone = OperatorQuadratic(problem.P.matvec, zero) if H is None else Quadratic(Csr(H), zero)
        inner = monitor.nested(max(100, monitor.nit // 4))
        Descent(Task(cone, d, low, high, inner, H), Options("pasa", threads=1)).run()
    return d if d @ (problem.P @ d) < -NEGATIVE * (d**2 @ scale) else None
