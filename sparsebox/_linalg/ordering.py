"""The fill-reducing ordering of a sparse LDLᵀ factorization: the cheapest of those that are worth finding.

Costs count multiplications at the speed of the BLAS.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.ldl.amd import minimum_degree
from sparsebox._core.ldl.schur import measure_rows, schur_pattern
from sparsebox._core.ldl.tree import EliminationTree
from sparsebox._linalg.dissection import graph_size, nested_dissection

Order = NDArray[np.int32]

# All are measured or tuned.
ENTRY_COST = 100  # of an entry of the factor, with the solves that follow a factorization
AMD_COST, DISSECTION_COST = 3000, 7000  # for each unit of `graph_size`
EXPECTED_GAIN = 0.2  # of another ordering, as a share of the cost of the factorizations
MIN_REDUCED_SIZE = 20_000  # entries of K; a smaller matrix is ordered whole
DENSE_FACTOR, MIN_DENSE = 10, 40  # a column with more entries than the first times the mean is dense
MAX_CLIQUE_ENTRIES = 20  # of the eliminated columns, for each entry of K


def factor_cost(tree: EliminationTree) -> float:
    return tree.flops + ENTRY_COST * tree.entries


def elimination_trees(
    K: Csr, monitor: Monitor, positive: int = 0, uses: float = 3
) -> Iterator[EliminationTree]:
    """The best so far after each ordering, for about `uses` factorizations of K.

    In a KKT matrix, the first `positive` rows are the variables.
    """
    best = None
    for cost, find in _orderings(K, positive, monitor):
        is_worth_it = best is None or cost < EXPECTED_GAIN * uses * best.flops
        if is_worth_it and (order := find()) is not None:
            tree = EliminationTree(K, order, monitor)
            best = tree if best is None else min(best, tree, key=factor_cost)
            yield best


def _orderings(K: Csr, positive: int, monitor: Monitor) -> Iterator[tuple[float, Callable[[], Order | None]]]:
    """Each with the cost of finding it. Those of a reduced graph give the normal equations."""
    graph, first, rest = _normal_equations(K, positive, monitor)

    def ordered(method: Callable[[Csr, Monitor], Order | None]) -> Order | None:
        order = method(graph, monitor)
        return order if order is None or graph is K else np.concatenate([first, rest[order]])

    yield 0, partial(ordered, minimum_degree)
    yield AMD_COST * graph_size(graph), partial(ordered, partial(minimum_degree, by_fill=True))
    yield DISSECTION_COST * graph_size(graph), partial(ordered, nested_dissection)
    if graph is not K:
        yield AMD_COST * graph_size(K), partial(minimum_degree, K, monitor)


def _normal_equations(K: Csr, positive: int, monitor: Monitor) -> tuple[Csr, Order, Order]:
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
    most_entries = min(cliques + K.nnz, len(rest) ** 2)
    return schur_pattern(K, eliminated.view(np.uint8), most_entries, monitor), first, rest
