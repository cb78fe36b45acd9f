"""What first-order conditions cannot tell about a box QP: saddle points, and rays without a bound."""

import numpy as np

from sparsebox._core.base.reductions import inner, max_abs
from sparsebox._core.objectives.quadratic import OperatorQuadratic, Quadratic
from sparsebox._methods.runner import BoxSetup, BoxSolver, BoxTask, MethodRunner
from sparsebox._options import Options
from sparsebox._planning.matrix_stats import MAX_SMALL_SIZE
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Vector
from sparsebox._verifier import CERTIFICATE_MARGIN, RELATIVE_ROUNDING

MIN_NEGATIVE_CURVATURE = 1e-9  # curvature below minus this, relative to the diagonal, is not rounding
FLAT, NEARLY_FLAT = 1e-15, 1e-9  # relative curvatures: rounding, and one that may be an error of the ray
# That a search may take on a small problem, and on a large one by its preconditioner (tuned).
MIN_ITERATIONS, LARGE_ITERATIONS = 100, {"jacobi": 32, "lin-more": 18, "multigrid": 7, "aggregation": 10}
MAX_LARGE_ITERATIONS = 80
SEARCH_SHARE = 0.25  # of the solve's iterations, which it may take if that is more
RAY_ERROR = 1e-6  # of a direction whose curvature is `FLAT`, with a margin
CONE_STARTS, MAX_RESTARTED_SIZE = 8, 200  # searches in a cone, on a problem of up to so many variables


def unbounded_ray(
    problem: QuadraticProblem, objective: Quadratic, start: Vector, step: Vector, solver: BoxSolver
) -> Vector | None:
    """A ray along which the objective falls for ever, if the unbounded part of `step` is close to one."""
    if max_abs(problem.ub - problem.lb) < np.inf:
        return None
    low, high = np.where(np.isinf(problem.lb), -np.inf, 0.0), np.where(np.isinf(problem.ub), np.inf, 0.0)
    ray = np.minimum(np.maximum(step, low), high)
    if not 0 < max_abs(ray) < np.inf:
        return None
    ray /= max_abs(ray)
    if (
        FLAT < (curvature := _curvature(problem, objective, ray)) < NEARLY_FLAT
    ):  # x may zigzag along a flat ray
        minimize_curvature(solver, ray, low, high, MIN_ITERATIONS)
    # Beside an entry that has run away the others may be no part of the ray, yet they decide its slope.
    trimmed = np.where(np.abs(ray) > 1e-9, ray, 0.0)
    if curvature >= NEARLY_FLAT and np.count_nonzero(trimmed) == np.count_nonzero(ray):
        return None
    for candidate in (trimmed, ray):
        if max_abs(ray) > 0.1 and _falls_for_ever(problem, objective, start, step, candidate):
            return candidate
    return None


def _curvature(problem: QuadraticProblem, objective: Quadratic, d: Vector) -> float:
    """dᵀPd, relative to the size of its terms."""
    image = problem.P @ d if objective.H is None else objective.H.dot(d)
    return inner(d, image) / (inner(d * d, objective.row_size) or 1.0)


def _falls_for_ever(
    problem: QuadraticProblem, objective: Quadratic, start: Vector, step: Vector, ray: Vector
) -> bool:
    curvature = _curvature(problem, objective, ray)
    if not abs(curvature) <= FLAT:
        return curvature < 0
    # An error in the ray shows in Pd. It may lie in any entry, and adds its own slope.
    root = np.sqrt(objective.scale)
    size = max_abs(root * ray)
    error = np.clip(10 * max_abs(problem.P @ ray / root), CERTIFICATE_MARGIN * size, RAY_ERROR * size)
    # The slope of a semidefinite problem is the same everywhere; of an indefinite one it need not be.
    for x in (start, np.clip(start + step - ray * (ray @ step) / (ray @ ray), problem.lb, problem.ub)):
        g = problem.grad(x)
        terms = np.abs(problem.q) + np.asarray(objective.row_size) * np.abs(x)
        if g @ ray < -(error * np.abs(g / root) @ (ray != 0) + 10 * RELATIVE_ROUNDING * terms @ np.abs(ray)):
            return True
    return False


def negative_curvature(
    problem: QuadraticProblem, objective: Quadratic, x: Vector, solver: BoxSolver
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
    # A bound without a multiplier makes the directions a cone, in which a descent may miss the way down.
    is_cone = (low != -high).any()
    random = np.random.default_rng(0)
    for _ in range(CONE_STARTS if is_cone and problem.n <= MAX_RESTARTED_SIZE else 1):
        d = curvature_search(solver, low, high, random)
        if inner(d, problem.P @ d) < -MIN_NEGATIVE_CURVATURE * inner(d * scale, d):
            return d
    return None


def curvature_search(solver: BoxSetup, low: Vector, high: Vector, random: np.random.Generator) -> Vector:
    """Where a short descent of ½dᵀPd from a random start in the box ends."""
    d = 1e-3 * (low + (high - low) * random.random(len(low)))
    minimize_curvature(solver, d, low, high, search_iterations(len(d), solver.preconditioner))
    return d


def search_iterations(n: int, preconditioner: str) -> int:
    return (
        MIN_ITERATIONS if n <= MAX_SMALL_SIZE else LARGE_ITERATIONS.get(preconditioner, MAX_LARGE_ITERATIONS)
    )


def minimize_curvature(solver: BoxSetup, d: Vector, low: Vector, high: Vector, iterations: float) -> None:
    """Lower ½dᵀPd in another box, in place, for `iterations` or a share of those of the solve."""
    task, threads = solver.task, solver.hierarchy.threads
    order = slice(None) if solver.order is None else solver.order
    own, zero = d[order], np.zeros(len(d))
    if task.H is None:
        form: Quadratic = OperatorQuadratic(task.objective.product, zero)
    else:
        form = Quadratic(task.objective.H, zero, 0, threads)
    reusable = solver.preconditioner in ("jacobi", "multigrid")
    preconditioner = getattr(solver, "cycle", None) or (solver.preconditioner if reusable else "auto")
    options = Options("pasa", preconditioner, threads=threads)
    search = BoxTask(form, own, low[order], high[order], task.monitor.nested(), task.H)
    MethodRunner(search, options, solver.hierarchy).run(max(iterations, SEARCH_SHARE * task.monitor.nit))
    d[order] = own
