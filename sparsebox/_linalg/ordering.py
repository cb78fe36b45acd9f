"""The fill-reducing ordering of a sparse LDLᵀ factorization: the cheapest of those that are worth finding."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sparsebox import _costs as costs
from sparsebox._caching import cached_property
from sparsebox._core.base.csr import Csr, Pattern
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.ldl.amd import minimum_degree
from sparsebox._core.ldl.schur import measure_rows, schur_pattern
from sparsebox._core.ldl.symbolic import Supernodes
from sparsebox._core.ldl.tree import EliminationTree
from sparsebox._linalg.dissection import graph_size, installed_library, nested_dissection

Order = NDArray[np.int32]

MIN_REDUCED_SIZE = 20_000  # entries of K; a smaller matrix is ordered whole
DENSE_FACTOR = 10  # a column with more entries than this times the mean is dense
MIN_DENSE = 40  # entries of a dense column
MAX_CLIQUE_ENTRIES = 20  # of the eliminated columns, for each entry of K


def factor_cost(tree: EliminationTree) -> float:
    return tree.flops / costs.BLAS_SPEEDUP + costs.FACTOR_ENTRY_COST * tree.entries


class Orderings:
    """Those for about `uses` factorizations of K. In a KKT matrix, the first `positive` rows are variables.

    `tree` is the best so far, and `uses` may rise. A call that an exception ends can be made again.
    """

    def __init__(self, K: Csr, monitor: Monitor, positive: int = 0, uses: float = 3) -> None:
        self.K, self.monitor, self.positive, self.uses = K, monitor, positive, uses
        self.tree: EliminationTree | None = None
        self._analysed: EliminationTree | None = None  # the tree of `_pattern`

    @cached_property
    def _untried(self) -> list[tuple[float, Callable[[], Order | None]]]:
        return list(_orderings(self.K, self.positive, self.monitor))

    def provisional(self) -> Iterator[EliminationTree]:
        """The best so far, for as long as another ordering is worth trying. The next one is then tried."""
        while self._next() is not None:
            if self.tree is not None:
                yield self.tree
            self._improve()

    def _improve(self) -> None:
        if (choice := self._next()) is None:
            return
        if (order := choice[1]()) is not None:
            tree = EliminationTree(self.K, order, self.monitor)
            self.tree = min(self.tree or tree, tree, key=factor_cost)
        self._untried.remove(choice)

    def _next(self) -> tuple[float, Callable[[], Order | None]] | None:
        worth = np.inf if self.tree is None else costs.ORDERING_GAIN * self.uses * factor_cost(self.tree)
        return next((choice for choice in self._untried if choice[0] < worth), None)

    def best(self) -> EliminationTree:
        for _ in self.provisional():
            pass
        assert self.tree is not None
        return self.tree

    @property
    def pattern(self) -> Supernodes:
        if (tree := self.best()) is not self._analysed:
            self._pattern, self._analysed = Supernodes(self.K, tree, self.monitor), tree
        return self._pattern


def _orderings(K: Csr, positive: int, monitor: Monitor) -> Iterator[tuple[float, Callable[[], Order | None]]]:
    """Each with the cost of finding it. Those of a reduced graph give the normal equations."""
    graph, first, rest = _normal_equations(K, positive, monitor)

    def ordered(method: Callable[[Pattern, Monitor], Order | None]) -> Order | None:
        order = method(graph, monitor)
        return order if order is None or graph is K else np.concatenate([first, rest[order]])

    yield 0, partial(ordered, minimum_degree)
    yield costs.AMD_COST * graph_size(graph), partial(ordered, partial(minimum_degree, by_fill=True))
    if (library := installed_library()) is not None:
        cost = costs.DISSECTION_COST * (graph_size(graph) + library.start_size)
        yield cost, partial(ordered, partial(nested_dissection, library))
    if graph is not K:
        yield costs.AMD_COST * graph_size(K), partial(minimum_degree, K, monitor)


def _normal_equations(K: Csr, positive: int, monitor: Monitor) -> tuple[Pattern, Order, Order]:
    """(graph, eliminated, rest): K without the variables that have a short column and no coupling in P."""
    nothing = np.empty(0, np.int32)
    if not 0 < positive < K.rows or K.nnz < MIN_REDUCED_SIZE:
        return K, nothing, nothing
    counts = measure_rows(K, positive)
    eliminated = np.zeros(K.rows, bool)
    eliminated[:positive] = (counts >= 0) & (counts <= max(DENSE_FACTOR * counts.mean(), MIN_DENSE))
    first, rest = (np.flatnonzero(part).astype(np.int32) for part in (eliminated, ~eliminated))
    cliques = int(np.square(counts[first], dtype=np.int64).sum())
    if 2 * len(first) < positive or cliques > MAX_CLIQUE_ENTRIES * K.nnz:
        return K, nothing, nothing
    return schur_pattern(K, eliminated.view(np.uint8), monitor), first, rest
