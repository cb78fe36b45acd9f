"""The matrix of a fit, in each form that it may take, with its columns scaled to length 1."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from sparsebox import _checks
from sparsebox._caching import cached_property
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.base.reductions import max_abs
from sparsebox._core.methods.projected_cgls import Columns, OperatorColumns, SparseColumns
from sparsebox._core.objectives.least_squares import LeastSquares
from sparsebox._core.objectives.quadratic import OperatorQuadratic, Quadratic
from sparsebox._core.verifier.fits import gradient_terms
from sparsebox._core.verifier.kkt_errors import RELATIVE_ROUNDING
from sparsebox._monitor.interrupt import interruptibly
from sparsebox._types import Indices, Sparse, Vector

BLOCK = 2**21  # entries that are made dense at a time
EPSILON = float(np.finfo(float).eps)
FACTOR_ROUNDING = 16 * EPSILON  # of a QR factorization with unit columns
NOISE_MARGIN = 10  # over the noise that one product shows
MAX_NOISE = 1e-5  # of an operator's product; more than this is no rounding
PROBES = 12  # for the lengths of an operator's columns
TERM_PROBES = 3  # for the terms of its products
MIN_SQUARE = 1e-280  # a smaller sum of squares may have underflowed
MAX_COST = 240  # in products with A: the most that is spent on forming AᵀA
MAX_FILL = 12  # entries of AᵀA over those of A


class DesignMatrix:
    """S = A / lengths, over the diagonal block `damping` that stands for the ridge term.

    A subclass gives `times`, `transposed_times`, `gradient_terms` and `dense_blocks` for A itself, and
    `form_gram` and `dense_gram` if its `gram_cost` is finite.
    """

    gram: Sparse | None = None  # SᵀS, once it is formed
    precision = EPSILON  # of a product, relative to its terms

    def __init__(self, shape: tuple[int, int], column_lengths: Vector, ridge: Vector) -> None:
        self.m, self.n = shape
        self.has_ridge = bool(np.count_nonzero(ridge))
        self.lengths = np.hypot(column_lengths, np.sqrt(ridge)) if self.has_ridge else column_lengths
        if np.count_nonzero(self.lengths) < self.n:
            self.lengths[self.lengths == 0] = self.lengths.max() or 1.0
        self.damping = np.sqrt(ridge) / self.lengths if self.has_ridge else ridge

    def times(self, x: Vector) -> Vector:
        raise NotImplementedError

    def transposed_times(self, r: Vector) -> Vector:
        raise NotImplementedError

    def gradient_terms(self, x: Vector, b: Vector, unit: float) -> Vector:
        """The rows −Aᵀb, Aᵀr, |A|ᵀ(|A||x| + |b|) and |A|ᵀ|r| for the residual r, each divided by `unit`."""
        raise NotImplementedError

    def dense_blocks(self) -> Iterator[Vector]:
        raise NotImplementedError

    def normal_times(self, x: Vector) -> Vector:
        return self.transposed_times(self.times(x))

    @cached_property
    def light_row(self) -> float:
        """The length of the lighter rows among those that decide the answer."""
        squares = np.concatenate([self._row_squares(), self.damping**2])
        squares = squares[squares > 0]
        rank = int(0.9 * min(len(squares), self.n))
        return float(np.sqrt(-np.partition(-squares, rank)[rank])) if len(squares) else 1.0

    @property
    def factor_noise(self) -> float:
        """An entry of S's triangular factor up to this size is rounding. Heavy rows do not add to that."""
        return FACTOR_ROUNDING * min(1.0, self.light_row * self.m**0.5)

    def _row_squares(self) -> Vector:
        """Those of S, here estimated."""
        vectors = np.random.default_rng(0).standard_normal((TERM_PROBES, self.n)) / self.lengths
        return np.mean([self.times(v) ** 2 for v in vectors], axis=0)

    @cached_property
    def gram_cost(self) -> float:
        """Of forming SᵀS, in products with S. It is infinite where that cannot be done, or would fill in."""
        return np.inf

    def form_gram(self, monitor: Monitor) -> None:
        raise NotImplementedError

    def dense_gram(self, monitor: Monitor) -> Vector:
        raise NotImplementedError

    def columns(self, threads: int) -> Columns | None:
        """S, unless only SᵀS should be multiplied by."""
        return OperatorColumns(
            self.m, lambda u: self.times(u / self.lengths), lambda r: self.transposed_times(r) / self.lengths
        )

    def quadratic(self, q: Vector, threads: int) -> Quadratic:
        """½uᵀSᵀSu + qᵀu"""
        if self.gram is not None:
            return Quadratic(Csr(self.gram), q, threads)
        return OperatorQuadratic(self.gram_product(), q)

    def gram_product(self) -> Callable[[Vector], Vector]:
        """The function that gives SᵀSu, without forming SᵀS."""
        ridge = self.damping**2
        return lambda u: self.normal_times(u / self.lengths) / self.lengths + ridge * u

    def triangle(self, b: Vector, monitor: Monitor) -> Vector | None:
        """[A b] compressed by `triangular`, so it need not be a triangle. None if a limit came first."""
        R, done = np.empty((0, self.n + 1)), 0
        for block in self.dense_blocks():
            if not monitor.within_limits():
                return None
            rows = np.column_stack([block, b[done : done + len(block)]])
            R = interruptibly(partial(triangular, R, rows), R.size + rows.size, monitor)
            done += len(block)
        return R


class ExplicitMatrix(DesignMatrix):
    """A is a checked matrix, in either of the two forms below."""

    def __init__(self, A: Any, ridge: Vector, lengths: Vector | None = None) -> None:
        self.A = A
        self._dense_gram: Vector | None = None
        super().__init__(A.shape, column_lengths(A) if lengths is None else lengths, ridge)

    def times(self, x: Vector) -> Vector:
        return self.A @ x

    def transposed_times(self, r: Vector) -> Vector:
        return r @ self.A

    @cached_property
    def entries(self) -> Csr | Vector:
        """A as the verifier reads it."""
        return Csr(self.A) if sp.issparse(self.A) else self.A

    def gradient_terms(self, x: Vector, b: Vector, unit: float) -> Vector:
        return gradient_terms(self.entries, x, b, unit)

    def dense_blocks(self) -> Iterator[Vector]:
        height = max(BLOCK // max(self.n, 1), self.n)
        return (dense(self.A[first : first + height]) for first in range(0, self.m, height))

    def form_gram(self, monitor: Monitor) -> None:
        product = self._product(monitor)
        self.gram = product + sp.diags_array(self.damping**2) if self.has_ridge else product
        self.gram.sort_indices()

    def dense_gram(self, monitor: Monitor) -> Vector:
        if self._dense_gram is None:
            self._dense_gram = self._dense_product(monitor)
            if self.has_ridge:
                self._dense_gram.flat[:: self.n + 1] += self.damping**2
        return self._dense_gram

    def _dense_product(self, monitor: Monitor) -> Vector:
        return self._product(monitor).toarray()

    def _product(self, monitor: Monitor) -> Sparse:
        raise NotImplementedError


class DenseMatrix(ExplicitMatrix):
    @cached_property
    def gram_cost(self) -> float:
        """A product of dense matrices runs far faster than one with a vector."""
        return 0.0 if self.n <= max(self.m, 200) else np.inf

    def _row_squares(self) -> Vector:
        S = self.A / self.lengths
        return np.einsum("ij,ij->i", S, S)

    def _product(self, monitor: Monitor) -> Sparse:
        return _checks.matrix(self._dense_product(monitor), "AᵀA")

    def _dense_product(self, monitor: Monitor) -> Vector:
        S = interruptibly(lambda: self.A / self.lengths, self.A.size, monitor)
        return interruptibly(lambda: S.T @ S, S.size, monitor)


class SparseMatrix(ExplicitMatrix):
    def __init__(self, A: Sparse, ridge: Vector) -> None:
        super().__init__(A, ridge)
        self.S = sp.csr_array((A.data / self.lengths[A.indices], A.indices, A.indptr), A.shape)
        self.St = Csr(self.S).transposed()

    @cached_property
    def gram_cost(self) -> float:
        return gram_cost(self.S, self.St)

    def columns(self, threads: int) -> Columns:
        return SparseColumns(self.St, threads)

    def quadratic(self, q: Vector, threads: int) -> Quadratic:
        if self.gram is not None:
            return super().quadratic(q, threads)
        sizes, ridge = abs(self.S), self.damping**2
        row_size = (sizes @ np.ones(self.n)) @ sizes + ridge
        return LeastSquares(Csr(self.S), self.St, ridge, row_size, q, threads)

    def _row_squares(self) -> Vector:
        S = self.S
        return sp.csr_array((S.data**2, S.indices, S.indptr), S.shape) @ np.ones(self.n)

    def _product(self, monitor: Monitor) -> Sparse:
        return interruptibly(lambda: (self.St.as_scipy() @ self.S).sorted_indices(), self.S.nnz, monitor)


def gram_cost(A: Sparse, transposed: Csr | None = None) -> float:
    """Of forming AᵀA, in products with A. It is infinite where that would fill in."""
    counts, n = np.diff(A.indptr).astype(float), A.shape[1]
    work = float(counts @ counts)
    if work <= 1e5:
        return 0.0
    if work > MAX_COST * A.nnz:
        return np.inf
    if work <= MAX_FILL * A.nnz:
        return work / A.nnz
    sample = (transposed or Csr(A).transposed()).as_scipy()[np.random.default_rng(0).integers(n, size=100)]
    return work / A.nnz if (sample @ A).nnz * n / 100 <= MAX_FILL * A.nnz else np.inf


class OperatorMatrix(DesignMatrix):
    """A is a LinearOperator, so the lengths of its columns are estimated."""

    def __init__(self, A: LinearOperator, ridge: Vector) -> None:
        self.A, (self.m, self.n) = A, A.shape
        random = np.random.default_rng(0)
        samples = np.array([self.transposed_times(random.standard_normal(self.m)) for _ in range(PROBES)])
        x, r = random.standard_normal(self.n), random.standard_normal(self.m)
        self.precision = max(EPSILON, _noise(self.times, x), _noise(self.transposed_times, r))
        self._check_adjoint(x, r)
        lengths = column_lengths(samples) / np.sqrt(PROBES)
        if self.n and lengths.max() < 30 * lengths.min():  # the differences may be only the estimate's noise
            lengths[:] = lengths.mean()
        super().__init__(A.shape, lengths, ridge)

    def _check_adjoint(self, x: Vector, r: Vector) -> None:
        Ax, Atr = self.times(x), self.transposed_times(r)
        if _checks.differ(r, Ax, x, Atr, max(1e-6, 100 * self.precision)):
            raise ValueError("A.rmatvec is not the transpose of A.matvec: rᵀ(Ax) and (Aᵀr)ᵀx differ")

    def times(self, x: Vector) -> Vector:
        return _checks.vector(self.A.matvec(x.copy()), "(A @ x)", self.m)

    def transposed_times(self, r: Vector) -> Vector:
        try:
            return _checks.vector(self.A.rmatvec(r.copy()), "(A.T @ r)", self.n)
        except NotImplementedError:
            raise TypeError("A must have rmatvec, the product with its transpose") from None

    def gradient_terms(self, x: Vector, b: Vector, unit: float) -> Vector:
        """A sum with random weights is about as large as the length of its terms, which are not at hand."""
        random, residual = np.random.default_rng(0), (self.times(x) - b) / unit

        def estimate(product: Callable[[Vector], Vector], v: Vector) -> Vector:
            samples = [product(v * random.standard_normal(len(v))) for _ in range(TERM_PROBES)]
            return np.abs(samples).max(axis=0)

        terms = estimate(self.transposed_times, (estimate(self.times, x) + abs(b)) / unit)
        return np.array(
            [
                -self.transposed_times(b / unit),
                self.transposed_times(residual),
                terms * max(1, NOISE_MARGIN * self.precision / RELATIVE_ROUNDING),
                estimate(self.transposed_times, residual),
            ]
        )

    def dense_blocks(self) -> Iterator[Vector]:
        yield np.array([self.times(unit) for unit in np.eye(self.n)]).reshape(self.n, self.m).T


def _noise(product: Callable[[Vector], Vector], v: Vector) -> float:
    """How far from linear the product is, as when it works in single precision."""
    first = product(v)
    return min(max_abs(product(0.7 * v) / 0.7 - first) / (max_abs(first) or 1), MAX_NOISE)


def checked_matrix(A: Any, name: str) -> Any:
    """Like `_checks.matrix`, but a dense array stays dense unless it is mostly zeros."""
    if not sp.issparse(A):
        A = _checks.real_array(A, name)
        if (
            A.ndim == 2
            and max_abs(A.T if A.flags.f_contiguous else A) < np.inf
            and 10 * np.count_nonzero(A) > A.size
        ):
            return A if A.flags.aligned else A.copy()
    return _checks.matrix(A, name)


def column_lengths(A: Any) -> Vector:
    """Scaled on the way, so that squares neither overflow nor vanish."""
    if not sp.issparse(A):
        squares = np.einsum("ij,ij->j", A, A)
        if ((squares > MIN_SQUARE) & (squares < np.inf)).all():
            return np.sqrt(squares)
        units = abs(A).max(axis=0, initial=np.finfo(float).tiny)
        return units * np.linalg.norm(A / units, axis=0)
    units = np.full(A.shape[1], np.finfo(float).tiny)
    np.maximum.at(units, A.indices, abs(A.data))
    return units * np.sqrt(np.bincount(A.indices, (A.data / units[A.indices]) ** 2, A.shape[1]))


def dense(block: Any) -> Vector:
    return block.toarray() if sp.issparse(block) else block


def triangular(*blocks: Vector) -> Vector:
    """A matrix with the same ‖Mx‖ as the stacked blocks, and no more rows than columns."""
    M = np.vstack(blocks)
    if len(M) <= M.shape[1]:
        return M
    return scipy.linalg.qr(M[heavy_rows_first(M)], mode="raw", overwrite_a=True, check_finite=False)[1]


def heavy_rows_first(M: Vector) -> Indices:
    """The order in which a QR factorization's rounding in heavy rows does not swamp the light ones."""
    return np.argsort(-abs(M).max(axis=1, initial=0))
