"""A few columns of the Hessian, which show how sparse it is and whether its entries lie on diagonals."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sparsebox._callables.evaluator import Evaluator
from sparsebox._core.base.reductions import max_abs
from sparsebox._probing.products import NoEstimate, OutsideDomain, Products, steps_at
from sparsebox._types import Indices, Vector

MAX_ROW_LENGTH = 120  # a longer row is dense; hexahedral elements give a solid 81 entries in a row
SAMPLES = 6  # two for each component of a field of up to three
# The others are tuned.
SPREAD = 3e-3  # of the generic point around x, relative to the sizes of the variables
LONG_STEP = 1e-3  # likewise; one variable moves at a time, so the step can be long
SHRINKAGES = (1, 3e-2, 1e-3)  # of both, until f is finite there; a fine mesh may fold over
ROUNDING = 1e-11  # of the largest entry of a column
RANK_ONE_ERROR = 1e-2  # relative
MIN_DENSE_COUNT = 3  # of the sampled columns, that have an entry in a row which is taken to be dense
MIN_RECURRING_SHARE = 0.7  # of the sampled entries, for the pattern to be guessed from their diagonals


class GlobalSum(NamedTuple):
    """A function of one sum over many variables, which adds a term caaᵀ to a sparse Hessian."""

    variables: list[int]  # three of them
    step: float

    def at(self, functions: Evaluator, x: Vector) -> tuple[float, Vector]:
        """c and a."""
        products = Products(functions, x, self.step)
        return _rank_one({j: _column(products, j) for j in self.variables}, products.steps)


class Survey:
    """It is taken at a random point near x, since at a flat start many entries are 0 by chance."""

    def __init__(self, functions: Evaluator, x: Vector, rng: np.random.Generator) -> None:
        self.n, lb, ub = len(x), functions.domain.lb, functions.domain.ub
        if not len(movable := np.flatnonzero(lb < ub)):
            raise NoEstimate("all variables are fixed")
        for shrinkage in SHRINKAGES:
            with suppress(OutsideDomain):
                spread = steps_at(functions, x, shrinkage * SPREAD)
                self.x = np.clip(x, lb + spread, ub - spread) + spread * rng.uniform(-1, 1, self.n)
                self._sample(Products(functions, self.x, shrinkage * LONG_STEP), movable, rng)
                return
        raise NoEstimate("the gradient is not finite near x")

    def _sample(self, products: Products, movable: Indices, rng: np.random.Generator) -> None:
        self.columns: dict[int, Indices] = {}  # the rows of the entries of each sparse one
        self.global_sum: GlobalSum | None = None
        dense: dict[int, Vector] = {}
        for j in movable[spread_out(len(movable), rng)]:
            dense[j] = column = _column(products, j)
            if self._note(j, column, products):
                del dense[j]
            elif len(dense) == 3 and self.global_sum is None:
                self.global_sum = GlobalSum(list(dense), products.step)
                c, a = products.rank_one = _rank_one(dense, products.steps)
                rests = {k: column - c * a[k] * products.steps[k] * a for k, column in dense.items()}
                if not all(self._note(k, rest, products) for k, rest in rests.items()):
                    raise NoEstimate("the Hessian is dense")
        if not self.columns:
            raise NoEstimate("the Hessian is dense")
        rows, counts = np.unique(np.concatenate(list(self.columns.values())), return_counts=True)
        self.dense_rows = rows[counts >= MIN_DENSE_COUNT]
        self.row_length = max(counts.sum() / len(self.columns), 1.0)

    def _note(self, j: int, column: Vector, products: Products) -> bool:
        """Whether the column is sparse."""
        noise: Vector | float = ROUNDING * max_abs(column)
        if products.rank_one is not None:
            c, a = products.rank_one
            noise += RANK_ONE_ERROR * abs(c * a[j] * products.steps[j]) * max_abs(a)
        rows = np.flatnonzero(np.abs(column) > noise)
        if len(rows) <= MAX_ROW_LENGTH:
            self.columns[j] = rows
        return len(rows) <= MAX_ROW_LENGTH

    def diagonals(self) -> Indices | None:
        """The offsets of those that hold the entries. None unless most of them recur, as on a grid."""
        distinct = [
            np.unique(abs(np.setdiff1d(rows, self.dense_rows) - j)) for j, rows in self.columns.items()
        ]
        offsets, counts = np.unique(np.concatenate(distinct), return_counts=True)
        if counts[counts > 1].sum() < MIN_RECURRING_SHARE * counts.sum():
            return None
        return np.unique(np.concatenate([offsets, [0], -offsets]))


def sampled_row_length(functions: Evaluator, x: Vector) -> float:
    """The median of three."""
    products = Products(functions, x, LONG_STEP)
    if not len(movable := np.flatnonzero(products.is_movable)):
        return 0.0
    columns = (_column(products, movable[k * len(movable) // 7]) for k in (1, 3, 6))
    return float(np.median([np.count_nonzero(np.abs(c) > ROUNDING * max_abs(c)) for c in columns]))


def _rank_one(columns: dict[int, Vector], steps: Vector) -> tuple[float, Vector]:
    """Each of three columns is a multiple of a, apart from a few rows that differ between them."""
    (j, first), *others = columns.items()
    rows = np.flatnonzero(first)
    if not len(rows):
        return 0.0, first
    ratios = [np.median(column[rows] / first[rows]) for _, column in others]
    if not all(ratios):
        return 0.0, first
    second, third = (column / ratio for (_, column), ratio in zip(others, ratios, strict=True))
    a = np.clip(first, np.minimum(second, third), np.maximum(second, third))  # their median
    return (1 / (a[j] * steps[j]) if a[j] * steps[j] else 0.0), a


def _column(products: Products, j: int) -> Vector:
    v = np.zeros(len(products.x))
    v[j] = products.steps[j]
    return products(v)


def spread_out(size: int, rng: np.random.Generator) -> Indices:
    """A place in each part of the range, and of each remainder, for components in blocks or interleaved."""
    k = np.arange(SAMPLES)
    places = ((k + rng.uniform(0.2, 0.8, SAMPLES)) * size / SAMPLES).astype(np.intp)
    return np.unique(np.minimum(places - places % SAMPLES + k, size - 1))
