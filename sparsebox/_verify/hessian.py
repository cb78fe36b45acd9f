"""The P of a minimization, in the forms that the routes need, with what is known about it."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsebox import _checks
from sparsebox._caching import cached_property
from sparsebox._checks import DenseSymmetric
from sparsebox._core.base.csr import Csr, nonzero
from sparsebox._core.base.precision import dense_rounding, sparse_rounding
from sparsebox._core.dense.matrix import survey
from sparsebox._core.objectives.quadratic import OperatorQuadratic, Quadratic
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Indices, Mask, Operator, Sparse, Vector
from sparsebox._verify.verifier import Verifier, operator_links

MAX_ROUNDING = 1e-9  # relative to the diagonal, of entries that were computed in double precision
MESH_RESOLUTION = 1e-4  # of (row length / n)⁴, which is about the least curvature of a beam or any other mesh
ROUNDING_PER_ENTRY = 16 * np.finfo(float).eps  # of a row
MIN_ROW_LENGTH = 3  # that is assumed
SAMPLED_ROWS = 8  # of a dense P, whose entries are counted
READ_COLUMNS = 4  # of an operator, at a time


def least_rounding(n: int, row_length: float) -> float:
    """The share of the diagonal up to which negative curvature is always put down to rounding."""
    resolution = MESH_RESOLUTION * (row_length / max(n, 1)) ** 4
    return float(max(min(MAX_ROUNDING, resolution), ROUNDING_PER_ENTRY * max(row_length, MIN_ROW_LENGTH)))


class Hessian:
    """Each form is made on first use. A `Solver` keeps it for as long as P stays."""

    def __init__(self, stored: Operator | DenseSymmetric, threads: int, is_convex: bool = False) -> None:
        """`is_convex` says that P is semidefinite by construction, or by the caller's word."""
        self.stored, self.threads, self.is_convex = stored, threads, is_convex
        self.size = len(stored.array) if isinstance(stored, DenseSymmetric) else stored.shape[0]
        self.findings: dict[str, Any] = {}  # of each test of convexity
        self.products = 0  # that those tests have taken
        self._verifier: Verifier | None = None

    @property
    def is_operator(self) -> bool:
        return not (isinstance(self.stored, DenseSymmetric) or sp.issparse(self.stored))

    @property
    def is_dense(self) -> bool:
        """Whether the dense form is the only one at hand."""
        return "csr" not in vars(self) and ("dense" in vars(self) or isinstance(self.stored, DenseSymmetric))

    @property
    def matrix(self) -> Operator:
        """Sparse, or an operator."""
        return self.stored.sparse if isinstance(self.stored, DenseSymmetric) else self.stored

    @cached_property
    def csr(self) -> Csr:
        return Csr(self.matrix)

    @cached_property
    def dense(self) -> DenseSymmetric:
        if isinstance(self.stored, DenseSymmetric):
            return self.stored
        array = self.stored.toarray()
        return DenseSymmetric(array, survey(array, 1.0)[1])

    @cached_property
    def objective(self) -> Quadratic:
        """A route sets its linear term."""
        P, n = self.matrix, self.size
        if self.is_operator:
            return OperatorQuadratic(lambda v: _checks.shaped(P.matvec(v), "(P @ v)", n), np.zeros(n))
        return Quadratic(self.csr, np.zeros(n), self.threads)

    @property
    def scale(self) -> Vector:
        """|pᵢᵢ|, with a positive substitute where that is 0 or not known."""
        if self.is_dense:
            return nonzero(self._dense_curvatures, self._dense_curvatures)
        return np.asarray(self.objective.scale) if self.is_operator else self.csr.scale

    @property
    def diagonal(self) -> Vector:
        """Of a matrix."""
        return self.dense.array.diagonal() if self.is_dense else self.csr.row_measures()[0]

    def product(self, v: Vector) -> Vector:
        """For a test of convexity."""
        self.products += 1
        if self.is_dense:
            return self.dense.array @ v
        return (
            _checks.vector(self.matrix.matvec(v.copy()), "(P @ v)", self.size)
            if self.is_operator
            else self.csr.dot(v)
        )

    @cached_property
    def least_rounding(self) -> float:
        n = self.size
        if self.is_operator:
            return least_rounding(n, MIN_ROW_LENGTH)
        if self.is_dense:
            sample = self.dense.array[:: n // SAMPLED_ROWS + 1]
            return least_rounding(n, np.count_nonzero(sample) / len(sample))
        return least_rounding(n, self.csr.nnz / max(n, 1))

    @cached_property
    def allowance(self) -> Vector:
        """The w for which dᵀPd ≥ −Σ wᵢdᵢ² if P is convex up to the rounding of its entries."""
        scale = self.scale
        if self.is_operator:
            return self.least_rounding * scale
        root = np.sqrt(scale)
        if self.is_dense:
            sizes, digits = self._dense_curvatures, dense_rounding(self.dense.array, 1 / root)
        else:
            sizes, digits = self.csr.row_measures()[1], sparse_rounding(self.csr, 1 / root)
        return np.where((self.diagonal == 0) & (sizes > 0), 0, self.least_rounding * scale + root * digits)

    def rows(self, chosen: Indices) -> Sparse:
        """An operator's take a product each."""
        if not self.is_operator:
            return self.matrix[chosen]
        rows = [sp.csr_array(self.product(np.eye(1, self.size, j)[0])[None]) for j in chosen]
        return sp.csr_array(sp.vstack(rows))

    def read_columns(self, d: Vector) -> bool:
        """Widen an operator's allowance by the entries of the columns where d is largest. True if it grew."""
        root = np.sqrt(self.scale)
        chosen = np.argsort(-abs(d) * root)[:READ_COLUMNS]
        rows = self.rows(chosen)
        share = least_rounding(self.size, rows.nnz / len(chosen))
        share += 2 * np.max(sparse_rounding(Csr(rows), 1 / root, chosen) / root[chosen])
        is_wider = bool(share * self.scale[0] > self.allowance[0])
        if is_wider:
            self.allowance = share * self.scale
        return is_wider

    @cached_property
    def doubtful_rows(self) -> Mask:
        """Those whose diagonal is not known to dominate. P is convex on the other variables."""
        if self.is_operator:
            return np.asarray(self.objective.row_size) > 0
        diagonal, sizes = self.csr.row_measures()
        return sizes > (2 + self.least_rounding) * diagonal

    @cached_property
    def _dense_curvatures(self) -> Vector:
        P = self.dense.array
        sizes = abs(P.diagonal())
        sizes[sizes == 0] = abs(P[sizes == 0]).sum(axis=1)
        return sizes

    def verifier(self, problem: QuadraticProblem) -> Verifier:
        """It is made anew only for another A."""
        if self._verifier is None or self._verifier.problem.A is not problem.A:
            if self.is_operator:
                links = operator_links(problem, self.product, problem.q, np.sqrt(self.scale))
                self._verifier = Verifier(problem, None, np.asarray(self.objective.row_size), links=links)
            elif self.is_dense:
                self._verifier = Verifier(problem, self.dense.array, self._dense_curvatures)
            else:
                self._verifier = Verifier(problem, self.csr)
        self._verifier.problem = problem
        return self._verifier
