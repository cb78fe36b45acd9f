"""The check of an estimate of a Hessian or a Jacobian, and the search for the entries that it lacks."""

import math

import numpy as np
import scipy.sparse as sp

from sparsebox._core.amg.blocks import added_on_pattern
from sparsebox._core.base.csr import Csr
from sparsebox._core.probing.peeling import PeelingTable
from sparsebox._probing.products import NoEstimate, Products
from sparsebox._probing.survey import MAX_ROW_LENGTH
from sparsebox._types import Sparse, Vector

# All are tuned. The size of a row is the sum of the magnitudes of its terms in a product.
ROUNDS = 3  # of hashing, in one table
GROUPS_PER_ENTRY = 0.4  # of a row, in each round
MIN_GROUPS = 3
MAX_TABLES = 8
ALL_TABLES = 3.5  # their usual cost, relative to that of the first
NOISE_MARGIN = 2  # on the typical error
MIN_NOISE = 1e-6  # of the size; the table is in single precision
MIN_ENTRY = 1e-3  # of the size; a smaller error is let pass
ENTRY_MARGIN = 10  # on the noise; likewise
BASE_NOISE = 5e-3  # the noise times the base of the digits, at most, relative to a typical error
SUSPECT_SHARE = 0.2  # of that tolerance; a row with such an error may hold a wrong entry's mirror image
MAX_BASE = 600  # since a faint entry blurs the digits of the others in its group
STIFFENING = 2  # the factor on an error that is added to the diagonal
MIN_SIZE = 1e-2  # of a row, relative to the median
MAX_LEFT_SHARE = 1e-4  # of the rows; so few wrong ones are not worth another table
MAX_BLIND_NOISE = 1e-3  # more hides too many entries from a search that knows none
MIN_PROGRESS = 0.2  # the share of the wrong rows that a table must mend, unless it was too full
FULL_SHARE = 0.75  # of its cells


class Search:
    """At one point. `error` is that of the products."""

    min_noise, min_entry, max_left_share = MIN_NOISE, MIN_ENTRY, MAX_LEFT_SHARE

    def __init__(self, products: Products, error: float, rng: np.random.Generator) -> None:
        self.products, self.rng = products, rng
        self.noise = max(NOISE_MARGIN * error, self.min_noise)
        self.tolerance = max(self.min_entry, ENTRY_MARGIN * self.noise)
        self.samples: list[tuple[Vector, Vector]] = []  # random steps, and their products

    def sample(self) -> None:
        v = self.products.random_steps(self.rng)
        self.samples.append((v, self.products(v)))

    def errors(self, H: Sparse) -> Vector:
        """By how much each row of H misses the samples, relative to its size."""
        return np.max([np.abs(y - H @ v) for v, y in self.samples], axis=0) / self._sizes(H)

    def coupling_errors(self, H: Sparse, steps: Vector) -> Vector:
        """Those of one product with half of the `steps` that gave H. It misses about half of the wrong rows.

        A term in one variable alone causes none, however nonlinear it is, as x log x is near 0.
        """
        v = steps * self.rng.integers(2, size=len(steps))
        return np.abs(self.products(v) - H @ v) / self._sizes(H)

    def stiffened(self, H: Sparse, errors: Vector) -> Sparse:
        """With the error of each wrong row added to its diagonal. One such row can make H indefinite."""
        if not len(wrong := np.flatnonzero(errors > self.tolerance)):
            return H
        added = STIFFENING * (errors * self._sizes(H))[wrong] / self.products.steps[wrong]
        return added_on_pattern(Csr(H), Csr(sp.csr_array((added, (wrong, wrong)), H.shape))).as_scipy()

    def completed(self, H: Sparse, row_length: float) -> Sparse:
        """H with the entries that it lacks, about so many in each of its wrong rows."""
        self.sample()
        self.sample()
        errors = self.errors(H)
        wrong = np.count_nonzero(errors > self.tolerance)
        for _ in range(MAX_TABLES):
            if wrong <= self.max_left_share * len(errors):
                break
            H, occupied = self._mended(H, errors, row_length)
            errors = self.errors(H)
            earlier, wrong = wrong, np.count_nonzero(errors > self.tolerance)
            if wrong > (1 - MIN_PROGRESS) * earlier and occupied < FULL_SHARE:
                break
            row_length = -_groups(row_length) * math.log(max(1 - occupied, 0.01))
            if row_length > MAX_ROW_LENGTH:
                raise NoEstimate("the Hessian is dense")
        return H

    def _sizes(self, H: Sparse) -> Vector:
        sizes = np.max([abs(H) @ self.products.steps, *(np.abs(y) for _, y in self.samples)], axis=0)
        return np.maximum(sizes, MIN_SIZE * np.median(sizes[sizes > 0]) if sizes.any() else 1.0)

    def _mended(self, H: Sparse, errors: Vector, row_length: float) -> tuple[Sparse, float]:
        """The error of a Hessian is symmetric, so only the variables of its rows move.

        Also returns the share of the cells of the unfinished rows in which entries are left.
        """
        wrong, products = np.flatnonzero(errors > SUSPECT_SHARE * self.tolerance), self.products
        moving, groups = wrong if products.is_symmetric else np.arange(H.shape[1]), _groups(row_length)
        base, digits = _numerals(
            len(moving) / groups, self.noise / np.median(errors[errors > self.tolerance])
        )
        orders = np.array([self.rng.permutation(len(moving)) for _ in range(ROUNDS)], np.int32)
        sizes = self._sizes(H)[wrong]
        unit = float(sizes.max())  # single precision has a narrow range
        weights = np.array([products.random_steps(self.rng)[moving] for _ in range(ROUNDS)])
        table = PeelingTable(
            orders, weights, groups, base, digits, None if products.is_symmetric else len(wrong)
        )

        def error(part: Vector) -> Vector:
            v = np.zeros(H.shape[1])
            v[moving] = part
            return (products(v) - H @ v)[wrong] / unit

        table.fill(error)
        sizes = np.maximum(sizes / unit, np.abs(table.remainders()).max(axis=1))
        rows, columns, values = table.peel(self.noise * sizes, products.monitor)
        found = sp.csr_array((unit * values, (wrong[rows], moving[columns])), H.shape)
        if products.is_symmetric:
            found = found + found.T - sp.diags_array(found.diagonal())
        is_left = np.abs(table.remainders()) > self.tolerance * sizes[:, None]
        occupied = is_left.sum() / max(is_left.any(axis=1).sum(), 1) / is_left.shape[1]
        return self.pruned(sp.csr_array(H + found)), float(occupied)

    def pruned(self, H: Sparse) -> Sparse:
        """Without the entries that are within the noise of their row, and of their mirror image's."""
        H = Csr(H).as_scipy()
        least, steps = self.noise * self._sizes(H), self.products.steps
        rows, columns, sizes = np.repeat(np.arange(H.shape[0]), np.diff(H.indptr)), H.indices, np.abs(H.data)
        is_kept = sizes * steps[columns] > least[rows]
        if self.products.is_symmetric:
            is_kept |= sizes * steps[rows] > least[columns]
        H = sp.csr_array((H.data * is_kept, columns, H.indptr), H.shape, copy=True)
        H.eliminate_zeros()
        return H


def expected_calls(n: int, row_length: float, error: float) -> float:
    """Of a search that knows no entry beforehand."""
    if _noise(error) > MAX_BLIND_NOISE:
        return math.inf
    groups = _groups(row_length)
    return ALL_TABLES * ROUNDS * groups * (1 + _numerals(n / groups, _noise(error))[1])


def _noise(error: float) -> float:
    return max(NOISE_MARGIN * error, MIN_NOISE)


def _numerals(places: float, noise: float) -> tuple[int, int]:
    """The base and the number of digits that tell so many places apart, despite this relative noise."""
    digits = math.ceil(math.log(max(places, 2), min(max(int(BASE_NOISE / noise), 2), MAX_BASE)))
    return max(math.ceil(math.ceil(places) ** (1 / digits)), 2), digits


def _groups(row_length: float) -> int:
    return max(math.ceil(GROUPS_PER_ENTRY * row_length), MIN_GROUPS)
