"""The problem that `lsq_linear` hands to the driver."""

from dataclasses import dataclass
from typing import Any

import scipy.sparse as sp
from numpy import ndarray
from scipy.sparse.linalg import LinearOperator

from sparsebox._caching import cached_property
from sparsebox._core.base.csr import Csr
from sparsebox._fits.design_matrix import (
    DenseMatrix,
    DesignMatrix,
    ExplicitMatrix,
    OperatorMatrix,
    SparseMatrix,
)
from sparsebox._problem import Problem
from sparsebox._types import Vector
from sparsebox._verify.verifier import operator_links


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitProblem(Problem):
    """min ½‖matrix·x − b‖² + ½ Σ ridgeⱼxⱼ² with row_lb ≤ Ax ≤ row_ub and lb ≤ x ≤ ub."""

    matrix: Any  # dense, sparse, an operator or a Dask array
    b: Vector
    ridge: Vector

    @property
    def has_entries(self) -> bool:
        return isinstance(self.matrix, ndarray) or sp.issparse(self.matrix)

    @property
    def is_in_blocks(self) -> bool:
        return hasattr(self.matrix, "__dask_graph__")

    @cached_property
    def design(self) -> DesignMatrix:
        if isinstance(self.matrix, ndarray):
            return DenseMatrix(self.matrix, self.ridge)
        if self.is_in_blocks:
            from sparsebox._fits.dask_matrix import DaskMatrix  # Dask is an extra

            return DaskMatrix(self.matrix, self.ridge)
        kind = OperatorMatrix if isinstance(self.matrix, LinearOperator) else SparseMatrix
        return kind(self.matrix, self.ridge)

    @cached_property
    def links(self) -> Csr | Vector | None:
        """What shows the verifier the independent blocks."""
        design = self.design
        if isinstance(design, ExplicitMatrix):
            return design.entries
        return operator_links(self, design.normal_times, design.transposed_times(self.b), design.lengths)
