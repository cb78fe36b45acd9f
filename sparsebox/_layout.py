"""The numbering and the levels of a box QP. They outlast a moderate change in the Hessian's values."""

import numpy as np
from numpy.typing import NDArray

from sparsebox._hierarchy import Hierarchy, components
from sparsebox._survey import Survey
from sparsebox._types import Sparse


class Layout:
    """`order` renumbers the variables for locality, or is None. The hierarchy uses the new numbers."""

    def __init__(self, survey: Survey, fixed: NDArray[np.bool_], threads: int, may_renumber: bool) -> None:
        self.H, self.fixed = survey.H, fixed
        if may_renumber and survey.scattered:
            self.order: NDArray[np.int32] | None = survey.breadth_first[0]
            self.hierarchy = Hierarchy(fixed[self.order], threads, components(survey.compiled)[self.order])
        else:
            self.order, self.hierarchy = None, Hierarchy(fixed, threads)

    def suits(self, H: Sparse, fixed: NDArray[np.bool_]) -> bool:
        """Whether H has the same pattern, with each entry within half of what it was."""
        return (
            np.array_equal(fixed, self.fixed)
            and np.array_equal(H.indptr, self.H.indptr)
            and np.array_equal(H.indices, self.H.indices)
            and bool((np.abs(H.data - self.H.data) <= 0.5 * np.abs(self.H.data)).all())
        )
