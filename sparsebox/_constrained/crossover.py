"""From a nearly optimal point of an LP to an optimal vertex and its multipliers."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.base.reductions import max_abs
from sparsebox._core.simplex.basis import Basis
from sparsebox._core.simplex.crossover import push
from sparsebox._core.simplex.dual import Verdict
from sparsebox._core.simplex.pivoting import Simplex
from sparsebox._core.simplex.tableau import Tableau
from sparsebox._problem import QuadraticProblem, all_bounds, changed
from sparsebox._types import Vector
from sparsebox._verify.candidate import Candidate

TOLERANCE = 1e-9  # on bounds and on the signs of reduced costs
MAX_VIOLATION = 1e-7  # of a bound, by a point that is meant to lie on it


class StandardForm:
    """An LP as min costᵀv with M v = 0 and lower ≤ v ≤ upper, where M = [A, -I] and v = (x, Ax).

    Its reduced costs are d = -(z_box, y).
    """

    def __init__(self, problem: QuadraticProblem) -> None:
        self.m, self.n = m, n = problem.m, problem.n
        A = problem.A.tocsc()
        indptr = np.concatenate([A.indptr, A.nnz + np.arange(1, m + 1)])
        entries = np.concatenate([A.data, -np.ones(m)]), np.concatenate([A.indices, np.arange(m)]), indptr
        self.matrix = sp.csc_array(entries, shape=(m, n + m))
        self.matrix.eliminate_zeros()
        self.cost = np.concatenate([problem.q, np.zeros(m)])
        self.lower, self.upper = all_bounds(problem)

    def candidate(self, v: Vector, d: Vector, **fields: Any) -> Candidate:
        """The answer in the problem's terms: x in its box, and no multiplier on an infinite bound.

        Nor is any left that is only rounding, since times a huge bound it would count as a gap.
        """
        x = np.clip(v, self.lower, self.upper)[: self.n]
        bound = np.where(d > 0, self.lower, self.upper)
        noise = (v != bound) & (abs(d) < 1e-13 * max_abs(self.cost))
        d = np.where(np.isinf(bound) | noise, 0.0, d)
        return Candidate(x=x, y=0.0 - d[self.n :], z_box=0.0 - d[: self.n], **fields)


def to_vertex(
    problem: QuadraticProblem, near: Candidate, monitor: Monitor, most_work: float = np.inf
) -> Candidate:
    """An optimal vertex of a minimizing LP, found from an approximate solution.

    Any finite point will do; a poor one costs more pivots. If a limit or numerical trouble ends the search,
    the candidate holds the given point.
    """
    v, d = np.concatenate([near.x, problem.A @ near.x]), -np.concatenate([near.z_box, near.y])
    form = StandardForm(problem)
    return Crossover(form, monitor).cross_over(v, d, most_pivots(len(v)), most_work)


def most_pivots(size: int) -> int:
    """For so many variables and constraints. More would mean that the simplex method is cycling."""
    return 1000 + 20 * size


def nearest_vertex(
    problem: QuadraticProblem, point: Candidate, farkas: Vector, monitor: Monitor
) -> Candidate:
    """A vertex for constraints that disagree slightly, as the weights `farkas` show.

    They are moved along those weights, which is the least change, or else to the point. That moves degenerate
    variables off their bounds, and they are put back.
    """
    values = problem.A @ point.x
    violations = values - np.clip(values, problem.row_lb, problem.row_ub)
    for shift in (farkas * (farkas @ violations) / (farkas @ farkas), violations):
        moved = changed(problem, row_lb=problem.row_lb + shift, row_ub=problem.row_ub + shift)
        if (vertex := to_vertex(moved, point, monitor)).farkas is None:
            break
    x, noise = vertex.x, 2 * abs(shift).sum()
    x = np.select([x - problem.lb <= noise, problem.ub - x <= noise], [problem.lb, problem.ub], x)
    return replace(vertex, x=x)


class Crossover:
    """Two ways from an approximate solution (v, d) to a basis."""

    def __init__(self, form: StandardForm, monitor: Monitor) -> None:
        self.form = form
        self.basis = Basis(Csr(form.matrix), monitor)

    def test(self, v: Vector, d: Vector) -> Candidate:
        """Are the m variables furthest from their bounds an optimal basis? (Friedlander and Martínez)"""
        vertex, reduced, order = complementary(self.form.lower, self.form.upper, v, d)
        self.basis.choose(order[: self.form.m])
        return self._finish(self._tableau(vertex, reduced), v, d, 0)

    def cross_over(self, v: Vector, d: Vector, most_pivots: int, most_work: float = np.inf) -> Candidate:
        """Choose a basis, push (v, d) onto it, and reoptimize within these limits."""
        lower, upper = self.form.lower, self.form.upper
        tableau = self._tableau(np.clip(v, lower, upper), d.copy())
        push_to_basis(tableau, lower, upper, v, d)
        return self._finish(tableau, v, d, most_pivots, most_work)

    def reoptimize(self, v: Vector, d: Vector, most_pivots: int, earlier_pivots: int) -> Candidate:
        """Go on from the basis as it is, whose solution is nearly (v, d)."""
        answer = self._finish(self._tableau(v.copy(), d.copy()), v, d, most_pivots)
        return replace(answer, pivots=answer.pivots + earlier_pivots)

    def _tableau(self, v: Vector, d: Vector) -> Tableau:
        form = self.form
        return Tableau(self.basis, form.lower, form.upper, v, d, tolerance(v), tolerance(form.cost))

    def _finish(
        self, tableau: Tableau, v: Vector, d: Vector, most_pivots: int, most_work: float = np.inf
    ) -> Candidate:
        form = self.form
        simplex = Simplex(tableau, form.cost, form.lower, form.upper)
        self.basis.refreshed()
        verdict = simplex.run(most_pivots, most_work)
        if verdict == Verdict.OPTIMAL and self.basis.refreshed():  # a refusal would come too late for that
            verdict = simplex.run(most_pivots, most_work)
        pivots = tableau.pivots
        if verdict == Verdict.OPTIMAL:
            return form.candidate(*tableau.point, vertex=True, pivots=pivots)
        if verdict == Verdict.UNBOUNDED:
            ray = simplex.certificate[: form.n]
            return form.candidate(*tableau.point, ray=ray, pivots=pivots)
        if verdict == Verdict.INFEASIBLE:
            farkas = -simplex.certificate[form.n :]
            return form.candidate(v, d, farkas=farkas, pivots=pivots)
        return form.candidate(v, d, pivots=pivots)


def push_to_basis(tableau: Tableau, lower: Vector, upper: Vector, v: Vector, d: Vector) -> None:
    """Give the tableau a basis, and a basic solution near (v, d)."""
    vertex, reduced = tableau.point
    vertex[:], reduced[:], order = complementary(lower, upper, v, d)
    loose = (lower < vertex) & (vertex < upper)
    # A constraint that has been added since v was a solution keeps the basis dual feasible by being basic.
    violated = (abs(v - vertex) > MAX_VIOLATION * (1 + abs(v))) & (d == 0)
    wanted: Any = np.append(np.flatnonzero(violated), order[loose[order]])
    tableau.basis.choose(wanted[: tableau.basis.m])
    push(tableau, order)


def complementary(
    lower: Vector, upper: Vector, v: Vector, d: Vector
) -> tuple[Vector, Vector, NDArray[np.int32]]:
    """For each variable, zero the smaller of its reduced cost and its distance to the bound that this names.

    Also ranks the variables, those furthest from their bounds first.
    """
    v = np.clip(v, lower, upper)
    bound = np.where(d > 0, lower, upper)
    held = np.abs(v - bound) <= np.abs(d)
    room = np.minimum(v - lower, upper - v)
    order = np.argsort(np.where(held, np.abs(d), -room), kind="stable")
    return np.where(held, bound, v), np.where(held, d, 0.0), order.astype(np.int32)


def tolerance(values: Vector) -> float:
    """TOLERANCE, but relative if all the values are small, and above the rounding of the largest."""
    size = max_abs(values) or 1.0
    return max(TOLERANCE * min(size, 1.0), 1e-15 * size)
