"""A sparse change of variables, x = Tz, in which short rows become bounds and short equalities vanish.

Each chosen row takes the place of one of its variables, its pivot: zⱼ is then the row's value over the
pivot's entry. The row's bounds become those of zⱼ, and an equality fixes it. Any bounds that the pivot had
become a row.
"""

from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from sparsebox import _costs as costs
from sparsebox._checks import no_rows
from sparsebox._core.base.csr import Csr, submatrix
from sparsebox._core.short_rows.pivots import choose_pivots
from sparsebox._problem import Problem
from sparsebox._types import Indices, Mask, Sparse, Vector
from sparsebox._verify.candidate import Candidate

Point = TypeVar("Point", bound=Candidate)

CANCELLED = 1e-13  # a sum that is this small beside its terms is 0


class Basis(NamedTuple):
    """zⱼ is the value of `constraint[j]` over `entry[j]`. The first n constraints are the bounds."""

    T: Sparse  # square
    constraint: Indices
    entry: Vector
    units: Vector  # in which the entries of a row are compared; 0 where zⱼ is fixed
    is_bounded: Mask
    pending: Indices  # the rows that still link several movable variables
    rows: Sparse  # those rows of AT


def find_basis(problem: Problem, scale: Vector, lengths: Indices) -> Basis | None:
    """None unless it rids the problem of half its rows. The Hessian has this diagonal and these row lengths.

    Inequalities are taken only if that leaves few rows, since projected CG does better on the given ones.
    """
    n, m, A = problem.n, problem.m, problem.A
    is_bounded, is_equality = _is_finite(problem.lb, problem.ub), problem.row_lb == problem.row_ub
    if 2 * _promising_rows(A, is_equality, ~is_bounded, lengths > 1) < m:
        return None
    units = np.where(problem.lb < problem.ub, scale**-0.5, 0)
    basis = Basis(sp.eye_array(n, format="csr"), np.arange(n), np.ones(n), units, is_bounded, np.arange(m), A)
    most_work = costs.SUBSTITUTION_FILL * lengths.sum() + costs.SUBSTITUTION_ROW_FILL * A.nnz

    def exchanged(basis: Basis, is_allowed: Mask) -> Basis:
        while (better := _exchange(basis, is_allowed, is_equality, lengths <= 1)) is not None:
            if np.diff(better.T.indptr).astype(float) ** 2 @ lengths > most_work:
                break
            basis = better
        return basis

    basis = exchanged(basis, is_equality)
    if len((whole := exchanged(basis, np.ones(m, bool))).pending) <= costs.MAX_FEW_ROWS:
        basis = whole
    return basis if 2 * len(basis.pending) <= m else None


def _promising_rows(A: Sparse, is_equality: Mask, is_free: Mask, is_coupled: Mask) -> int:
    """Ties, and short rows with a free variable that is their own, or that the objective couples to others.

    Other pivots would couple a separable objective, whose KKT matrix is cheaper to factor as it is.
    """
    lengths = np.diff(A.indptr)
    is_promising = is_equality & (lengths <= 2)
    if is_free.any():
        is_pivot = is_free & (is_coupled | (np.bincount(A.indices, minlength=A.shape[1]) == 1))
        is_promising |= (abs(A) @ (1.0 * is_pivot) > 0) & (lengths <= costs.MAX_SHORT_ROW)
    return int(is_promising.sum())


def _exchange(basis: Basis, is_allowed: Mask, is_equality: Mask, is_separable: Mask) -> Basis | None:
    """One round of pivots that do not depend on each other. None if they are too few."""
    n, pending = len(basis.units), basis.pending
    is_short = np.diff(basis.rows.indptr) <= costs.MAX_SHORT_ROW
    if not len(allowed := np.flatnonzero(is_allowed[pending] & is_short)):
        return None
    compiled = Csr(basis.rows[allowed])
    is_tie, is_bounded = is_equality[pending[allowed]].view(np.uint8), basis.is_bounded.view(np.uint8)
    places = choose_pivots(compiled, is_tie, basis.units, is_bounded, is_separable.view(np.uint8))
    found = np.flatnonzero(places >= 0)
    if len(found) < costs.MIN_PIVOT_SHARE * len(allowed):
        return None
    rows, chosen = compiled.as_scipy(), pending[allowed[found]]
    pivots, entries = rows.indices[places[found]], rows.data[places[found]]
    change = sp.csr_array((-1 / entries, (pivots, found)), (n, len(allowed))) @ rows
    change.data[np.repeat(np.arange(n), np.diff(change.indptr)) == change.indices] = 0
    step = sp.eye_array(n, format="csr") + change

    constraint, entry, units = basis.constraint.copy(), basis.entry.copy(), basis.units.copy()
    constraint[pivots], entry[pivots] = n + chosen, entries
    units[pivots[is_equality[chosen]]] = 0
    rest = np.delete(np.arange(len(pending)), allowed[found])
    rows = _product(basis.rows[rest], step)
    is_linking = (rows != 0) @ (1.0 * (units > 0)) > 1
    bounded = basis.is_bounded | (abs(change).T @ (1.0 * basis.is_bounded) > 0)
    bounded[pivots] = bounded[rows[~is_linking].indices] = True
    T = _product(basis.T, step) if (basis.constraint >= n).any() else step
    return Basis(T, constraint, entry, units, bounded, pending[rest[is_linking]], rows[is_linking])


class Substitution:
    """x = Tz + Fw, where w holds fixed variables that are left out. It serves problems of one `structure`."""

    def __init__(self, problem: Problem, basis: Basis, node: Indices | None = None) -> None:
        """A fixed variable stays if another of its `node` does, so that a vector field keeps its form."""
        n, is_movable = problem.n, basis.units > 0
        is_kept = is_movable if node is None else np.bincount(node, is_movable)[node] > 0
        self.kept, self.dropped = np.flatnonzero(is_kept), np.flatnonzero(~is_kept)
        self.constraint, self.entry = basis.constraint, basis.entry
        T = Csr(basis.T)
        self.T, self.F = (submatrix(T, np.arange(n), part) for part in (self.kept, self.dropped))
        is_row = np.append(_is_finite(problem.lb, problem.ub), np.ones(problem.m, bool))
        is_row[basis.constraint] = False
        self.others = np.flatnonzero(is_row)  # the constraints that are rows of the new problem
        self.A, bounds = problem.A, self.others[self.others < n]
        selection = sp.csr_array((np.ones(len(bounds)), bounds, np.arange(len(bounds) + 1)), (len(bounds), n))
        self.given_rows = sp.vstack([selection, self.A[self.others[len(bounds) :] - n]], format="csr")
        self.rows = _product(self.given_rows, self.T) if len(self.others) else no_rows(len(self.kept))

    @property
    def changes_variables(self) -> bool:
        """Whether any z is the value of a row, and not one of the given variables."""
        return bool((self.constraint[self.kept] >= len(self.constraint)).any())

    def load(self, problem: Problem) -> dict[str, Any]:
        """The fields of the new problem's constraints. It sets the `origin`, which is Fw."""
        lower, upper = np.append(problem.lb, problem.row_lb), np.append(problem.ub, problem.row_ub)
        ends = lower[self.constraint] / self.entry, upper[self.constraint] / self.entry
        lb, ub = np.minimum(*ends) + 0.0, np.maximum(*ends) + 0.0
        self.origin, self.lb, self.ub = self.F @ lb[self.dropped], problem.lb, problem.ub
        values = self.given_rows @ self.origin
        row_lb, row_ub = lower[self.others] - values, upper[self.others] - values
        # A dependent row has lost its entries, and misses 0 by rounding if it agrees with the others.
        rounding = CANCELLED * (abs(self.given_rows) @ (abs(self.F) @ abs(lb[self.dropped])))
        is_met = (np.diff(self.rows.indptr) == 0) & (row_lb <= rounding) & (row_ub >= -rounding)
        row_lb[is_met], row_ub[is_met] = -np.inf, np.inf
        return {"lb": lb[self.kept], "ub": ub[self.kept], "A": self.rows, "row_lb": row_lb, "row_ub": row_ub}

    def hessian(self, H: Csr) -> Sparse:
        """TᵀHT, exactly symmetric. In T = S + E, S is a selection, and only E's rows are multiplied."""
        n, kept = H.rows, self.kept
        pivots = np.flatnonzero(self.constraint >= n)
        S = sp.csr_array((np.ones(len(kept)), (kept, np.arange(len(kept)))), self.T.shape)
        E = self.T - S
        half = sp.csr_array(E[pivots].T) @ (H.as_scipy()[pivots] @ (S + 0.5 * E))
        half.sort_indices()
        return submatrix(H, kept, kept) + (half + half.T)

    def forward(self, x: Vector) -> Vector:
        """Of a point, or of the columns of a matrix."""
        values = np.concatenate([x, self.A @ x])[self.constraint[self.kept]]
        return (values.T / self.entry[self.kept]).T

    def back_point(self, z: Vector) -> Vector:
        return np.clip(self.T @ z + self.origin, self.lb, self.ub)

    def back(self, point: Point, x: Vector, g: Vector) -> Point:
        """x is `back_point(point.x)`, and g the gradient there."""
        z_box, y = self._multipliers(point.y, point.z_box, g)
        ray, farkas = point.ray, point.farkas
        if farkas is not None:
            farkas = self._multipliers(farkas, -(farkas @ self.rows), np.zeros(len(x)))[1]
        return replace(point, x=x, y=y, z_box=z_box, ray=None if ray is None else self.T @ ray, farkas=farkas)

    def _multipliers(self, y: Vector, z_box: Vector, g: Vector) -> list[Vector]:
        """[z_box, y] of the given problem. Those of the fixed variables balance the forces on them."""
        n, pressure = len(g), np.empty(len(g))
        pressure[self.kept], pressure[self.dropped] = z_box, -((g + y @ self.given_rows) @ self.F)
        multipliers = np.zeros(n + self.A.shape[0])
        multipliers[self.constraint], multipliers[self.others] = pressure / self.entry, y
        return np.split(multipliers, [n])


def structure(problem: Problem) -> list[Any]:
    """The arrays on which a substitution depends."""
    A, lb, ub = problem.A, problem.lb, problem.ub
    return [A.indptr, A.indices, A.data, problem.row_lb == problem.row_ub, lb == ub, _is_finite(lb, ub)]


def _is_finite(lb: Vector, ub: Vector) -> Mask:
    return (lb > -np.inf) | (ub < np.inf)


def _product(A: Sparse, B: Sparse) -> Sparse:
    """Without the entries that cancel."""
    product = A @ B
    product = sp.csr_array(product.multiply(abs(product) > CANCELLED * (abs(A) @ abs(B))))
    product.eliminate_zeros()
    product.sort_indices()
    return product
