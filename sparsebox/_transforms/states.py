"""The reduced space of a control problem: Ks + Bu = b gives the states s from the controls u."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from sparsebox import _costs as costs
from sparsebox._checks import no_rows
from sparsebox._core.base.csr import Csr, with_data
from sparsebox._linalg.graphs import connected_parts, nearest_roots
from sparsebox._problem import Problem
from sparsebox._types import Indices, Sparse, Vector
from sparsebox._verify.candidate import Candidate

ASYMMETRY = 1e-12  # relative; less is rounding
MIN_LINK = 1e-3  # relative to the diagonal, of an entry whose ratio to its mirror image is not noise
MAX_SPREAD = 1e3  # of the diagonal of a matrix that has been made symmetric, beyond what units explain


class StateEquation(NamedTuple):
    states: Indices
    rows: Indices  # one for each state; any others repeat what these say
    factors: Vector  # of the rows
    K: Sparse  # their entries for the states, times the factors, with a positive diagonal


def find_states(problem: Problem) -> StateEquation | None:
    """A row's state has its largest entry among the free variables that rows share."""
    A, lengths, least = problem.A, np.diff(problem.A.indptr), costs.MIN_STATE_SHARE * problem.n
    is_free = (problem.lb == -np.inf) & (problem.ub == np.inf)
    if min(problem.m, int(is_free.sum())) < least or A.nnz < costs.MIN_STATE_ROW * problem.m:
        return None
    if (problem.row_lb < problem.row_ub).any() or not lengths.all():
        return None
    sizes = abs(A.data) * (is_free & (np.bincount(A.indices, minlength=problem.n) > 1))[A.indices]
    column_sizes = np.bincount(A.indices, abs(A.data))[A.indices]
    # Either the rows or the variables may be in uneven units.
    pairs = (_pairs(A, sizes), _pairs(A, sizes / np.where(sizes > 0, column_sizes, 1)))
    rows, states = max(pairs, key=lambda pair: len(pair[0]))
    K = sp.csr_array(A[rows][:, states]).sorted_indices()
    if not least <= len(rows) < problem.n or K.nnz < costs.MIN_STATE_ROW * len(rows):
        return None
    factors = np.sign(K.diagonal()) * _balancing_factors(abs(K))
    return StateEquation(states, rows, factors, with_data(K, K.data * np.repeat(factors, np.diff(K.indptr))))


def _pairs(A: Sparse, sizes: Vector) -> tuple[Indices, Indices]:
    """(rows, columns): each row's entry of largest size. A column goes to the shortest of its rows."""
    lengths = np.diff(A.indptr)
    row = np.repeat(np.arange(len(lengths)), lengths)
    places = np.flatnonzero((sizes == np.maximum.reduceat(sizes, A.indptr[:-1])[row]) & (sizes > 0))
    places = places[np.diff(row[places], prepend=-1) > 0]
    places = places[np.argsort(lengths[row[places]], kind="stable")]
    columns, first = np.unique(A.indices[places], return_index=True)
    return row[places[first]], columns


def _balancing_factors(K: Sparse) -> Vector:
    """They undo the rows' units. The choices are none, a unit diagonal, and symmetry along a tree."""
    diagonal, own = K.diagonal(), np.arange(K.shape[0])
    if _asymmetry(K) <= ASYMMETRY:
        return np.ones(len(own))
    unit = sp.csr_array(sp.diags_array(1 / diagonal) @ K)
    links = sp.csr_array(unit.multiply(unit.T) > MIN_LINK**2)
    parent = nearest_roots(links, np.unique(connected_parts(links), return_index=True)[1])[1]
    factors = np.ravel(K[parent, own] / K[own, parent])
    while (parent[parent] != parent).any():
        factors, parent = factors * factors[parent], parent[parent]
    choices = [np.ones(len(own)), 1 / diagonal, factors / diagonal[parent]]
    # Convection makes the last grow from node to node, which would cost the solves their digits.
    is_even = np.ptp(np.log(choices[-1] * diagonal)) <= 2 * np.ptp(np.log(diagonal)) + np.log(MAX_SPREAD)
    return min(choices[: 2 + is_even], key=lambda factors: _asymmetry(sp.diags_array(factors) @ K))


def _asymmetry(K: Sparse) -> float:
    return abs(K - K.T).sum() / K.sum()


class ReducedSpace:
    """x = Tu + origin, with the methods of a `Substitution`. `solve(r, is_transposed)` inverts K."""

    def __init__(
        self, problem: Problem, equation: StateEquation, solve: Callable[[Vector, bool], Vector]
    ) -> None:
        self.n, self.m, self.solve = problem.n, problem.m, solve
        self.states, self.rows, self.factors, _ = equation
        self.controls = np.delete(np.arange(problem.n), self.states)
        self.B = problem.A[self.rows][:, self.controls]
        self.T = LinearOperator(
            (self.n, len(self.controls)), self._times, self._transposed_times, dtype=float
        )

    def load(self, problem: Problem) -> dict[str, Any]:
        self.origin = np.zeros(self.n)
        self.origin[self.states] = self.solve(self.factors * problem.row_ub[self.rows], False)
        rows = {"A": no_rows(len(self.controls)), "row_lb": np.empty(0), "row_ub": np.empty(0)}
        return {"lb": problem.lb[self.controls], "ub": problem.ub[self.controls], **rows}

    def hessian(self, H: Csr) -> LinearOperator:
        size = len(self.controls)
        return LinearOperator(
            (size, size), lambda u: self._transposed_times(H.dot(self._times(u))), dtype=float
        )

    def forward(self, x: Vector) -> Vector:
        return x[self.controls]

    def back_point(self, u: Vector) -> Vector:
        return self._times(u) + self.origin

    def back(self, point: Candidate, x: Vector, g: Vector) -> Candidate:
        z_box, ray = np.zeros(self.n), None if point.ray is None else self._times(point.ray)
        z_box[self.controls] = point.z_box
        y = np.zeros(self.m)
        y[self.rows] = self._adjoint(g)
        return replace(point, x=x, y=y, z_box=z_box, ray=ray)

    def _times(self, u: Vector) -> Vector:
        x = np.empty(self.n)
        x[self.controls], x[self.states] = u, self.solve(-self.factors * (self.B @ u), False)
        return x

    def _transposed_times(self, g: Vector) -> Vector:
        return g[self.controls] + self._adjoint(g) @ self.B

    def _adjoint(self, g: Vector) -> Vector:
        return -self.factors * self.solve(g[self.states], True)
