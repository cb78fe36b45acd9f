"""The structure of the interior-point method's Newton systems, and what solving with it will cost."""

from collections.abc import Iterator
from functools import cached_property

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.ldl.symbolic import Supernodes
from sparsebox._core.ldl.tree import EliminationTree
from sparsebox._linalg.memory import available_memory
from sparsebox._linalg.ordering import elimination_trees
from sparsebox._types import Sparse

# All are measured. Work counts entries of sparse matrices that are used, as in a product.
ITERATIONS = 30  # of a solve
ROW_WORK, ENTRY_WORK, FACTOR_ENTRY_WORK = 70, 10, 8  # of an iteration, for each row and entry of K and of L
BLAS_SPEEDUP = 14  # of a multiplication in the factorization
BETTER_ORDERING = 0.4  # the share of the factor's cost that another ordering may leave
BASIS_CG_WORK = (
    30  # of a solve by CG with a basis, relative to the work that any solve has apart from a factor
)
FACTOR_BYTES, MIN_CHECKED_BYTES = 10, 1e8  # for each entry of the factor; and of one that surely fits


class KktAnalysis:
    """The orderings of K = [P Aᵀ; A 0], which has n variables. They are found only when they are needed."""

    def __init__(self, K: Sparse, n: int, monitor: Monitor) -> None:
        self.K, self.compiled, self.monitor = K, Csr(K), monitor
        self._trees = elimination_trees(self.compiled, monitor, n, ITERATIONS)
        self._tree: EliminationTree | None = None
        self.is_usable = True  # unless an exception has ended the search for orderings

    def _improves(self) -> bool:
        """Try one more ordering. False if none is left."""
        self.is_usable = False
        tree = next(self._trees, None)
        self._tree, self.is_usable = tree or self._tree, True
        return tree is not None

    def costs(self) -> Iterator[float]:
        """Estimates of the work of an interior-point solve: first low ones that are quickly had."""
        least = self._vector_work
        yield least
        while self._improves() and self._tree is not None:
            yield least + min(BETTER_ORDERING * _factor_work(self._tree), BASIS_CG_WORK * least)
        yield least + (BASIS_CG_WORK * least if self.prefers_basis_cg else _factor_work(self.tree))

    @property
    def _vector_work(self) -> float:
        return ITERATIONS * (ROW_WORK * self.compiled.rows + ENTRY_WORK * self.compiled.nnz)

    @property
    def prefers_basis_cg(self) -> bool:
        """For an LP, whether that is quicker than the factor, or the only way."""
        return _factor_work(self.tree) > BASIS_CG_WORK * self._vector_work or not self.fits_in_memory

    @property
    def fits_in_memory(self) -> bool:
        size = FACTOR_BYTES * self.tree.entries
        return size < MIN_CHECKED_BYTES or size < available_memory()

    @cached_property
    def tree(self) -> EliminationTree:
        while self._improves():
            pass
        assert self._tree is not None
        return self._tree

    @cached_property
    def pattern(self) -> Supernodes:
        return Supernodes(self.compiled, self.tree, self.monitor)


def _factor_work(tree: EliminationTree) -> float:
    return ITERATIONS * (FACTOR_ENTRY_WORK * tree.entries + tree.flops / BLAS_SPEEDUP)
