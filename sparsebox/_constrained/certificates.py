"""Finds the proof that a scaled problem has no solution.

The last iterate of a failed solve often is one. Otherwise it comes from an auxiliary LP that always has a
solution: the least total violation of the rows, or the steepest direction that meets no limit.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sparsebox._constrained.candidate import Candidate
from sparsebox._constrained.crossover import to_vertex
from sparsebox._constrained.interior import InteriorMethod
from sparsebox._constrained.warm_start import WarmStart
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.base.reductions import max_abs
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Vector

NOTHING = 1e-12  # an auxiliary LP whose objective is this near 0 has no certificate to give


class CertificateSearch:
    """Unverified claims that the problem is infeasible or unbounded."""

    def __init__(self, problem: QuadraticProblem, best: Candidate, monitor: Monitor) -> None:
        self.problem, self.best, self.monitor = problem, best, monitor
        self.cone = _steepest_ray(problem)

    def likely(self, x: Vector, y: Vector) -> Iterator[Candidate]:
        """From the last iterate, and from the least violation, which also gives a ray its feasible start."""
        n = self.problem.n
        for farkas in cleaned(y):
            yield replace(self.best, farkas=farkas)
        for nearest in _answers(_least_violation(self.problem), self.monitor):
            self.best = replace(self.best, x=nearest.x[:n])
            for farkas in cleaned(nearest.y):
                yield replace(self.best, farkas=farkas)
            if nearest.x[n:].sum() < NOTHING:
                break
        yield from self._rays(x / (max_abs(x) or 1))

    def steepest(self) -> Iterator[Candidate]:
        """With the rows of P among its own, this LP may cost many times as much as the problem."""
        for answer in _answers(self.cone, self.monitor):
            if self.cone.q @ answer.x > -NOTHING:
                break
            yield from self._rays(answer.x)

    def _rays(self, direction: Vector) -> Iterator[Candidate]:
        for ray in cleaned(np.clip(direction, self.cone.lb, self.cone.ub)):
            yield replace(self.best, ray=ray)


def _answers(problem: QuadraticProblem, monitor: Monitor) -> Iterator[Candidate]:
    """Ever more accurate solutions of an auxiliary LP. Its iterations are counted, but not shown."""
    method = InteriorMethod(problem, None, WarmStart(), monitor)
    for tolerance in (1e-10, 1e-14):
        if not monitor.within_limits():
            return
        silent = monitor.nested(monitor.max_iter - monitor.nit)
        answer = method.run(silent, tolerance)
        monitor.nit += silent.nit
        yield answer
    if monitor.within_limits():
        yield to_vertex(problem, answer, monitor)


def cleaned(direction: Vector) -> Iterator[Vector]:
    """An interior point has no exact zeros, and a certificate needs them: drop ever larger entries."""
    size, count = max_abs(direction), 0
    if not 0 < size < np.inf:
        return
    for threshold in (1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4):
        kept = abs(direction) > threshold * size
        if kept.sum() != count:
            count = kept.sum()
            yield np.where(kept, direction / size, 0)


def _least_violation(problem: QuadraticProblem) -> QuadraticProblem:
    """Each finite limit of a row gets a variable that relaxes it at unit cost."""
    low, high = np.flatnonzero(np.isfinite(problem.row_lb)), np.flatnonzero(np.isfinite(problem.row_ub))
    count = len(low) + len(high)
    signs = np.repeat([1.0, -1.0], [len(low), len(high)])
    relief = sp.csr_array((signs, (np.concatenate([low, high]), np.arange(count))), (problem.m, count))
    return replace(
        problem,
        P=sp.csr_array((problem.n + count,) * 2),
        q=np.repeat([0.0, 1.0], [problem.n, count]),
        constant=0.0,
        A=sp.hstack([problem.A, relief], format="csr"),
        lb=np.concatenate([problem.lb, np.zeros(count)]),
        ub=np.concatenate([problem.ub, np.full(count, np.inf)]),
    )


def _steepest_ray(problem: QuadraticProblem) -> QuadraticProblem:
    """Minimize qᵀd over the d in the unit cube that have Pd = 0 and move toward no finite limit."""
    curved = problem.P[np.flatnonzero(np.diff(problem.P.indptr))]
    zeros = np.zeros(curved.shape[0])
    return QuadraticProblem(
        P=sp.csr_array(problem.P.shape),
        q=problem.q / (max_abs(problem.q) or 1),
        A=sp.vstack([problem.A, curved], format="csr"),
        row_lb=np.concatenate([np.where(np.isinf(problem.row_lb), -np.inf, 0), zeros]),
        row_ub=np.concatenate([np.where(np.isinf(problem.row_ub), np.inf, 0), zeros]),
        lb=np.where(np.isinf(problem.lb), -1.0, 0),
        ub=np.where(np.isinf(problem.ub), 1.0, 0),
    )
