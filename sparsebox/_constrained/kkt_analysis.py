"""The structure of the interior-point method's Newton systems, and what solving with it will cost."""

from collections.abc import Iterator

from sparsebox import _costs as costs
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.ldl.tree import EliminationTree
from sparsebox._linalg.memory import factor_fits
from sparsebox._linalg.ordering import Orderings
from sparsebox._types import Sparse


class KktAnalysis:
    """The orderings of K = [P Aᵀ; A 0], which has n variables. They are found only when they are needed."""

    def __init__(self, K: Sparse, n: int, monitor: Monitor) -> None:
        self.K, self.orderings = K, Orderings(Csr(K), monitor, n, costs.KKT_INTERIOR.iterations)
        self._least = costs.KKT_INTERIOR.cost(K.shape[0], K.nnz)  # of any solve, apart from a factor

    def estimates(self) -> Iterator[float]:
        """Of the cost of an LP's interior-point solve. The last is the best, and the others are low."""
        least, by_cg = self._least, costs.BASIS_CG_RATIO * self._least
        yield costs.SPARSE_FACTOR_RATIO * least
        for tree in self.orderings.provisional():
            yield least + min(costs.KKT_BETTER_ORDERING * _factor_cost(tree), by_cg)
        yield least + (by_cg if self.prefers_basis_cg else _factor_cost(self.orderings.best()))

    @property
    def prefers_basis_cg(self) -> bool:
        """For an LP, whether that is quicker than the factor, or the only way."""
        tree = self.orderings.best()
        return _factor_cost(tree) > costs.MAX_FACTOR_RATIO * self._least or not factor_fits(tree.entries)


def _factor_cost(tree: EliminationTree) -> float:
    return costs.KKT_INTERIOR.cost(entries=tree.entries, flops=tree.flops)
