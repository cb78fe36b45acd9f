"""What an interior-point solve would cost, found with as little of the symbolic factorization as decides."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sparsebox._core.base.csr import Csr, submatrix
from sparsebox._core.base.graph import breadth_first
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.ldl.amd import minimum_degree
from sparsebox._core.ldl.tree import EliminationTree
from sparsebox._linalg.memory import factor_fits
from sparsebox._linalg.ordering import Orderings
from sparsebox._planning.matrix_stats import MatrixStats

# All are measured or tuned.
ITERATIONS, OVERHEAD = 20, 1e5  # of a solve
# The cost of an iteration for each variable and for each entry of the factor, and multiplications in the
# factorization for each unit.
ROW_COST, FACTOR_ENTRY_COST, BLAS_SPEEDUP = 35, 10, 7
FIRST_PART, PART_GROWTH, MAX_PART_SHARE = 800, 8, 0.3  # nodes of the neighbourhoods that are ordered first
MAX_EXTRAPOLATION = 5000  # for each entry; a part may be denser than the rest, so beyond this it counts alone
MAX_PART_ERROR = 3  # the factor by which the largest part's estimate is seldom too low
BETTER_ORDERING = 0.5  # the least share of the cost by minimum degree that another ordering leaves


class InteriorCost:
    """Ever better estimates, each made only when the cruder one before it does not decide."""

    def __init__(self, stats: MatrixStats, monitor: Monitor, row_cost: float = ROW_COST) -> None:
        self.stats, self.monitor, self.row_cost = stats, monitor, row_cost
        self.orderings = Orderings(stats.compiled, monitor, uses=ITERATIONS)
        self.least, self.part_sizes = self._of_factor(stats.nnz / 2, 0), _part_sizes(stats.n)

    def is_below(self, cost: float) -> bool:
        """It may raise CutShort."""
        return self.least < cost and all(estimate < cost for estimate in self._estimates())

    def seems_below(self, cost: float) -> bool:
        """As `is_below`, but parts of the graph decide if they leave a wide margin."""
        limit = cost / MAX_PART_ERROR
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
        if self.orderings.tree is None:
            self.orderings.improve()
        while (tree := self.orderings.tree) is not None and not self.orderings.is_final:
            yield BETTER_ORDERING * self._of_factor(tree.entries, tree.flops)
            self.orderings.improve()
        yield self._best

    def _of_part(self, size: int) -> float:
        """The whole graph fills in at least as much as so many copies of a neighbourhood."""
        stats, copies = self.stats, self.stats.n / size
        nodes = np.sort(breadth_first(stats.compiled, stats.n // 2, size)[0][:size]).astype(np.intp)
        graph = Csr(submatrix(stats.compiled, nodes, nodes))
        tree = EliminationTree(graph, minimum_degree(graph, self.monitor), self.monitor)
        whole = min(
            self._of_factor(copies * tree.entries, copies * tree.flops), MAX_EXTRAPOLATION * stats.nnz
        )
        return max(whole, BETTER_ORDERING * self._of_factor(tree.entries, tree.flops))

    @cached_property
    def _best(self) -> float:
        tree = self.orderings.best()
        return self._of_factor(tree.entries, tree.flops) if factor_fits(tree.entries) else math.inf

    def _of_factor(self, entries: float, flops: float) -> float:
        return solve_cost(self.stats.n, self.stats.nnz, entries, flops, self.row_cost)


def solve_cost(n: int, nnz: int, entries: float, flops: float, row_cost: float = ROW_COST) -> float:
    """With a factor of so many entries and multiplications."""
    return OVERHEAD + ITERATIONS * (row_cost * n + nnz + FACTOR_ENTRY_COST * entries + flops / BLAS_SPEEDUP)


def _part_sizes(n: int) -> list[int]:
    """They grow geometrically up to the largest share."""
    sizes: list[int] = []
    largest = int(MAX_PART_SHARE * n)
    while (size := FIRST_PART * PART_GROWTH ** len(sizes)) <= largest / 2:
        sizes.append(size)
    return [*sizes, largest] if largest >= FIRST_PART else []
