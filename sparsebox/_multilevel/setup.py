"""The numbering and the levels of a box QP. They outlast a moderate change in the Hessian's values."""

import numpy as np
from numpy.typing import NDArray

from sparsebox._linalg.amg import AmgHierarchy, components
from sparsebox._linalg.cholesky import same_pattern
from sparsebox._multilevel.matrix_stats import MatrixStats
from sparsebox._types import Sparse


class MultilevelSetup:
    """`order` renumbers the variables for locality, or is None. The hierarchy uses the new numbers."""

    def __init__(
        self, stats: MatrixStats, fixed: NDArray[np.bool_], threads: int, may_renumber: bool
    ) -> None:
        self.H, self.fixed = stats.H, fixed
        if may_renumber and stats.scattered:
            self.order: NDArray[np.int32] | None = stats.breadth_first[0]
            self.hierarchy = AmgHierarchy(fixed[self.order], threads, components(stats.compiled)[self.order])
        else:
            self.order, self.hierarchy = None, AmgHierarchy(fixed, threads)

    def suits(self, H: Sparse, fixed: NDArray[np.bool_]) -> bool:
        """Whether H has the same pattern, with each entry within half of what it was."""
        return (
            np.array_equal(fixed, self.fixed)
            and same_pattern(H, self.H)
            and bool((np.abs(H.data - self.H.data) <= 0.5 * np.abs(self.H.data)).all())
        )
