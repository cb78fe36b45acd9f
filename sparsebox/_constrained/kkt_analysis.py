"""The structure of the interior-point method's Newton systems, and what solving with it will cost."""

from collections.abc import Iterator

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.ldl.tree import EliminationTree
from sparsebox._linalg.memory import factor_fits
from sparsebox._linalg.ordering import Orderings
from sparsebox._types import Sparse

# All are measured. Work counts entries of sparse matrices that are used, as in a product.
ITERATIONS = 30  # of a solve
ROW_WORK, ENTRY_WORK, FACTOR_ENTRY_WORK = 70, 10, 8  # of an iteration, for each row and entry of K and of L
BLAS_SPEEDUP = 14  # of a multiplication in the factorization
BETTER_ORDERING = 0.4  # the share of the factor's cost that another ordering may leave
# Relative to the work that any solve has apart from a factor: one with the orderings and a sparse factor, a
# typical one by CG with a basis, and one by a factor that is worth the risk that CG is slow.
FIRST_ESTIMATE, BASIS_CG_WORK, MAX_FACTOR_WORK = 2, 10, 30


class KktAnalysis:
    """The orderings of K = [P Aᵀ; A 0], which has n variables. They are found only when they are needed."""

    def __init__(self, K: Sparse, n: int, monitor: Monitor) -> None:
        self.K, self.orderings = K, Orderings(Csr(K), monitor, n, ITERATIONS)
        self._vector_work = ITERATIONS * (ROW_WORK * K.shape[0] + ENTRY_WORK * K.nnz)

    def costs(self) -> Iterator[float]:
        """Estimates of the work of an LP's interior-point solve: first low ones that are quickly had."""
        least, orderings = self._vector_work, self.orderings
        yield FIRST_ESTIMATE * least
        while not orderings.is_final:
            orderings.improve()
            assert orderings.tree is not None
            yield least + min(BETTER_ORDERING * _factor_work(orderings.tree), BASIS_CG_WORK * least)
        yield least + (BASIS_CG_WORK * least if self.prefers_basis_cg else _factor_work(orderings.best()))

    @property
    def prefers_basis_cg(self) -> bool:
        """For an LP, whether that is quicker than the factor, or the only way."""
        tree = self.orderings.best()
        return _factor_work(tree) > MAX_FACTOR_WORK * self._vector_work or not factor_fits(tree.entries)


def _factor_work(tree: EliminationTree) -> float:
    return ITERATIONS * (FACTOR_ENTRY_WORK * tree.entries + tree.flops / BLAS_SPEEDUP)
