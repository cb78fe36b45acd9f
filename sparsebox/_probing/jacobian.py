"""The pattern of a Jacobian, from differences of the residuals.

Unlike a Hessian, a Jacobian decides the answer. So the search reads far fainter entries, and leaves no row
unexplained.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from sparsebox._core.base.monitor import Monitor
from sparsebox._core.base.reductions import max_abs
from sparsebox._probing.products import SHORTER, NoEstimate, OutsideDomain, Products
from sparsebox._probing.search import Search
from sparsebox._probing.survey import MAX_ROW_LENGTH, SHRINKAGES, spread_out
from sparsebox._types import Indices, Sparse, Vector

# All are tuned.
MIN_NOISE = 2e-7  # of the size of a row
MIN_ENTRY = 1e-5  # likewise; a smaller error is let pass
MAX_LEFT_ERROR = 100  # relative to the tolerance, in a row that the search has given up
ERROR_SAMPLES = 3
SEARCHES = 3  # each of which may end early by chance
RETRY_ROW_LENGTH = 20
GROUP_FACTOR = 3  # on the length of a row, since no mirror images help to decode it
MAX_DENSITY = 0.1


class ResidualProducts(Products):
    """Jv, around a random point near x. The `step` and the `spread` of that point are shares of the sizes."""

    is_symmetric = False

    def __init__(
        self,
        residuals: Callable[[Vector], Vector],
        x: Vector,
        box: tuple[Vector, Vector],
        sizes: Vector,
        step: float,
        spread: float,
        rng: np.random.Generator,
        monitor: Monitor,
    ) -> None:
        self.residuals, (self.lb, self.ub), self.monitor = residuals, box, monitor
        self.fixed, self.rank_one, room = np.empty(0, np.int64), None, (self.ub - self.lb) / 4
        self.step, self.steps = step, np.minimum(step * sizes, room)
        for shrinkage in SHRINKAGES:
            with suppress(OutsideDomain):
                reach = np.minimum(shrinkage * spread * sizes, room)
                self.x = np.clip(x, self.lb + reach + self.steps, self.ub - reach - self.steps)
                self.x += reach * rng.uniform(-1, 1, len(x))
                self.g = self._gradient(self.x)
                return
        raise NoEstimate("the residuals are not finite near x")

    def _gradient(self, x: Vector) -> Vector:
        residuals = self.residuals(np.clip(x, self.lb, self.ub))
        if not max_abs(residuals) < np.inf:
            raise OutsideDomain("the residuals are not finite near x")
        return residuals

    def column(self, j: int | np.integer) -> Indices:
        """The rows that change with this variable."""
        v = np.zeros(len(self.x))
        v[j] = self.steps[j]
        return np.flatnonzero(self(v))


class JacobianSearch(Search):
    min_noise, min_entry, max_left_share = MIN_NOISE, MIN_ENTRY, 0.0

    def __init__(self, products: Products, error: float, rng: np.random.Generator) -> None:
        super().__init__(products, error, rng)
        self.least_sizes = np.zeros(len(products.g))  # that make the rounding of each row negligible
        for _ in range(ERROR_SAMPLES):
            self.sample()
            v, product = self.samples[-1]
            errors = np.abs(product - products(SHORTER * v) / SHORTER)
            self.least_sizes = np.maximum(self.least_sizes, errors / self.noise)

    def _sizes(self, H: Sparse) -> Vector:
        return np.maximum(super()._sizes(H), self.least_sizes)


def find_pattern(
    products: ResidualProducts, rng: np.random.Generator, known: Sparse | None, is_exhaustive: bool
) -> Sparse | None:
    """None if the Jacobian is dense. `known` is one that lacks entries.

    If rows stay unexplained it raises `NoEstimate`, or if it `is_exhaustive` moves each variable in turn.
    """
    m, n, movable = len(products.g), len(products.x), np.flatnonzero(products.steps)
    if not len(movable):
        return None
    J, row_length = known, 0.0
    if known is None:
        height = float(np.median([len(products.column(j)) for j in movable[spread_out(len(movable), rng)]]))
        if height > MAX_DENSITY * m:
            return None
        J, row_length = sp.csr_array((m, n)), GROUP_FACTOR * (height * len(movable) / m + 1)
    if row_length <= MAX_ROW_LENGTH:
        with suppress(NoEstimate):
            search = JacobianSearch(products, products.step, rng)
            for _ in range(SEARCHES):
                J = search.completed(J, row_length)
                if search.errors(J).max() <= MAX_LEFT_ERROR * search.tolerance:
                    return J != 0
                row_length = max(row_length, RETRY_ROW_LENGTH)
    if not is_exhaustive:
        raise NoEstimate("some rows stay unexplained")
    # Some row is long, so differences will take about an evaluation for each variable in any case.
    columns = [products.column(j) for j in movable]
    rows, variables = np.concatenate(columns), movable.repeat([len(column) for column in columns])
    return sp.csr_array((np.ones(len(rows), bool), (rows, variables)), (m, n))
