"""The simplex method on a whole LP, without presolve, from a basis that outlasts changes of the data."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebox._constrained.crossover import most_pivots, push_to_basis
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.constrained.scaling import balance, geometric_factors
from sparsebox._core.routes.patience import Patience
from sparsebox._core.routes.verified_simplex import VerifiedSimplex
from sparsebox._core.simplex.basis import Basis
from sparsebox._core.simplex.dual import Verdict
from sparsebox._core.simplex.ranging import cost_ranges, value_ranges
from sparsebox._core.simplex.scaled_lp import ScaledLp
from sparsebox._problem import QuadraticProblem, all_bounds, compiled_rows, renumbered
from sparsebox._result import BASIS_STATUSES, Ranging
from sparsebox._types import Indices
from sparsebox._verify.candidate import Candidate
from sparsebox._verify.incumbent import Incumbent
from sparsebox._verify.rays import cleaned
from sparsebox._verify.tolerance import Tolerance
from sparsebox._verify.verifier import Verifier

Statuses = NDArray[np.int8]  # places in BASIS_STATUSES, for the variables and then the constraints
MAX_REPAIR_PIVOTS = 20
BASIC, LOWER, UPPER, ZERO = range(len(BASIS_STATUSES))


class KeptBasis:
    """It starts from statuses, from a point of `problem`, or else from the slack basis."""

    def __init__(self, problem: QuadraticProblem, start: Statuses | Candidate | None = None) -> None:
        self._problem: QuadraticProblem | None = problem  # whose matrix the basis belongs to
        self._start, self.shape = start, (problem.m, problem.n)
        self._lp: ScaledLp | None = None
        self._spare: Basis | None = None  # of an earlier matrix
        self._kernel: VerifiedSimplex | None = None

    def kernel(self, problem: QuadraticProblem, patience: Patience, monitor: Monitor) -> VerifiedSimplex:
        if self._kernel is None or not self._kernel.fits(problem):
            self._verifier = Verifier(problem, Csr(problem.P))
            lp = self._with_matrix_of(problem, monitor, self._verifier.A)
            self._kernel = VerifiedSimplex(self._verifier, patience, lp, most_pivots(sum(self.shape)))
        return self._kernel

    def review(self, problem: QuadraticProblem, tolerance: Tolerance, attempt: str) -> tuple[Incumbent, bool]:
        """If the kernel has no answer: its point or certificate, and whether the verdict is final."""
        assert self._lp is not None and self._kernel is not None
        (x, y, z_box), verdict, self._verifier.problem = self._lp.solution(), self._kernel.verdict, problem
        point = Candidate(x=x, y=y, z_box=z_box, vertex=verdict == Verdict.OPTIMAL)
        incumbent = Incumbent(self._verifier, point, tolerance)
        with np.errstate(all="ignore"):
            claims = [point] if point.vertex else _claims(self._lp, verdict, point)
            return incumbent, any(incumbent.accepts(claim, attempt, "simplex") for claim in claims)

    def statuses(self, problem: QuadraticProblem, monitor: Monitor) -> Statuses:
        """Those from which a solve of this problem would start."""
        lp = self._with_matrix_of(problem, monitor)
        lp.load(problem.q, *all_bounds(problem))
        return lp.statuses()

    def renumber(self, variables: Indices, rows: Indices, monitor: Monitor) -> None:
        """Follow a change of size. A new variable is nonbasic, and a new constraint basic."""
        old, n = self._released(monitor), self.shape[1]
        self._start = np.concatenate([renumbered(old[:n], variables, ZERO), renumbered(old[n:], rows, BASIC)])
        self.shape = len(rows), len(variables)

    def ranging(self, problem: QuadraticProblem, monitor: Monitor) -> Ranging | None:
        """None if it reaches no optimal basis. It may raise CutShort."""
        lp, n = self._with_matrix_of(problem, monitor), problem.n
        lower, upper = all_bounds(problem)
        is_ordered = lp.load(problem.q, lower, upper)
        if not is_ordered or lp.run(monitor, most_pivots(len(lower)), np.inf) != Verdict.OPTIMAL:
            return None
        units, statuses = lp.units(), lp.statuses()
        values = np.clip(lp.tableau.point[0] * units, lower, upper)
        moved = values[:, None] + value_ranges(lp.tableau) * units[:, None]
        is_fixed = lower == upper
        moved[is_fixed & (statuses == BASIC)] = values[is_fixed & (statuses == BASIC), None]
        # A bound that does not hold its variable may move up to its value, and none may cross the other.
        never = np.full(len(values), np.inf)
        lows = np.where(
            (statuses == LOWER)[:, None], np.minimum(moved, upper[:, None]), np.c_[-never, values]
        )
        highs = np.where(
            (statuses == UPPER)[:, None], np.maximum(moved, lower[:, None]), np.c_[values, never]
        )
        lows[is_fixed] = highs[is_fixed] = moved[is_fixed]
        costs = problem.q[:, None] + (cost_ranges(lp.tableau) / lp.prices()[:, None])[:n]
        return Ranging(costs, lows[:n], highs[:n], lows[n:], highs[n:])

    def _released(self, monitor: Monitor) -> Any:
        """The statuses alone, without the matrix."""
        if self._problem is not None and isinstance(self._start, Candidate):
            self._with_matrix_of(self._problem, monitor)
        statuses = self._start if self._lp is None else self._lp.statuses()
        self._spare = self._spare if self._lp is None else self._lp.tableau.basis
        self._problem = self._lp = self._kernel = None
        return statuses

    def _with_matrix_of(self, problem: QuadraticProblem, monitor: Monitor, A: Csr | None = None) -> ScaledLp:
        if self._problem is None or problem.A is not self._problem.A:
            self._start, self._problem = self._released(monitor), problem
        if self._lp is None:
            self._lp = _set_up(self._problem, A or compiled_rows(problem), self._start, monitor, self._spare)
            self._start = self._spare = None
        return self._lp


def _set_up(
    problem: QuadraticProblem,
    A: Csr,
    start: Statuses | Candidate | None,
    monitor: Monitor,
    spare: Basis | None,
) -> ScaledLp:
    columns = np.ones(problem.n)
    rows = geometric_factors(A, columns, passes=2)
    balance(A, rows, columns, passes=2)
    lp = ScaledLp(A, rows, columns, monitor, spare)
    if isinstance(start, Candidate):
        lp.load(problem.q, *all_bounds(problem))
        with np.errstate(all="ignore"):
            point = lp.scaled(np.append(start.x, A.dot(start.x)), np.append(start.z_box, start.y))
            push_to_basis(lp.tableau, lp.lower, lp.upper, *point)
        # The vertex of a presolved problem may miss the tolerances of the whole one by a pivot or two.
        lp.run(monitor, MAX_REPAIR_PIVOTS if start.vertex else 0, np.inf)
    elif start is not None:
        lp.start_from(start)
    return lp


def _claims(lp: ScaledLp, verdict: Verdict, point: Candidate) -> Iterator[Candidate]:
    n = len(point.x)
    point = replace(point, y=0 * point.y, z_box=np.zeros(n))
    units = lp.units()
    if verdict == Verdict.INFEASIBLE:
        yield from (replace(point, farkas=y / units[n:]) for y in cleaned(-lp.certificate[n:]))
    elif verdict == Verdict.UNBOUNDED:
        yield from (replace(point, ray=d * units[:n]) for d in cleaned(lp.certificate[:n]))
