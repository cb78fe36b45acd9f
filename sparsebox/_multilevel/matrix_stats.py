"""Cheap measurements of a symmetric matrix, from which `auto` plans a solve."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.graph import breadth_first
from sparsebox._core.base.reductions import inner
from sparsebox._linalg.amg import components
from sparsebox._options import Options
from sparsebox._types import Sparse

# All are tuned.
MAX_SMALL_SIZE = 2000  # variables; up to here a hierarchy costs more than it saves
SAMPLED_ROWS = 1000
# Multigrid suits a matrix that passes these three tests.
MIN_COUPLING, COUPLING_QUANTILE = 0.9, 0.9  # with less, the diagonal dominates and Jacobi is enough
MIN_NEGATIVE_FRACTION = 0.4
MIN_MESH_DEPTH, SEARCHED_NODES = 12, 20_000  # breadth-first levels that it takes to find so many nodes
# Incomplete Cholesky is faster on a graph within all of these, such as a small 3-D mesh.
MAX_SHALLOW_SIZE, MAX_SHALLOW_DEPTH, MIN_WIDTH_PER_DEPTH = 100_000, 120, 5
MAX_NARROW_WIDTH = 2  # of a breadth-first level, relative to the length of a row
MIN_SOLID_ROW_LENGTH = 15
PAGE_SIZE = 256  # variables that count as close in memory
MAX_PERMUTED_ROW_LENGTH = 1000  # permuting sorts each row by insertion
INCOMPLETE_SETUP_COST = 30  # products with H


class MatrixStats:
    """Each measurement is made on first use; most read only a sample of the rows."""

    def __init__(self, H: Sparse, compiled: Csr) -> None:
        self.H, self.compiled, self.n = H, compiled, H.shape[0]

    @cached_property
    def is_diagonal(self) -> bool:
        diagonal, sizes = self.compiled.row_measures()
        return bool(self.H.nnz <= self.n and np.array_equal(abs(diagonal), sizes))

    @cached_property
    def suits_multigrid(self) -> bool:
        return (
            self.n > MAX_SMALL_SIZE
            and self.coupling > MIN_COUPLING
            and self.negative_fraction > MIN_NEGATIVE_FRACTION
            and self.mesh_like
        )

    @cached_property
    def components(self) -> NDArray[np.uint8]:
        return components(self.compiled)

    @cached_property
    def is_solid(self) -> bool:
        """Whether H is like a stiffness matrix in three dimensions."""
        return (
            self.n > MAX_SMALL_SIZE
            and self.H.nnz >= MIN_SOLID_ROW_LENGTH * self.n
            and self.components.max() == 2
        )

    @cached_property
    def small_diameter(self) -> bool:
        """Whether the graph is wide and shallow, so that CG converges before a hierarchy pays off."""
        if self.n > MAX_SHALLOW_SIZE:
            return False
        _, depth, width = self.cuthill_mckee
        return depth < min(MAX_SHALLOW_DEPTH, width / MIN_WIDTH_PER_DEPTH)

    @cached_property
    def _sample(self) -> tuple[NDArray[np.int64], Sparse]:
        rows = np.random.default_rng(0).integers(self.n, size=SAMPLED_ROWS)
        return rows, self.H[rows].tocoo()

    @cached_property
    def coupling(self) -> float:
        """Σⱼ|hᵢⱼ| / √(hᵢᵢhⱼⱼ) off the diagonal, as a high quantile over the rows."""
        rows, sample = self._sample
        diagonal = self.compiled.row_measures()[0]
        own, other = (np.sqrt(np.abs(diagonal[index])) + 1e-150 for index in (rows[sample.row], sample.col))
        sizes = np.abs(sample.data) / own / other
        return float(np.quantile(np.bincount(sample.row, sizes, SAMPLED_ROWS), COUPLING_QUANTILE)) - 1

    @cached_property
    def negative_fraction(self) -> float:
        """The negative fraction of the off-diagonal entries, by size. Interpolation uses only those."""
        rows, sample = self._sample
        entries = np.where(rows[sample.row] == sample.col, 0, sample.data)
        sizes = np.bincount(sample.row, np.abs(entries), SAMPLED_ROWS) + 1e-300
        return float(np.mean(np.bincount(sample.row, np.maximum(-entries, 0), SAMPLED_ROWS) / sizes))

    @cached_property
    def scattered(self) -> bool:
        """Whether neighbouring rows touch unrelated parts of memory, so that reordering could help."""
        rows, sample = self._sample
        following = self.H[np.minimum(rows + 1, self.n - 1)].tocoo()
        here, there = (
            part.row.astype(np.int64) * self.n + part.col // PAGE_SIZE for part in (sample, following)
        )
        return bool(
            np.isin(here, there).mean() < 0.5 and np.diff(self.H.indptr).max() <= MAX_PERMUTED_ROW_LENGTH
        )

    @cached_property
    def mesh_like(self) -> bool:
        """Whether neighbourhoods grow slowly, so that a local preconditioner needs many iterations."""
        return self._neighbourhood[1] >= MIN_MESH_DEPTH

    @cached_property
    def is_narrow(self) -> bool:
        """Whether neighbourhoods stop growing, as in a band matrix, so that the factor hardly fills in."""
        return self._neighbourhood[2] * self.n <= MAX_NARROW_WIDTH * self.H.nnz

    @cached_property
    def _neighbourhood(self) -> tuple[NDArray[np.int32], int, int]:
        return breadth_first(self.compiled, self.n // 2, min(SEARCHED_NODES, self.n // 2 + 1))

    @cached_property
    def cuthill_mckee(self) -> tuple[NDArray[np.int32], int, int]:
        """(order, depth, greatest width) of a breadth-first search from a peripheral node."""
        peripheral = int(breadth_first(self.compiled, 0, self.n)[0][-1])
        return breadth_first(self.compiled, peripheral, self.n)

    @cached_property
    def incomplete_cost(self) -> float:
        """Of an incomplete factorization, in products with H."""
        lengths = np.diff(self.H.indptr).astype(float)
        return INCOMPLETE_SETUP_COST + inner(lengths, lengths) / max(self.H.nnz, 1)


def wants_multilevel(options: Options, stats: MatrixStats | None) -> bool:
    """Whether the caller asks for it, or leaves the choice to us and the Hessian suits it."""
    if options.method == "multilevel" and stats is None:
        raise ValueError('method="multilevel" needs the Hessian as a sparse or dense matrix')
    free_choice = options.method == options.preconditioner_name == "auto"
    pays = free_choice and stats is not None and stats.suits_multigrid and not stats.small_diameter
    return options.method == "multilevel" or pays
