"""Linear constraints as Bv = b and lb ≤ v ≤ ub, where v holds x and then the value of each inequality."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from sparsebox._callables.noise import EPS, MAX_FLOAT
from sparsebox._problem import Problem
from sparsebox._types import Indices, Sparse, Vector

MIN_DENSITY = 0.2  # a wide matrix with this share of nonzeros is kept as an array; tuned
ROW_ROUNDING = 16 * EPS  # of a row's terms
KEPT_MARGIN = 4  # in units of a row's rounding
MAX_VIOLATION = 1e-9  # of a row's terms, with each variable at its scale
NEGLIGIBLE_VIOLATION = 1e-8  # in the caller's units
VANISHED_TERM = 1e-12  # relative to its scale


class SlackForm:
    """The rows have unit length. Those without a bound, and constant ones that hold, are left out."""

    def __init__(
        self, polyhedron: Problem, keep_feasible: NDArray[np.bool_] | None = None, is_small: bool = False
    ) -> None:
        """A small one has dense matrices, which are far quicker to build."""
        self.polyhedron, self.n = polyhedron, polyhedron.n
        A = polyhedron.A.toarray() if is_small else polyhedron.A
        self.rows = np.flatnonzero(_can_bind(polyhedron, A))
        A = A if len(self.rows) == polyhedron.m else A[self.rows]
        lengths = np.hypot.reduce(A, axis=1, initial=0) if is_small else _row_lengths(A)
        self.lengths = np.where(lengths > 0, np.minimum(lengths, MAX_FLOAT), 1.0)
        lower, upper = (bound[self.rows] / self.lengths for bound in (polyhedron.row_lb, polyhedron.row_ub))
        self.inequalities = np.flatnonzero(lower < upper)
        # The positions, among the inequalities, of those that f must not be called beyond.
        self.kept = np.flatnonzero(
            [] if keep_feasible is None else keep_feasible[self.rows[self.inequalities]]
        )
        self.margins = np.full(len(self.kept), KEPT_MARGIN)
        self.lb = np.concatenate([polyhedron.lb, lower[self.inequalities]])
        self.ub = np.concatenate([polyhedron.ub, upper[self.inequalities]])
        self.given_bounds, self.has_forced = (self.lb, self.ub), False
        self.b = np.where(lower < upper, 0, lower)

        m, count = len(self.rows), len(self.inequalities)
        if is_small:
            self.B: Sparse = np.zeros((m, len(self.lb)))
            self.B[:, : self.n], self.B[self.inequalities, self.n + np.arange(count)] = (
                A / self.lengths[:, None],
                -1,
            )
        else:
            A = sp.csr_array(
                (A.data / np.repeat(self.lengths, np.diff(A.indptr)), A.indices, A.indptr), A.shape
            )
            slacks = sp.csr_array((-np.ones(count), (self.inequalities, np.arange(count))), (m, count))
            self.B = sp.hstack([A, slacks], format="csr") if count else A
            if 0 < m <= self.n and self.B.nnz >= MIN_DENSITY * m * len(self.lb):
                self.B = self.B.toarray()
        self.Bt, self.magnitudes = self.B.T, abs(self.B)

    def fix(self, variables: Indices, bounds: Vector, values: Vector) -> None:
        """Those that the constraints hold on these bounds. The rows move with them to the nearby values."""
        self.offsets = np.zeros(len(self.lb))
        self.offsets[variables] = values - bounds
        self.b, self.offsets = self.b + self.B @ self.offsets, np.abs(self.offsets)
        self.lb, self.ub, self.has_forced = self.lb.copy(), self.ub.copy(), len(variables) > 0
        self.lb[variables] = self.ub[variables] = values

    def extended(self, x: Vector) -> Vector:
        """The v that belongs to x."""
        v = np.concatenate([x, np.zeros(len(self.inequalities))])
        v[self.n :] = (self.B @ v)[self.inequalities]
        return v

    def with_slacks(self, sizes: Vector) -> Vector:
        """Sizes of the entries of x, followed by the sum that they make in each inequality."""
        return np.append(sizes, (self.magnitudes[:, : self.n] @ sizes)[self.inequalities])

    def rounding(self, v: Vector) -> Vector:
        """That of each entry of Bv."""
        return ROW_ROUNDING * (self.magnitudes @ np.abs(v))

    def residual(self, v: Vector) -> Vector:
        """A kept row aims a little inside its slack, so that it holds strictly even with that on a bound."""
        residual = self.b - self.B @ v
        if len(self.kept):
            rows, k = self.inequalities[self.kept], self.n + self.kept
            inward = np.where(v[k] - self.lb[k] < self.ub[k] - v[k], 1, -1)
            residual[rows] += self.margins * inward * self.rounding(v)[rows]
        return residual

    def is_feasible(self, v: Vector, scales: Vector) -> bool:
        """For a v within its bounds. An offset excuses only the rounding that it causes."""
        allowed = self.magnitudes @ (MAX_VIOLATION * scales + ROW_ROUNDING * np.sqrt(len(v)) * np.abs(v))
        return bool((np.abs(self.residual(v)) <= allowed).all())

    def meets_rows(self, x: Vector, scales: Vector) -> bool:
        """Whether the caller's rows hold at x by their own terms, whatever the sizes were at the start."""
        A, lower, upper = self.polyhedron.A, self.polyhedron.row_lb, self.polyhedron.row_ub
        values, magnitudes = A @ x, abs(A)
        excess = np.maximum(lower - values, values - upper) - MAX_VIOLATION * (magnitudes @ np.abs(x))
        # Where the terms vanish, what is left must be the rounding of even the least of them.
        magnitudes.eliminate_zeros()
        magnitudes.data = 1 / magnitudes.data
        least_terms = 1 / (magnitudes @ (1 / np.maximum(scales, np.abs(x))))
        return bool((excess <= NEGLIGIBLE_VIOLATION + VANISHED_TERM * least_terms).all())

    def multipliers(self, y: Vector) -> Vector:
        """For the caller's rows."""
        restored = np.zeros(self.polyhedron.m)
        restored[self.rows] = y / self.lengths
        return restored


def _can_bind(polyhedron: Problem, A: Sparse | Vector) -> NDArray[np.bool_]:
    """A row of fixed variables, or of none, is constant. At its bound it would leave a slack no interior."""
    lower, upper = polyhedron.row_lb, polyhedron.row_ub
    is_fixed, magnitudes = polyhedron.lb == polyhedron.ub, abs(A)
    fixed = np.where(is_fixed, polyhedron.lb, 0)
    values, rounding = A @ fixed, ROW_ROUNDING * (magnitudes @ np.abs(fixed))
    holds = (lower - rounding <= values) & (values <= upper + rounding) & (rounding < np.inf)
    return (np.isfinite(lower) | np.isfinite(upper)) & ((magnitudes @ (1.0 - is_fixed) > 0) | ~holds)


def _row_lengths(A: Sparse) -> Vector:
    """The squares of the entries may be out of range."""
    counts, largest = np.diff(A.indptr), np.zeros(A.shape[0])
    largest[counts > 0] = np.maximum.reduceat(np.abs(A.data), A.indptr[:-1][counts > 0])
    exponents = np.frexp(largest)[1]  # scaling by a power of 2 is exact
    squares = np.ldexp(A.data, -np.repeat(exponents, counts)) ** 2
    sums = sp.csr_array((squares, A.indices, A.indptr), A.shape) @ np.ones(A.shape[1])
    return np.ldexp(np.sqrt(sums), exponents)
