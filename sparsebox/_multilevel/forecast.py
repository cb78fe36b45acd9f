"""Whether an iteration, at its rate so far, will finish before an interior-point method would.

Costs count products with the Hessian.
"""

import math
from collections.abc import Iterator
from functools import cached_property

from sparsebox._core.base.monitor import Monitor
from sparsebox._core.ldl.tree import EliminationTree
from sparsebox._linalg.memory import factor_fits
from sparsebox._linalg.ordering import Orderings
from sparsebox._multilevel.matrix_stats import MatrixStats

# All are measured or tuned.
ITERATIONS = 20  # of an interior-point solve
# The work of one, in entries of a product: for each variable, for each entry of the factor, and
# multiplications in the factorization for each unit.
ROW_WORK, FACTOR_ENTRY_WORK, BLAS_SPEEDUP = 35, 10, 7
# A factorization takes at least the first times the cube of the widest breadth-first level. On a mesh it
# takes the second for each variable and each unit of the mesh's shorter side.
SEPARATOR_FLOPS, MESH_FLOPS = 0.1, 2
MAX_MESH_GUESS = 2000  # an irregular mesh has far smaller separators, and with this at stake it is ordered
BETTER_ORDERING = 0.5  # the least share of the first ordering's cost that another leaves
NEEDED_FALL = 1e7  # of the residual
# Of the other method's cost, since an early rate says little. A band matrix is cheap to factor early.
MIN_SPENT_SHARE, MIN_BAND_SHARE = 0.3, 0.08


class InteriorCost:
    """Ever better estimates, each made only when the cruder one before it does not decide."""

    def __init__(self, stats: MatrixStats, monitor: Monitor, row_work: float = ROW_WORK) -> None:
        self.stats, self.row_work = stats, row_work
        self.orderings = Orderings(stats.compiled, monitor, uses=ITERATIONS)

    def is_below(self, cost: float) -> bool:
        """It may raise CutShort."""
        return all(estimate < cost for estimate in self._estimates())

    def _estimates(self) -> Iterator[float]:
        """The last is the best, and the others are low."""
        stats = self.stats
        yield self._of_factor(stats.H.nnz / 2, 0)
        if self.orderings.tree is None:
            _, depth, width = stats.cuthill_mckee
            flops = max(SEPARATOR_FLOPS * float(width) ** 3, MESH_FLOPS * stats.n * min(depth, width))
            guess = self._of_factor(stats.H.nnz / 2, flops)
            yield min(guess, MAX_MESH_GUESS) if stats.mesh_like else guess
            self.orderings.improve()
        while (tree := self.orderings.tree) is not None and not self.orderings.is_final:
            yield BETTER_ORDERING * self._of_tree(tree)
            self.orderings.improve()
        yield self._best

    @cached_property
    def _best(self) -> float:
        tree = self.orderings.best()
        return self._of_tree(tree) if factor_fits(tree.entries) else math.inf

    def _of_tree(self, tree: EliminationTree) -> float:
        return self._of_factor(tree.entries, tree.flops)

    def _of_factor(self, entries: float, flops: float) -> float:
        n, nnz = self.stats.n, self.stats.H.nnz
        return (
            ITERATIONS
            * (self.row_work * n + nnz + FACTOR_ENTRY_WORK * entries + flops / BLAS_SPEEDUP)
            / (nnz + n)
        )


class Forecast:
    """Follows the residual of one solve."""

    def __init__(self, is_band: bool = False) -> None:
        self.spent, self.min_share = 0.0, MIN_BAND_SHARE if is_band else MIN_SPENT_SHARE
        self._records: list[tuple[float, float]] = []  # the cost so far, and the least residual by then

    def note(self, cost: float, residual: float) -> None:
        self.spent += cost
        least = min(residual, self._records[-1][1]) if self._records else residual
        self._records.append((self.spent, least))

    @property
    def affordable(self) -> float:
        """A method that costs less than this should take over."""
        return min(self._remaining(), self.spent / self.min_share)

    def _remaining(self) -> float:
        """At the rate of about the later half of the work."""
        if len(self._records) < 2 or not self._records[-1][1] > 0:
            return 0.0
        (_, first), (spent, residual) = self._records[0], self._records[-1]
        earlier = [record for record in self._records[:-1] if record[0] <= spent / 2] or self._records[:1]
        rate = math.log(earlier[-1][1] / residual) / max(spent - earlier[-1][0], 1)
        return math.log(max(NEEDED_FALL * residual / first, 10)) / rate if rate > 0 else math.inf
