"""The P of a minimization, in the forms that the routes need, with what is known about it."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsebox import _checks
from sparsebox._checks import DenseSymmetric
from sparsebox._core.base.csr import Csr, nonzero
from sparsebox._core.dense.matrix import survey
from sparsebox._core.objectives.quadratic import OperatorQuadratic, Quadratic
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Operator, Vector
from sparsebox._verify.verifier import Verifier


class Hessian:
    """Each form is made on first use. A `Solver` keeps it for as long as P stays."""

    def __init__(self, stored: Operator | DenseSymmetric, threads: int, is_convex: bool = False) -> None:
        """`is_convex` says that P is semidefinite by construction."""
        self.stored, self.threads, self.is_convex = stored, threads, is_convex
        self.size = len(stored.array) if isinstance(stored, DenseSymmetric) else stored.shape[0]
        self.findings: dict[float, Any] = {}  # of the test of convexity, for each tolerance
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
                self._verifier = Verifier(problem, None, np.asarray(self.objective.row_size))
            elif self.is_dense:
                self._verifier = Verifier(problem, self.dense.array, self._dense_curvatures)
            else:
                self._verifier = Verifier(problem, self.csr)
        self._verifier.problem = problem
        return self._verifier
