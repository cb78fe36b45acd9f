"""Linear constraints as Bv = b and lb ≤ v ≤ ub, where v holds x and then the value of each inequality."""

import numpy as np
import scipy.sparse as sp

from sparsebox._callables.noise import EPS
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Vector

MIN_DENSITY = 0.2  # a wide matrix with this share of nonzeros is kept as an array; tuned
ROW_ROUNDING = 16 * EPS  # of a row's terms
MAX_VIOLATION = 1e-9  # of a row's terms, with each variable at its scale


class SlackForm:
    """The rows have unit length, and those without a bound are left out."""

    def __init__(self, polyhedron: QuadraticProblem) -> None:
        self.polyhedron, self.n = polyhedron, polyhedron.n
        self.rows = np.flatnonzero(np.isfinite(polyhedron.row_lb) | np.isfinite(polyhedron.row_ub))
        A = polyhedron.A if len(self.rows) == polyhedron.m else polyhedron.A[self.rows]
        lengths = np.sqrt(sp.csr_array((A.data**2, A.indices, A.indptr), A.shape) @ np.ones(self.n))
        self.lengths = np.where(lengths > 0, lengths, 1.0)
        lower, upper = (bound[self.rows] / self.lengths for bound in (polyhedron.row_lb, polyhedron.row_ub))
        self.inequalities = np.flatnonzero(lower < upper)
        self.lb = np.concatenate([polyhedron.lb, lower[self.inequalities]])
        self.ub = np.concatenate([polyhedron.ub, upper[self.inequalities]])
        self.b = np.where(lower < upper, 0, lower)

        m, count = len(self.rows), len(self.inequalities)
        A = sp.csr_array((A.data / np.repeat(self.lengths, np.diff(A.indptr)), A.indices, A.indptr), A.shape)
        slacks = sp.csr_array((-np.ones(count), (self.inequalities, np.arange(count))), (m, count))
        self.B = sp.hstack([A, slacks], format="csr") if count else A
        if 0 < m <= self.n and self.B.nnz >= MIN_DENSITY * m * len(self.lb):
            self.B = self.B.toarray()
        self.Bt, self.magnitudes = self.B.T, abs(self.B)

    def extended(self, x: Vector) -> Vector:
        """The v that belongs to x."""
        v = np.concatenate([x, np.zeros(len(self.inequalities))])
        v[self.n :] = (self.B @ v)[self.inequalities]
        return v

    def rounding(self, v: Vector) -> Vector:
        """That of each entry of Bv."""
        return ROW_ROUNDING * (self.magnitudes @ np.abs(v))

    def residual(self, v: Vector) -> Vector:
        return self.b - self.B @ v

    def is_feasible(self, v: Vector, scales: Vector) -> bool:
        """For a v within its bounds. An offset excuses only the rounding that it causes."""
        allowed = self.magnitudes @ (MAX_VIOLATION * scales + ROW_ROUNDING * np.sqrt(len(v)) * np.abs(v))
        return bool((np.abs(self.residual(v)) <= allowed).all())

    def multipliers(self, y: Vector) -> Vector:
        """For the caller's rows."""
        restored = np.zeros(self.polyhedron.m)
        restored[self.rows] = y / self.lengths
        return restored
