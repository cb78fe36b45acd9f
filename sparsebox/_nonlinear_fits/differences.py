"""Jacobians by finite differences or the complex step."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr, with_data
from sparsebox._core.nonlinear_fits.steps import Steps
from sparsebox._core.probing.colouring import column_colours
from sparsebox._costs import MIN_PROBED_SIZE
from sparsebox._nonlinear_fits.iterate import Iterate
from sparsebox._nonlinear_fits.residuals import Residuals
from sparsebox._probing.jacobian import ResidualProducts, find_pattern
from sparsebox._probing.products import NoEstimate
from sparsebox._probing.search import MIN_SIZE
from sparsebox._probing.survey import SPREAD
from sparsebox._types import Indices, Mask, Operator, Sparse, Vector

COMPLEX_STEP = 1e-20  # relative to the size of a variable
# All are tuned.
MAX_ROUNDS = 6  # in which a column is differenced
MAX_MISS = 1e-2  # of a product with the Jacobian, relative to its terms
MAX_LAST_MISS = 1e4  # at the answer, and relative to the error of a forward difference
ROUNDING_MARGIN = 100
MAX_VAIN_SEARCHES = 2  # for entries that a pattern lacks


class Differences:
    """With a pattern, the variables of one colour move together (Curtis, Powell and Reid 1974)."""

    def __init__(self, residuals: Residuals, start: Vector) -> None:
        problem = residuals.problem
        self.residuals, self.box, self.scheme = residuals, (problem.lb, problem.ub), problem.jac
        self.steps = Steps(start, problem.lb, problem.ub, problem.diff_step)
        self.pattern: Sparse | None = None
        self.searches_left = (
            MAX_VAIN_SEARCHES if problem.sparsity is None and len(start) >= MIN_PROBED_SIZE else 0
        )
        self.rng = np.random.default_rng(0) if self.searches_left else None

    def set_pattern(self, pattern: Sparse) -> None:
        self.pattern, self.colours = pattern, column_colours(Csr(pattern).transposed())
        rows, colours = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr)), self.colours
        order = np.argsort(colours[pattern.indices], kind="stable")
        ends = np.cumsum(np.bincount(colours[pattern.indices], minlength=colours.max() + 1))
        self.entries = [(positions, rows[positions]) for positions in np.split(order, ends[:-1])]

    def refine(self) -> bool:
        """Change from forward differences to central ones, unless that is done."""
        if was_forward := self.scheme == "2-point":
            self.scheme = "3-point"
        return was_forward

    def complete(self, point: Iterate, first_residuals: Vector, is_start: bool) -> None:
        """Give the point its Jacobian, and the errors of that."""
        if is_start and self.searches_left and not self._extend_pattern(point.x, None, True):
            self.searches_left = 0
        self._find_jacobian(point, first_residuals, is_start)
        if point.is_finite and self._mends_pattern(point, MAX_MISS, is_exhaustive=True):
            self._find_jacobian(point, first_residuals, is_start)

    def finds_faint_entries(self, point: Iterate) -> bool:
        """Whether a pattern from probing has lacked some. They would move the answer a little."""
        # Rounding may cause so faint a miss, so it is not worth an evaluation for each variable.
        return self._mends_pattern(point, MAX_LAST_MISS * self.residuals.precision**0.5, is_exhaustive=False)

    def _mends_pattern(self, point: Iterate, miss: float, is_exhaustive: bool) -> bool:
        if not (self.searches_left and self._lacks_entries(point, miss)):
            return False
        has_grown = self._extend_pattern(point.x, point.given, False)
        has_grown = has_grown or self._extend_pattern(point.x, None, is_exhaustive)
        self.searches_left -= not has_grown  # a kink or noise has caused the miss
        return has_grown

    def _find_jacobian(self, point: Iterate, first_residuals: Vector, is_start: bool) -> None:
        """`values` holds the columns of a dense one as its rows, or the entries of the pattern."""
        steps, values = self.steps, None
        steps.begin(point.x, 2 if self.scheme == "3-point" else 1, self.residuals.precision)
        for _ in range(MAX_ROUNDS):
            found = self._wanted_columns(point)
            values = found if values is None else np.where(self._spread(steps.wanted), found, values)
            point.set_jacobian(self._matrix(values), first_residuals)
            if self.scheme == "cs":
                return
            if not point.is_finite:  # the other side may lie in the function's domain
                if not steps.turn(self._has_entries(~np.isfinite(values)).view(np.uint8)):
                    return
            elif not steps.review(point, is_start):
                return

    def _wanted_columns(self, point: Iterate) -> Vector:
        """The others are 0."""
        x, steps = point.x, self.steps
        if self.scheme == "cs":
            lengths = COMPLEX_STEP * steps.sizes
            return self._slopes(x, x + 1j * lengths, lengths, 0.0)
        steps.place()
        first = self._slopes(x, steps.first, steps.first - x, point.residuals)
        if self.scheme == "2-point":
            return first
        second = self._slopes(x, steps.second, steps.second - x, point.residuals)
        factors = np.where(steps.first != steps.second, (steps.first - x) / (steps.second - steps.first), 0)
        return first + (first - second) * self._spread(factors)

    def _slopes(self, x: Vector, moved: Vector, lengths: Vector, origin: Vector | float) -> Vector:
        """Of the residuals, as each wanted variable takes its `moved` value."""
        wanted, is_complex = self.steps.wanted, self.scheme == "cs"
        if self.pattern is None:
            variables, slopes = wanted.nonzero()[0], np.zeros((len(x), self.residuals.m or 0))
            points = _one_by_one(x, moved, variables)
            for j, residuals in zip(variables, self.residuals.at_each(points, is_complex), strict=True):
                np.divide(residuals - origin, lengths[j], slopes[j])
            return slopes
        colours, slopes = np.flatnonzero(np.bincount(self.colours[wanted])), np.zeros(self.pattern.nnz)
        points = (np.where(wanted & (self.colours == colour), moved, x) for colour in colours)
        for colour, residuals in zip(colours, self.residuals.at_each(points, is_complex), strict=True):
            positions, rows = self.entries[colour]
            slopes[positions] = (residuals - origin)[rows]
        slopes *= self._spread(np.where(wanted, 1 / lengths, 0))
        return slopes

    def _spread(self, by_variable: NDArray[Any]) -> NDArray[Any]:
        return by_variable[:, None] if self.pattern is None else by_variable.take(self.pattern.indices)

    def _has_entries(self, is_marked: Mask) -> Mask:
        if self.pattern is None:
            return np.count_nonzero(is_marked, axis=1) > 0
        return np.bincount(self.pattern.indices[is_marked], minlength=self.pattern.shape[1]) > 0

    def _matrix(self, values: Vector) -> Operator:
        return values.T if self.pattern is None else with_data(self.pattern, values)

    def _residuals_at(self, x: Vector) -> Vector:
        return next(self.residuals.at_each([x]))

    def _extend_pattern(self, x: Vector, known: Sparse | None, is_exhaustive: bool) -> bool:
        """By probing. Returns whether that has found any new entry.

        Without the Jacobian at x it looks near x, since at a flat start many entries are 0 by chance.
        """
        assert self.rng is not None
        step, spread = self.residuals.precision**0.5, SPREAD if known is None else 0.0
        with suppress(NoEstimate):
            sizes, monitor = self.steps.sizes, self.residuals.monitor
            products = ResidualProducts(
                self._residuals_at, x, self.box, sizes, step, spread, self.rng, monitor
            )
            if (found := find_pattern(products, self.rng, known, is_exhaustive)) is not None:
                pattern = (found if self.pattern is None else found + self.pattern).astype(float)
                if self.pattern is None or pattern.nnz > self.pattern.nnz:
                    self.set_pattern(Csr(pattern).as_scipy())
                    return True
        return False

    def _lacks_entries(self, point: Iterate, miss: float) -> bool:
        """Whether the Jacobian misses the change that a random step makes in some residual."""
        assert self.rng is not None
        (lb, ub), x, precision = self.box, point.x, self.residuals.precision
        step = precision**0.5 * self.steps.sizes * self.rng.uniform(0.5, 1.5, len(x))
        moved = np.clip(x + np.where(ub - x >= x - lb, step, -step), lb, ub)
        sizes = abs(point.given) @ abs(moved - x)
        sizes = np.maximum(sizes, MIN_SIZE * np.median(sizes))
        misses = np.abs(self._residuals_at(moved.copy()) - point.residuals - point.given @ (moved - x))
        return bool((misses > miss * sizes + ROUNDING_MARGIN * precision * point.terms).any())


def _one_by_one(x: Vector, moved: Vector, variables: Indices) -> Iterator[Vector]:
    for j in variables:
        point = x.astype(moved.dtype)
        point[j] = moved[j]
        yield point
