"""Steps by factoring the model on a few faces of its box, where that costs less than the driver's solve.

A step need not be exact, so two guesses of the primal-dual active-set method usually do (Hintermüller, Ito
and Kunisch 2002), where an interior-point solve would factor a dozen times. The ordering is found once.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from sparsebox import _costs as costs
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.base.reductions import inner
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._core.ldl.solver import HELD_DIAGONAL
from sparsebox._planning.interior_cost import InteriorCost
from sparsebox._planning.iteration_cost import step_cost
from sparsebox._planning.matrix_stats import MatrixStats
from sparsebox._result import Status
from sparsebox._types import Mask, Vector
from sparsebox._verify.candidate import Answer

MIN_GRAM_DAMPING = 1e-14  # the rounding of JᵀJ, with unit columns, hides anything less
# The others are tuned.
SHIFTS = (MIN_GRAM_DAMPING, 1e-12)
CG_ACCURACY = 1e-6
MAX_CG_STEPS = 200
UNFINISHED_FACTOR = 5  # the expected cost of a solve, over that up to its limit
MAX_GUESSES = 5
MAX_LOSS = 0.1  # of the decrease on a face, by cutting its minimizer to the box and by holding too much
MIN_SHARE = 1e-2  # of the decrease on the first face
MAX_UNSETTLED = 6  # steps in a row that hold a variable which should be free

Product = Callable[[Vector], Vector]


class FaceSteps:
    def __init__(self, monitor: Monitor) -> None:
        self.monitor, self.unsettled = monitor, 0
        self.H: Csr | None = None
        self.budget = 0.0  # what the driver's latest solve has cost

    @property
    def driver_limit(self) -> int | None:
        """On its iterations. The first step may be rough, and shows whether iterating is cheap."""
        return costs.FIRST_MODEL_STEPS if self.H is not None and not self.budget else None

    def compare(self, answer: Answer, iterations: int) -> None:
        """With the driver's solve of the latest model."""
        if self.H is not None:
            each = step_cost(answer.preconditioner, self.H.rows, self.H.nnz)
            iterations *= UNFINISHED_FACTOR if answer.verdict.status == Status.LIMIT else 1
            self.budget = np.inf if answer.preconditioner == "cholesky" else max(iterations, 1) * each

    def minimizer(
        self, H: Csr, damping: Vector, q: Vector, low: Vector, high: Vector, exact: Product | None
    ) -> Vector | None:
        """Nearly that of ½uᵀ(H + diag(damping))u + qᵀu in the box. None leaves it to the driver.

        `exact` multiplies by H without the rounding of its entries. The factor is then a preconditioner.
        """
        if self.H is None or not H.has_pattern_of(self.H):
            self.cost = InteriorCost(MatrixStats(H.as_scipy(), H), self.monitor, costs.FACE_FACTORS)
        self.H, budget = H, self.budget or costs.FIRST_MODEL_STEPS * step_cost("jacobi", H.rows, H.nnz)
        if self.unsettled == MAX_UNSETTLED or not self.cost.is_below(np.inf if exact else budget):
            self.unsettled = 0
            return None

        def times(u: Vector) -> Vector:
            return (exact or H.dot)(u) + damping * u

        ldl, u, g, first = Ldl(H, self.cost.orderings.pattern, H.rows), np.zeros(H.rows), q, np.nan
        is_held = ((low == 0) & (q >= 0)) | ((high == 0) & (q <= 0))
        for guess in range(MAX_GUESSES):
            shifts = (np.where(is_held, HELD_DIAGONAL, np.maximum(damping, shift)) for shift in SHIFTS)
            if not any(ldl.is_definite(diagonal, self.monitor) for diagonal in shifts):
                return None
            change = ldl.solution(g * ~is_held) if exact is None else self._by_cg(times, ldl, g, ~is_held)
            target = np.where(is_held, u, u - change)
            u, slopes = np.clip(target, low, high), times(target) + q
            is_cut = u != target
            g = times(u) + q if is_cut.any() else slopes
            is_loose = is_held & np.where(slopes > 0, u > low, u < high) & (slopes != 0)
            promised, decrease = -0.5 * inner(target, slopes + q), -0.5 * inner(u, g + q)
            first = first if guess else promised
            missed = 0.5 * inner(slopes * is_loose, slopes / (H.scale + damping))
            if decrease - missed >= (1 - MAX_LOSS) * promised and decrease >= MIN_SHARE * first:
                self.unsettled = self.unsettled + 1 if is_loose.any() else 0
                return u
            is_held = (is_held & ~is_loose) | is_cut
        return None

    def _by_cg(self, times: Product, ldl: Ldl, g: Vector, is_free: Mask) -> Vector:
        """It takes about an iteration for each eigenvalue that the shift of the factor hides."""
        shape = len(g), len(g)
        A = LinearOperator(shape, lambda v: times(v * is_free) * is_free, dtype=float)
        M = LinearOperator(shape, ldl.solution, dtype=float)
        return cg(
            A,
            g * is_free,
            rtol=CG_ACCURACY,
            maxiter=MAX_CG_STEPS,
            M=M,
            callback=lambda _: self.monitor.check_time(),
        )[0]
