"""The structure of the interior-point method's Newton systems, and what solving with it will cost."""

from collections.abc import Iterator

from sparsebox import _costs as costs
from sparsebox._caching import cached_property
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.ldl.tree import EliminationTree
from sparsebox._linalg.memory import factor_fits
from sparsebox._linalg.ordering import Orderings


class KktAnalysis:
    """The orderings of K = [P Aᵀ; A 0], which has n variables. They are found only when they are needed."""

    def __init__(self, K: Csr, n: int, monitor: Monitor, solves: int) -> None:
        self.K, self.orderings = K, Orderings(K, monitor, n, solves * costs.KKT_INTERIOR.iterations)
        self._least = costs.KKT_INTERIOR.cost(K.rows, K.nnz)  # of any solve, apart from a factor

    def expect(self, solves: int) -> None:
        self.orderings.uses = solves * costs.KKT_INTERIOR.iterations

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
        is_slow = _factor_cost(self.orderings.best()) > costs.MAX_FACTOR_RATIO * self._least
        return is_slow or not self.fits_in_memory

    @cached_property
    def fits_in_memory(self) -> bool:
        """Whether the factor does."""
        return factor_fits(self.orderings.best().entries)


def _factor_cost(tree: EliminationTree) -> float:
    return costs.KKT_INTERIOR.cost(entries=tree.entries, flops=tree.flops)
