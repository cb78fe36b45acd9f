"""What an interior-point solve would cost, found with as little of the symbolic factorization as decides."""

import math
from collections.abc import Iterator

import numpy as np

from sparsebox import _costs as costs
from sparsebox._caching import cached_property
from sparsebox._core.base.csr import Csr, submatrix
from sparsebox._core.base.graph import breadth_first
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.ldl.amd import minimum_degree
from sparsebox._core.ldl.tree import EliminationTree
from sparsebox._costs import BOX_INTERIOR, InteriorModel
from sparsebox._linalg.memory import factor_fits
from sparsebox._linalg.ordering import Orderings
from sparsebox._planning.matrix_stats import MatrixStats

FIRST_PART = 800  # nodes of the first neighbourhood that is ordered in place of the whole graph
PART_GROWTH = 8  # from one to the next
MAX_PART_SHARE = 0.3  # of the graph


class InteriorCost:
    """Ever better estimates, each made only when the cruder one before it does not decide."""

    def __init__(self, stats: MatrixStats, monitor: Monitor, model: InteriorModel = BOX_INTERIOR) -> None:
        self.stats, self.monitor, self.model = stats, monitor, model
        self.orderings = Orderings(stats.compiled, monitor, uses=model.iterations)
        self.least, self.part_sizes = self._of_factor(stats.nnz / 2, 0), _part_sizes(stats.n)

    def by_model(self, model: InteriorModel) -> "InteriorCost":
        """It shares the orderings."""
        other = InteriorCost(self.stats, self.monitor, model)
        other.orderings = self.orderings
        return other

    def is_below(self, cost: float) -> bool:
        """It may raise CutShort."""
        return self.least < cost and all(estimate < cost for estimate in self._estimates())

    def seems_below(self, cost: float) -> bool:
        """As `is_below`, but parts of the graph decide if they leave a wide margin."""
        limit = cost / costs.MAX_PART_ERROR
        is_far_below = self.part_sizes and all(estimate < limit for estimate in self._part_estimates())
        return bool(is_far_below) or self.is_below(cost)

    def _part_estimates(self) -> Iterator[float]:
        while self.part_sizes:
            self.least = max(self.least, self._of_part(self.part_sizes[0]))
            del self.part_sizes[0]
            yield self.least

    def _estimates(self) -> Iterator[float]:
        """The last is the best, and the others are low."""
        yield from self._part_estimates()
        for tree in self.orderings.provisional():
            yield costs.BOX_BETTER_ORDERING * self._of_factor(tree.entries, tree.flops)
        yield self._best

    def _of_part(self, size: int) -> float:
        """That of so many copies of a neighbourhood. It is capped, as a part may be denser than the rest."""
        stats, copies = self.stats, self.stats.n / size
        nodes = np.sort(breadth_first(stats.compiled, stats.n // 2, size)[0][:size]).astype(np.intp)
        graph = Csr(submatrix(stats.compiled, nodes, nodes))
        tree = EliminationTree(graph, minimum_degree(graph, self.monitor), self.monitor)
        whole = self._of_factor(copies * tree.entries, copies * tree.flops)
        whole = min(whole, costs.MAX_EXTRAPOLATION * stats.nnz)
        return max(whole, costs.BOX_BETTER_ORDERING * self._of_factor(tree.entries, tree.flops))

    @cached_property
    def _best(self) -> float:
        tree = self.orderings.best()
        return self._of_factor(tree.entries, tree.flops) if factor_fits(tree.entries) else math.inf

    def _of_factor(self, entries: float, flops: float) -> float:
        return self.model.cost(self.stats.n, self.stats.nnz, entries, flops)


def _part_sizes(n: int) -> list[int]:
    """They grow geometrically up to the largest share."""
    sizes: list[int] = []
    largest = int(MAX_PART_SHARE * n)
    while (size := FIRST_PART * PART_GROWTH ** len(sizes)) <= largest / 2:
        sizes.append(size)
    return [*sizes, largest] if largest >= FIRST_PART else []
