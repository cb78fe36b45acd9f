"""Cheap measurements of a symmetric matrix, from which `auto` plans a solve."""

import math

import numpy as np
from numpy.typing import NDArray

from sparsebox._caching import cached_property
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.graph import breadth_first
from sparsebox._core.base.row_sample import couplings, locality, row_lengths
from sparsebox._costs import MIN_SOLID_ROW_LENGTH
from sparsebox._linalg.amg import components
from sparsebox._types import Sparse

COUPLING_QUANTILE = 0.9  # of the rows
MAX_SEARCHED_SIZE = 100_000  # nodes; the depth of a larger graph is extrapolated from two neighbourhoods
NEIGHBOURHOOD = 16_000  # nodes of the outer one
GROWTH = 8  # from the inner one to the outer
MAX_PERMUTED_ROW_LENGTH = 1000  # permuting sorts each row by insertion


class MatrixStats:
    """The costlier measurements are made on first use."""

    def __init__(self, H: Sparse, compiled: Csr) -> None:
        self.H, self.compiled, self.n, self.nnz = H, compiled, H.shape[0], compiled.nnz
        # The sum of a row beside its diagonal, scaled to a unit one, and the share of its positive entries.
        self.coupling, self.positive_share = couplings(compiled, COUPLING_QUANTILE)
        self.longest_row, self.squared_lengths = row_lengths(compiled)

    @cached_property
    def is_diagonal(self) -> bool:
        diagonal, sizes = self.compiled.row_measures()
        return bool(self.nnz <= self.n and np.array_equal(abs(diagonal), sizes))

    @cached_property
    def components(self) -> NDArray[np.uint8]:
        return components(self.compiled)

    @property
    def is_solid(self) -> bool:
        """Whether H is like a stiffness matrix in three dimensions."""
        return self.nnz >= MIN_SOLID_ROW_LENGTH * self.n and self.components.max() == 2

    @property
    def scattered(self) -> bool:
        """Whether neighbouring rows touch unrelated parts of memory, so that reordering could help."""
        return self.longest_row <= MAX_PERMUTED_ROW_LENGTH and locality(self.compiled) < 0.5

    @cached_property
    def depth(self) -> float:
        """About the diameter of the graph. That of a large one follows from how a neighbourhood grows."""
        if self.n <= MAX_SEARCHED_SIZE:
            return self.cuthill_mckee[1] if self.n else 0
        inner, outer = (
            max(breadth_first(self.compiled, self.n // 2, nodes)[1], 1)
            for nodes in (NEIGHBOURHOOD // GROWTH, NEIGHBOURHOOD)
        )
        return 2 * outer * min(outer / inner, GROWTH) ** math.log(self.n / NEIGHBOURHOOD, GROWTH)

    @cached_property
    def cuthill_mckee(self) -> tuple[NDArray[np.int32], int, int]:
        """(order, depth, greatest width) of a breadth-first search from a peripheral node."""
        peripheral = int(breadth_first(self.compiled, 0, self.n)[0][-1])
        return breadth_first(self.compiled, peripheral, self.n)
