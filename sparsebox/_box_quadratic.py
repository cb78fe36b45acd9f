"""Solves a QP that has bounds alone, and judges the answer."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sparsebox import _checks, _problem
from sparsebox._core.csr import Csr
from sparsebox._core.monitor import Monitor, Stop
from sparsebox._core.quadratic import OperatorQuadratic, Quadratic
from sparsebox._core.stopping import QuadraticTest
from sparsebox._course import plan
from sparsebox._curvature import negative_curvature, unbounded_ray
from sparsebox._descent import thread_count
from sparsebox._observer import show_as
from sparsebox._optimality import bound_multipliers, optimality
from sparsebox._options import Options
from sparsebox._problem import QuadraticProblem
from sparsebox._result import SOLVED, Result, Status, make_result, unsolved
from sparsebox._types import Vector

UNBOUNDED = Status.UNBOUNDED, "The objective has no bound along the ray in `certificate`."


def solve_quadratic(problem: QuadraticProblem, options: Options, monitor: Monitor) -> Result:
    if problem.maximize:
        show_as(monitor, lambda x, f: (x, -f))
        negated = replace(problem, P=-problem.P, q=-problem.q, constant=-problem.constant, maximize=False)
        result = solve_quadratic(negated, options, monitor)
        result.update(fun=-result.fun, z_box=-result.z_box)
        return result

    x, lb, ub = _problem.start(problem, options.x0), problem.lb, problem.ub
    objective = _objective(problem, thread_count(options))
    H = problem.P if sp.issparse(problem.P) else None
    descent = plan(objective, x, lb, ub, options, monitor, H)
    ray = _settle_linear_variables(problem, objective, x)
    origin = x.copy()
    while ray is None:
        descent.run()
        if (
            not (isinstance(descent.test, QuadraticTest) and descent.test.balanced)
            or monitor.stop == Stop.DIVERGED
        ):
            ray = unbounded_ray(problem, objective, origin, x - origin)
        if ray is not None or objective.dominant or monitor.stop not in (Stop.CONVERGED, Stop.STALLED):
            break
        # A stationary point may be a saddle.
        direction = negative_curvature(problem, objective, x, problem.grad(x), monitor)
        if direction is None:
            break
        ray = _leave_saddle(problem, x, direction)
        monitor.resume()

    g = problem.grad(x)
    z_box = bound_multipliers(x, g, lb, ub)
    measure = optimality(x, g, lb, ub)
    if ray is not None:
        verdict = UNBOUNDED
    elif options.tol is not None:
        verdict = SOLVED if monitor.stop == Stop.CONVERGED and measure <= options.tol else unsolved(monitor)
    else:
        assert isinstance(descent.test, QuadraticTest)
        residual = np.linalg.norm((g + z_box) / np.sqrt(objective.scale))
        verified = monitor.stop == Stop.CONVERGED and residual <= 2 * descent.test.allowed
        verdict = SOLVED if verified else unsolved(monitor)
    return make_result(
        *verdict,
        descent.method,
        monitor,
        x=x,
        fun=0.5 * float(x @ g + x @ problem.q) + problem.constant,
        optimality=measure,
        y=np.empty(0),
        z_box=z_box,
        certificate=None if ray is None else ray / np.abs(ray).max(),
        nfev=objective.nfev,
        njev=objective.njev,
        nhev=objective.nhev,
        preconditioner=descent.preconditioner,
    )


def _objective(problem: QuadraticProblem, threads: int) -> Quadratic:
    if sp.issparse(problem.P):
        return Quadratic(Csr(problem.P), problem.q, problem.constant, threads)
    return OperatorQuadratic(
        lambda v: _checks.shaped(problem.P.matvec(v), "(P @ v)", problem.n), problem.q, problem.constant
    )


def _settle_linear_variables(problem: QuadraticProblem, objective: Quadratic, x: Vector) -> Vector | None:
    """A variable that P does not touch belongs at a bound. Returns a ray if that bound is infinite."""
    linear = np.flatnonzero(np.asarray(objective.row_size) == 0)
    linear = linear[problem.q[linear] != 0]
    best = np.where(problem.q[linear] > 0, problem.lb[linear], problem.ub[linear])
    if np.isfinite(best).all():
        x[linear] = best
        return None
    ray = np.zeros(problem.n)
    ray[linear] = np.where(np.isinf(best), np.sign(best), 0)
    return ray


def _leave_saddle(problem: QuadraticProblem, x: Vector, direction: Vector) -> Vector | None:
    """Follow negative curvature to a bound. Returns it as a ray if no bound stops it."""
    moving = np.flatnonzero(direction)
    bounds = np.where(direction > 0, problem.ub, problem.lb)[moving]
    kinks = (bounds - x[moving]) / direction[moving]
    if np.isinf(kinks).all():
        return direction
    g = problem.grad(x)
    # Going past the first bound settles many variables at once, where that is better.
    alphas = np.quantile(kinks[np.isfinite(kinks)], [0, 0.1, 0.5, 1]) * (1 + 1e-15)
    points = [np.clip(x + alpha * direction, problem.lb, problem.ub) for alpha in alphas]
    x[:] = min(points, key=lambda point: float((point - x) @ (g + problem.grad(point))))
    return None
