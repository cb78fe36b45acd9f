"""Cheap measurements of a symmetric matrix, from which `auto` plans a solve."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.graph import breadth_first
from sparsebox._core.base.reductions import inner
from sparsebox._options import Options
from sparsebox._types import Sparse

SMALL = 2000  # variables; below this a hierarchy costs more than it saves
SAMPLE = 1000  # rows
NEIGHBOURHOOD = 20_000  # nodes


class MatrixStats:
    """Each measurement is made when first asked for; most read only a sample of the rows."""

    def __init__(self, H: Sparse, compiled: Csr) -> None:
        self.H, self.compiled, self.n = H, compiled, H.shape[0]

    @cached_property
    def suits_multigrid(self) -> bool:
        return self.n > SMALL and self.coupling > 0.9 and self.negative_fraction > 0.4 and self.mesh_like

    @cached_property
    def small_diameter(self) -> bool:
        """Whether the graph is wide but quickly crossed, as a small solid is, so that levels do not pay."""
        if self.n > 100_000:
            return False
        _, depth, width = self.breadth_first
        return depth < min(120, width / 5)

    @cached_property
    def _sample(self) -> tuple[NDArray[np.int64], Sparse]:
        rows = np.random.default_rng(0).integers(self.n, size=SAMPLE)
        return rows, self.H[rows].tocoo()

    @cached_property
    def coupling(self) -> float:
        """Σⱼ|hᵢⱼ| / √(hᵢᵢhⱼⱼ) off the diagonal, for a row that is coupled more strongly than most."""
        rows, sample = self._sample
        scale = np.sqrt(np.abs(self.compiled.row_measures()[0])) + 1e-150
        sizes = np.abs(sample.data) / scale[rows[sample.row]] / scale[sample.col]
        return float(np.quantile(np.bincount(sample.row, sizes, SAMPLE), 0.9)) - 1

    @cached_property
    def negative_fraction(self) -> float:
        """The negative share of the entries off the diagonal, by size. Multigrid builds on those."""
        rows, sample = self._sample
        entries = np.where(rows[sample.row] == sample.col, 0, sample.data)
        sizes = np.bincount(sample.row, np.abs(entries), SAMPLE) + 1e-300
        return float(np.mean(np.bincount(sample.row, np.maximum(-entries, 0), SAMPLE) / sizes))

    @cached_property
    def scattered(self) -> bool:
        """Whether neighbouring rows touch unrelated parts of memory, and renumbering could help."""
        rows, sample = self._sample
        following = self.H[np.minimum(rows + 1, self.n - 1)].tocoo()
        here, there = (part.row.astype(np.int64) * self.n + part.col // 256 for part in (sample, following))
        return bool(np.isin(here, there).mean() < 0.5 and np.diff(self.H.indptr).max() <= 1000)

    @cached_property
    def mesh_like(self) -> bool:
        """Whether it takes many steps to reach many nodes, so that local methods spread news slowly."""
        return breadth_first(self.compiled, self.n // 2, min(NEIGHBOURHOOD, self.n // 2 + 1))[1] >= 12

    @cached_property
    def breadth_first(self) -> tuple[NDArray[np.int32], int, int]:
        """(order, depth, widest front) of a search from the graph's edge, as Cuthill and McKee do."""
        far = int(breadth_first(self.compiled, 0, self.n)[0][-1])
        return breadth_first(self.compiled, far, self.n)

    @cached_property
    def incomplete_cost(self) -> float:
        """Of an incomplete factorization, in products with H."""
        lengths = np.diff(self.H.indptr).astype(float)
        return 30 + inner(lengths, lengths) / max(self.H.nnz, 1)

    @cached_property
    def complete_cost(self) -> float:
        """Of a Cholesky factorization, in products with H. The widest front stands in for a separator."""
        width = float(self.breadth_first[2])
        return 60 + width**3 / max(4 * self.H.nnz, 1) if width <= 5000 else np.inf


def wants_multilevel(options: Options, stats: MatrixStats | None) -> bool:
    """Whether the caller asks for it, or leaves the choice to us and the Hessian suits it."""
    if options.method == "multilevel" and stats is None:
        raise ValueError('method="multilevel" needs the Hessian as a sparse or dense matrix')
    free_choice = options.method == options.preconditioner_name == "auto"
    pays = free_choice and stats is not None and stats.suits_multigrid and not stats.small_diameter
    return options.method == "multilevel" or pays
