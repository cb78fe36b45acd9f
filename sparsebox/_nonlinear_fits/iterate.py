"""A point of a nonlinear fit, with its Jacobian and what follows from that."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.reductions import max_abs
from sparsebox._core.nonlinear_fits.jacobian import column_sums
from sparsebox._costs import MAX_DENSE_STEP_WORK
from sparsebox._fits.fit import norm
from sparsebox._nonlinear_fits.losses import Loss
from sparsebox._types import Operator, Vector

PROBES = 12  # for the lengths of an operator's columns


class Iterate:
    """The terms |J||x| + |r| of a residual stand for the numbers whose rounding it holds.

    `sums` has an entry for each column of J in each of these rows:
    0. the gradient of the cost;
    1. the column's length, and 2. that with the weights of the loss;
    3. the terms of the residuals, and 4. their first values, along the unit column |Jⱼ|/‖Jⱼ‖;
    5. the terms of the gradient, |Jⱼ|ᵀ|slopes|;
    6. the length of terms · slopes, in the rows where the column has entries.
    """

    def __init__(self, x: Vector, residuals: Vector, cost: float, loss: Loss) -> None:
        self.x, self.residuals, self.cost = x, residuals, cost
        self.weights, self.curvatures = loss.derivatives(residuals)
        self.slopes = residuals if loss.rho is None else self.weights * residuals
        # The errors of differences: in the length of each column, and in the gradient.
        self.errors = np.zeros((2, len(x)))

    def set_jacobian(self, given: Operator, first_residuals: Vector) -> None:
        """`J` is an array if the problem is so small that the form should make no difference."""
        self.given = self.J = given
        m, n = given.shape
        if type(given) is not np.ndarray and m * n * n <= MAX_DENSE_STEP_WORK:
            self.J = given.toarray() if sp.issparse(given) else _columns(given)
        if isinstance(self.J, LinearOperator):
            sums, self.terms = self._estimated_sums()
        else:
            entries: Any = self.J if type(self.J) is np.ndarray else Csr(self.J)
            sums, self.terms = column_sums(
                entries, self.x, self.residuals, first_residuals, self.slopes, self.weights
            )
        self.sums, self.gradient, self.lengths, self.weighted_lengths = sums, sums[0], sums[1], sums[2]
        self.is_finite = max_abs(sums) < np.inf

    def _estimated_sums(self) -> tuple[Vector, Vector]:
        """Those of an operator, without what only differences need."""
        J, rng, sums = self.J, np.random.default_rng(0), np.zeros((7, len(self.x)))
        terms = np.abs(J.matvec(self.x * rng.choice([-1, 1], len(self.x)))) + np.abs(self.residuals)
        try:
            sums[0] = J.rmatvec(self.slopes.copy())
        except NotImplementedError:
            raise TypeError("jac(x) must have rmatvec, the product with its transpose") from None
        for _ in range(PROBES):
            sums[1] += J.rmatvec(rng.standard_normal(len(terms)) * np.sqrt(abs(self.weights))) ** 2 / PROBES
        sums[1] = sums[2] = np.sqrt(sums[1])
        sums[3] = np.sqrt(np.mean(terms**2))
        return sums, terms

    def weighted(self, least_share: float) -> tuple[Vector, Vector]:
        """The roots of the model's weights, and its residuals. A curvature is at least this share of ρ′."""
        if self.slopes is self.residuals:  # there is no loss
            return self.weights, self.residuals
        roots = np.sqrt(np.maximum(self.curvatures, least_share * np.abs(self.weights)))
        return roots, np.where(roots > 0, self.slopes / roots, 0)

    def noise(self, precision: float) -> tuple[float, Vector]:
        """The errors to expect in the cost and in its gradient, if the residuals have this precision."""
        in_cost = precision * norm(self.terms * self.slopes) + (precision * norm(self.terms)) ** 2
        return in_cost, self.errors[1] + precision * self.lengths * self.sums[3]


def _columns(J: LinearOperator) -> Vector:
    return np.array([J.matvec(unit) for unit in np.eye(J.shape[1])], float).T
