"""The Hessian of f for the Newton equations: the caller's, limited-memory BFGS, or one from differences.

The BFGS matrix has the compact form of R. H. Byrd, J. Nocedal and R. B. Schnabel (1994), "Representations of
quasi-Newton matrices and their use in limited memory methods", with the damping of M. J. D. Powell (1978).
"""

from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from sparsebox._barrier.newton import HessianModel
from sparsebox._callables.evaluator import Evaluator
from sparsebox._costs import BARRIER_BFGS_SHARE
from sparsebox._monitor.observer import log
from sparsebox._planning.forecast import Forecast
from sparsebox._probing.probed_hessian import ProbedHessian
from sparsebox._probing.products import NoEstimate
from sparsebox._types import Sparse, Vector

MIN_CURVATURE = 0.2  # Powell's: of a pair, relative to what the model expected
MAX_DENSE = 200  # up to this many variables the BFGS matrix is formed and factored; tuned
MAX_SPREAD = 1e16  # between an entry of the diagonal and the curvature of the latest step


class Curvature:
    def __init__(self, functions: Evaluator, pairs: int, probed: ProbedHessian | None) -> None:
        self.functions, self.capacity = functions, pairs
        problem = functions.problem
        self.has_products = problem.hess is not None or problem.hessp is not None
        self.probed, self.forecast = None if self.has_products else probed, Forecast()

    def reset(self, diagonal: Vector) -> None:
        """Start again from a guess."""
        self.diagonal = self.ratios = diagonal
        self.S = self.Y = np.empty((0, len(diagonal)))
        self.updates, self.evidence = 0, 0.0
        self.model = HessianModel(diagonal)

    def at(self, x: Vector) -> HessianModel:
        H = self.functions.hessian(x) if self.probed is None else self._estimate(self.probed, x)
        self.has_entries = H is not None
        if H is not None:
            diagonal, term = H.diagonal(), self.probed and self.probed.rank_one()
            is_diagonal = np.count_nonzero(diagonal) == np.count_nonzero(H.data)
            product = partial(_with_rank_one, H, *term) if term else None
            return HessianModel(diagonal, None if is_diagonal else H, product)
        if self.has_products:
            return HessianModel(self.model.diagonal, None, partial(self._product, x))
        return self.model

    def _estimate(self, probed: ProbedHessian, x: Vector) -> Sparse | None:
        """None for as long as BFGS is the cheaper, as it is for a separable function."""
        functions = self.functions
        try:
            if functions.estimate is not None:
                return functions.estimate(x)
            affordable = self.forecast.affordable(BARRIER_BFGS_SHARE)
            if probed.sparsity.pattern is not None or (self.evidence <= 2 and probed.is_below(affordable, x)):
                return probed.first(x)
        except NoEstimate as reason:
            log(functions.monitor, f"going on with BFGS: {reason}")
            self.probed = functions.estimate = None
        return None

    def _product(self, x: Vector, v: Vector) -> Vector:
        product = self.functions.hessian_product(x, v)
        assert product is not None
        return np.nan_to_num(product, posinf=0, neginf=0)

    def learn(self, s: Vector, y: Vector) -> None:
        """Take in a step and the change in the gradient."""
        if self.has_entries or not s.any():
            return
        if self.probed is not None:
            self.forecast.note(1, abs(float(s @ y)) ** 0.5)
        if not self.updates and s @ y > 0:
            self.diagonal = self.diagonal * np.sqrt((y @ (y / self.diagonal)) / (s @ (self.diagonal * s)))
            self.model = HessianModel(self.diagonal)
        self.updates += 1
        self._compare_diagonals(s, y)
        diagonal, matrix, product = self.model
        Bs = product(s) if product else diagonal * s if matrix is None else matrix @ s
        expected, found = s @ Bs, s @ y
        if not 0 < expected < np.inf:
            return self.reset(self.diagonal)
        if found < 1e-8 * expected:
            share = (1 - MIN_CURVATURE) * expected / (expected - found)
            y = share * y + (1 - share) * Bs
        length = np.sqrt(s @ y)
        s, y = s / length, y / length
        self._update_diagonal(s, y)
        if self.evidence > 2:
            self.S = self.Y = self.S[:0]
            self.model = HessianModel(self.ratios)
        elif self.has_products:
            self.model = HessianModel(self.diagonal)
        else:
            first = max(len(self.S) + 1 - self.capacity, 0)
            self.S, self.Y = np.vstack([self.S[first:], s]), np.vstack([self.Y[first:], y])
            self.model = self._bfgs(self.diagonal)

    def _compare_diagonals(self, s: Vector, y: Vector) -> None:
        """A separable function has the Hessian diag(y / s). Weigh the evidence that f is one."""
        ratios = y / s
        convex = (ratios > 0) & (ratios < np.inf)
        separable = not (ratios < 0).any()
        self.evidence = self.evidence + min(convex.sum() / 20, 3) if separable else 0.0
        self.ratios = np.where(convex, ratios, np.where(ratios == 0, 0.1 * self.ratios, self.ratios))

    def _update_diagonal(self, s: Vector, y: Vector) -> None:
        """As in `directions.lbfgs`: scaled to the pair, and then the diagonal of its own BFGS update."""
        Ds = self.diagonal * s
        sDs, yDy = s @ Ds, y @ (y / self.diagonal)
        scale = np.sqrt(yDy / sDs)
        updated = scale * self.diagonal * np.maximum(1 - Ds * s / sDs, 0) + y * y
        self.diagonal = np.clip(updated, 1 / (s @ s) / MAX_SPREAD, (y @ y) * MAX_SPREAD)

    def _bfgs(self, diagonal: Vector) -> HessianModel:
        """diag(diagonal) + YᵀY - UᵀU, for pairs with sᵀy = 1."""
        while True:
            S, Y = self.S, self.Y
            DS, L = S * diagonal, np.tril(S @ Y.T, -1)
            factor, failed = scipy.linalg.lapack.dpotrf(DS @ S.T + L @ L.T, lower=True)
            if not failed:
                break
            self.S, self.Y = S[1:], Y[1:]
            if not len(self.S):
                return HessianModel(diagonal)
        U = scipy.linalg.solve_triangular(factor, DS + L @ Y, lower=True, check_finite=False)
        if len(diagonal) > MAX_DENSE:
            return HessianModel(diagonal, None, lambda v: diagonal * v + (Y @ v) @ Y - (U @ v) @ U)
        n, matrix = len(diagonal), Y.T @ Y - U.T @ U + np.diag(diagonal)
        pattern = np.tile(np.arange(n, dtype=np.int32), n), np.arange(0, n * n + 1, n, dtype=np.int32)
        return HessianModel(matrix.diagonal(), sp.csr_array((matrix.ravel(), *pattern), (n, n)))


def _with_rank_one(H: Sparse, c: float, a: Vector, v: Vector) -> Vector:
    return H @ v + c * (a @ v) * a
