"""A sparse change of variables, x = Tz, in which short rows become bounds and short equalities vanish.

Each chosen row takes the place of one of its variables, its pivot: zⱼ is then the row's value over the
pivot's entry. The row's bounds become those of zⱼ, and an equality fixes it. Any bounds that the pivot had
become a row.
"""

from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from sparsebox import _costs as costs
from sparsebox._core.base.csr import Csr, submatrix
from sparsebox._core.short_rows.substitution import choose_pivots, submatrix_plus
from sparsebox._problem import Problem, all_bounds
from sparsebox._types import Indices, Mask, Sparse, Vector
from sparsebox._verify.candidate import Candidate

Point = TypeVar("Point", bound=Candidate)

CANCELLED = 1e-13  # a sum that is this small beside its terms is 0


class Basis(NamedTuple):
    """zⱼ is the value of `constraint[j]` over `entry[j]`. The first n constraints are the bounds."""

    E: Sparse  # T - I
    constraint: Indices
    entry: Vector
    units: Vector  # in which the entries of a row are compared; 0 where zⱼ is fixed
    is_bounded: Mask
    pending: Indices  # the rows that still link several movable variables
    rows: Sparse  # those rows of AT


def find_basis(problem: Problem, scale: Vector, lengths: Indices, few: int) -> Basis | None:
    """None unless it rids the problem of half its rows. The Hessian has this diagonal and these row lengths.

    The equalities go first, and alone if they are enough, as the new Hessian may call for another choice of
    the rest. Inequalities go only if `few` rows remain, since the given ones are sparser.
    """
    n, m, A = problem.n, problem.m, problem.A
    is_bounded, is_equality = _is_finite(problem.lb, problem.ub), problem.row_lb == problem.row_ub
    if 2 * _promising_rows(A, is_equality, ~is_bounded, lengths > 1) < m:
        return None
    units = np.where(problem.lb < problem.ub, scale**-0.5, 0)
    basis = Basis(sp.csr_array((n, n)), np.arange(n), np.ones(n), units, is_bounded, np.arange(m), A)
    most_work = costs.SUBSTITUTION_FILL * lengths.sum() + costs.SUBSTITUTION_ROW_FILL * A.nnz

    def exchanged(basis: Basis, is_allowed: Mask) -> Basis:
        while (better := _exchange(basis, is_allowed, is_equality, lengths <= 1)) is not None:
            if (np.diff(better.E.indptr) + 1.0) ** 2 @ lengths > most_work:
                break
            basis = better
        return basis

    basis = exchanged(basis, is_equality)
    if 2 * len(basis.pending) <= m:
        return basis
    basis = exchanged(basis, np.ones(m, bool))
    return basis if len(basis.pending) <= min(few, m / 2) else None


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
    change.eliminate_zeros()

    constraint, entry, units = basis.constraint.copy(), basis.entry.copy(), basis.units.copy()
    constraint[pivots], entry[pivots] = n + chosen, entries
    units[pivots[is_equality[chosen]]] = 0
    rest = np.delete(np.arange(len(pending)), allowed[found])
    rows = _times_step(basis.rows[rest], change)
    is_linking = (rows != 0) @ (1.0 * (units > 0)) > 1
    bounded = basis.is_bounded.copy()
    bounded[change[pivots[bounded[pivots]]].indices] = True
    bounded[pivots] = bounded[rows[~is_linking].indices] = True
    E = _times_step(basis.E, change) + change if basis.E.nnz else change
    return Basis(E, constraint, entry, units, bounded, pending[rest[is_linking]], rows[is_linking])


class Substitution:
    """x = Tz + origin, without the fixed variables in z. It serves problems of one `structure`."""

    def __init__(self, problem: Problem, basis: Basis, node: Indices | None = None) -> None:
        """A fixed variable stays if another of its `node` does, so that a vector field keeps its form."""
        n, is_movable = problem.n, basis.units > 0
        self.is_kept = is_movable if node is None else np.bincount(node, is_movable)[node] > 0
        self.kept, self.pivots = np.flatnonzero(self.is_kept), np.flatnonzero(basis.constraint >= n)
        self.constraint, self.entry, self.A = basis.constraint, basis.entry, problem.A
        self.E = basis.E[self.pivots]  # its other rows are 0
        self.T = LinearOperator((n, len(self.kept)), self._times, self._transposed_times, dtype=float)
        is_row = np.append(_is_finite(problem.lb, problem.ub), np.ones(problem.m, bool))
        is_row[basis.constraint] = False
        self.others = np.flatnonzero(is_row)  # the constraints that are rows of the new problem
        bounds = self.others[self.others < n]
        self.given_rows = sp.vstack(
            [_unit_rows(bounds, n), self.A[self.others[len(bounds) :] - n]], format="csr"
        )
        self.rows = self._kept_columns(_times_step(self.given_rows, basis.E))

    @property
    def changes_variables(self) -> bool:
        """Whether any z is the value of a row, and not one of the given variables."""
        return bool(self.is_kept[self.pivots].any())

    def load(self, problem: Problem) -> dict[str, Any]:
        """The fields of the new problem's constraints. It sets the `origin`."""
        self.given = problem
        lb, ub, rows = problem.lb.copy(), problem.ub.copy(), self.constraint[self.pivots] - problem.n
        ends = np.array([problem.row_lb[rows], problem.row_ub[rows]]) / self.entry[self.pivots] + 0.0
        lb[self.pivots], ub[self.pivots] = ends.min(axis=0), ends.max(axis=0)
        self.origin = np.where(self.is_kept, 0, lb)
        terms = abs(self.origin)
        terms[self.pivots] += abs(self.E) @ terms
        self.origin[self.pivots] += self.E @ self.origin
        values, rounding = self.given_rows @ self.origin, CANCELLED * (abs(self.given_rows) @ terms)
        row_lb, row_ub = (bounds[self.others] - values for bounds in all_bounds(problem))
        # A dependent row has lost its entries, and misses 0 by rounding if it agrees with the others.
        is_met = (np.diff(self.rows.indptr) == 0) & (row_lb <= rounding) & (row_ub >= -rounding)
        row_lb[is_met], row_ub[is_met] = -np.inf, np.inf
        return {"lb": lb[self.kept], "ub": ub[self.kept], "A": self.rows, "row_lb": row_lb, "row_ub": row_ub}

    def hessian(self, H: Csr) -> Sparse:
        """TᵀHT, exactly symmetric. It is H + C + Cᵀ on the kept variables, for C = EᵀH(I + E/2)."""
        rows = submatrix(H, self.pivots, np.arange(H.rows))
        rows = self._kept_columns(rows + rows[:, self.pivots] @ (0.5 * self.E))
        half = Csr(self._kept_columns(self.E).T.tocsr() @ rows)
        return submatrix_plus(H, self.kept, Csr(half.as_scipy() + half.transposed().as_scipy())).as_scipy()

    def forward(self, x: Vector) -> Vector:
        """Of a point, or of the columns of a matrix. A point stays on a row that it meets up to rounding."""
        values = self.A @ x
        if x.ndim == 1:
            rounding = CANCELLED * (abs(self.A) @ abs(x))
            for end in (self.given.row_lb, self.given.row_ub):
                np.copyto(values, end, where=abs(values - end) <= rounding)
        return (np.concatenate([x, values])[self.constraint[self.kept]].T / self.entry[self.kept]).T

    def back_point(self, z: Vector) -> Vector:
        return np.clip(self._times(z) + self.origin, self.given.lb, self.given.ub)

    def back(self, point: Point, x: Vector, g: Vector) -> Point:
        """x is `back_point(point.x)`, and g the gradient there."""
        z_box, y = self._multipliers(point.y, point.z_box, g)
        ray, farkas = point.ray, point.farkas
        if farkas is not None:
            farkas = self._multipliers(farkas, -(farkas @ self.rows), np.zeros(len(x)))[1]
        return replace(point, x=x, y=y, z_box=z_box, ray=None if ray is None else self.T @ ray, farkas=farkas)

    def _multipliers(self, y: Vector, z_box: Vector, g: Vector) -> list[Vector]:
        """[z_box, y] of the given problem. Those of the fixed variables balance the forces on them."""
        force = g + y @ self.given_rows
        pressure = -force - force[self.pivots] @ self.E
        pressure[self.kept] = z_box
        multipliers = np.zeros(len(g) + self.A.shape[0])
        multipliers[self.constraint], multipliers[self.others] = pressure / self.entry, y
        return np.split(multipliers, [len(g)])

    def _times(self, z: Vector) -> Vector:
        x = np.zeros(len(self.is_kept))
        x[self.kept] = z
        x[self.pivots] += self.E @ x
        return x

    def _transposed_times(self, g: Vector) -> Vector:
        return (g + g[self.pivots] @ self.E)[self.kept]

    def _kept_columns(self, A: Sparse) -> Sparse:
        return submatrix(Csr(A), np.arange(A.shape[0]), self.kept)


def structure(problem: Problem) -> list[Any]:
    """The arrays on which a substitution depends."""
    A, lb, ub = problem.A, problem.lb, problem.ub
    return [A.indptr, A.indices, A.data, problem.row_lb == problem.row_ub, lb == ub, _is_finite(lb, ub)]


def _is_finite(lb: Vector, ub: Vector) -> Mask:
    return (lb > -np.inf) | (ub < np.inf)


def _unit_rows(columns: Indices, n: int) -> Sparse:
    return sp.csr_array((np.ones(len(columns)), columns, np.arange(len(columns) + 1)), (len(columns), n))


def _times_step(A: Sparse, E: Sparse) -> Sparse:
    """A(I + E), without the entries that cancel."""
    if not (product := A @ E).nnz:
        return A
    total = A + product
    total = sp.csr_array(total.multiply(abs(total) > CANCELLED * (abs(A) + abs(A) @ abs(E))))
    total.eliminate_zeros()
    return total
