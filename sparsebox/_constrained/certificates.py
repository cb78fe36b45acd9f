"""Finds the proof that a scaled problem has no solution.

The last iterate of a failed solve often is one. Otherwise it comes from an auxiliary LP that always has a
solution: the least total violation of the constraints, or the steepest direction that meets no bound.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sparsebox._constrained.crossover import to_vertex
from sparsebox._constrained.interior import InteriorMethod
from sparsebox._constrained.warm_start import WarmStart
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.base.reductions import max_abs
from sparsebox._problem import QuadraticProblem, changed
from sparsebox._types import Vector
from sparsebox._verify.candidate import Candidate
from sparsebox._verify.rays import cleaned, rays, recession

MIN_SLOPE = 1e-14  # relative to q; a ray that falls less steeply is rounding


def from_iterate(problem: QuadraticProblem, method: InteriorMethod, monitor: Monitor) -> Iterator[Candidate]:
    """Unverified claims, from an iterate that may have run off along a certificate."""
    latest, best = method.latest(), method.best()
    for farkas in cleaned(latest.y):
        yield replace(best, farkas=farkas)
    yield from falling_rays(problem, latest.x, best)
    if monitor.within_limits():
        for farkas in cleaned(method.corrected_farkas(latest, monitor)):
            yield replace(best, farkas=farkas)


def falling_rays(problem: QuadraticProblem, direction: Vector, point: Candidate) -> Iterator[Candidate]:
    """Those along which the linear term falls, as it must where P is convex."""
    return rays(problem, direction, point, lambda d: [d] if problem.q @ d < 0 else [])


def from_least_violation(problem: QuadraticProblem, monitor: Monitor) -> Iterator[Candidate]:
    """Ever more nearly feasible points, each followed by the certificates that its multipliers suggest."""
    for answer in _answers(_least_violation(problem), monitor):
        point = Candidate(x=answer.x[: problem.n], y=np.zeros(problem.m), z_box=np.zeros(problem.n))
        yield point
        for farkas in cleaned(answer.y):
            yield replace(point, farkas=farkas)


def from_steepest_ray(problem: QuadraticProblem, monitor: Monitor) -> Iterator[Candidate]:
    """With the rows of P among its constraints, this LP may cost many times as much as the problem."""
    cone, origin = _steepest_ray(problem), np.zeros(problem.n)
    for answer in _answers(cone, monitor):
        if cone.q @ answer.x > -MIN_SLOPE:
            break
        for ray in cleaned(np.clip(answer.x, cone.lb, cone.ub)):
            yield Candidate(x=origin, y=np.zeros(problem.m), z_box=origin, ray=ray)


def _answers(problem: QuadraticProblem, monitor: Monitor) -> Iterator[Candidate]:
    """Ever more exact solutions of an auxiliary LP. Its iterations are counted, but not shown."""
    method = InteriorMethod(problem, WarmStart(), monitor, damped=True)
    silent = monitor.nested(monitor.max_iter - monitor.nit)
    method.run(silent, 1e-10)
    monitor.nit += silent.nit
    yield method.best()
    yield method.polished(monitor, exact=True)
    if monitor.within_limits():
        yield to_vertex(problem, method.best(), monitor)


def _least_violation(problem: QuadraticProblem) -> QuadraticProblem:
    """Each finite bound of a constraint gets a variable that relaxes it at unit cost."""
    low, high = np.flatnonzero(np.isfinite(problem.row_lb)), np.flatnonzero(np.isfinite(problem.row_ub))
    count = len(low) + len(high)
    signs = np.repeat([1.0, -1.0], [len(low), len(high)])
    relief = sp.csr_array((signs, (np.concatenate([low, high]), np.arange(count))), (problem.m, count))
    return changed(
        problem,
        P=sp.csr_array((problem.n + count,) * 2),
        q=np.repeat([0.0, 1.0], [problem.n, count]),
        constant=0.0,
        A=sp.hstack([problem.A, relief], format="csr"),
        lb=np.concatenate([problem.lb, np.zeros(count)]),
        ub=np.concatenate([problem.ub, np.full(count, np.inf)]),
    )


def _steepest_ray(problem: QuadraticProblem) -> QuadraticProblem:
    """Minimize qᵀd over the d in the unit cube that have Pd = 0 and move toward no finite bound."""
    curved = problem.P[np.flatnonzero(np.diff(problem.P.indptr))]
    zeros = np.zeros(curved.shape[0])
    return changed(
        problem,
        P=sp.csr_array(problem.P.shape),
        q=problem.q / (max_abs(problem.q) or 1),
        A=sp.vstack([problem.A, curved], format="csr"),
        row_lb=np.concatenate([recession(problem.row_lb), zeros]),
        row_ub=np.concatenate([recession(problem.row_ub), zeros]),
        lb=np.where(np.isinf(problem.lb), -1.0, 0),
        ub=np.where(np.isinf(problem.ub), 1.0, 0),
    )
