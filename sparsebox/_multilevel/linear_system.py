"""Many solves with the matrix of an elliptic equation, or with its transpose."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator, bicgstab, cg

from sparsebox import _costs as costs
from sparsebox._caching import cached_property
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._linalg.face_system import FaceSystem
from sparsebox._linalg.sparse_lu import sparse_lu
from sparsebox._methods.face_inverse import whole_inverse
from sparsebox._planning.interior_cost import InteriorCost
from sparsebox._planning.iteration_cost import multigrid_cost
from sparsebox._planning.matrix_stats import MatrixStats
from sparsebox._types import Sparse, Vector

RESIDUAL = 1e-10  # relative
MAX_STEPS = 200  # of one solve
ASYMMETRY = 1e-12  # relative; less is rounding


class TooSlow(Exception):
    """A solve has failed, or together they have cost more than the interior-point method would."""


class LinearSystem:
    """A Krylov method with the cheaper preconditioner: a factor, or multigrid on the symmetric part."""

    def __init__(self, K: Sparse, threads: int, monitor: Monitor) -> None:
        self.K, self.threads, self.monitor = K, threads, monitor
        symmetric = (K + K.T) / 2
        self.stats = stats = MatrixStats(symmetric, Csr(symmetric))
        self.is_symmetric = abs(K - symmetric).max() <= ASYMMETRY * K.max()
        self.interior = InteriorCost(stats, monitor, costs.CONTROL_INTERIOR)
        multigrid = multigrid_cost(stats)
        self.step, self.spent = multigrid.step, 0.0
        steps = costs.STATE_STEPS if self.is_symmetric else costs.UNSYMMETRIC_STATE_STEPS
        self.cost = multigrid.setup + costs.STATE_SOLVES * steps * multigrid.step
        self.is_factored = InteriorCost(stats, monitor, costs.STATE_FACTOR).is_below(self.cost)
        self.preconditioner = "cholesky" if self.is_factored else "multigrid"

    def solve(self, r: Vector, is_transposed: bool) -> Vector:
        """The iteration sees the rows scaled to a unit diagonal, so that its residual weighs them alike."""
        root = np.sqrt(self.stats.compiled.scale)
        if not (size := abs(r / root).max()):
            return np.zeros(len(r))
        K, inverse = self.K.T if is_transposed else self.K, self._inverses[is_transposed]

        def precondition(v: Vector) -> Vector:
            self.monitor.check_time()
            self.spent += self.step
            return root * inverse(root * v)

        scaled = LinearOperator(K.shape, lambda v: K @ (v / root) / root, dtype=float)
        M, method = LinearOperator(K.shape, precondition, dtype=float), cg if self.is_symmetric else bicgstab
        x, failed = method(scaled, r / root / size, rtol=RESIDUAL, maxiter=MAX_STEPS, M=M)
        if failed or self.interior.is_below(self.spent):
            raise TooSlow
        return size * x / root

    @cached_property
    def _inverses(self) -> list[Callable[[Vector], Vector]]:
        """About those of K and of its transpose."""
        H = self.stats.compiled
        if not self.is_factored:
            return [whole_inverse("multigrid", H, self.threads, self.monitor)] * 2
        system = FaceSystem(self.monitor)
        system.load(H)
        self.step = max(self.step, costs.FACTOR_SOLVE_COST * system.orderings.best().entries)
        if self.is_symmetric and system.factor([np.zeros(H.rows)]):
            return [system.solve] * 2
        # Pivots off the diagonal would spoil the ordering. The iteration corrects what small ones cost.
        if (
            lu := sparse_lu(self.K, int(system.orderings.best().entries), self.monitor, pivots=False)
        ) is None:
            raise TooSlow
        return [lu.solve, partial(lu.solve, trans="T")]
