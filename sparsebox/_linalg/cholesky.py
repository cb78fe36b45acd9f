"""The one interface to sparse symmetric factorizations: qdldl, or CHOLMOD where it is installed."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.ldl.amd import minimum_degree
from sparsebox._core.ldl.symbolic import Supernodes
from sparsebox._types import Sparse, Vector

try:
    from sksparse import cholmod
except ImportError:
    cholmod = None  # tests set this to None to force qdldl

DENSE, FILLED = 200, 2.5  # a factor's multiplications for each entry, and entries for each of the matrix's

Factors = tuple[Sparse, Vector, NDArray[np.int32]]


class Cholesky:
    """Factors symmetric matrices of one pattern, which is analysed once.

    `matrix` is full and symmetric, in CSR or CSC form, sorted and without duplicates.
    """

    def __init__(self, matrix: Sparse) -> None:
        self._size = size = matrix.shape[0]
        columns = np.repeat(np.arange(size), np.diff(matrix.indptr))
        rows = matrix.indices[: len(columns)]
        self._has_diagonal = np.count_nonzero(rows == columns) == size
        self._values = matrix.data
        self._backend = _Qdldl() if cholmod is None else _Cholmod()
        self._kept = np.flatnonzero(rows <= columns if self._backend.reads_upper else rows >= columns)
        indptr = np.searchsorted(self._kept, matrix.indptr).astype(matrix.indptr.dtype)
        self._triangle = sp.csc_matrix((matrix.data[self._kept], rows[self._kept], indptr), matrix.shape)

    def factor(self, values: Vector | None = None) -> bool:
        """Factor the matrix, or the one with `values` as its `data`. False if not positive definite."""
        self._triangle.data = (self._values if values is None else values)[self._kept]
        if not (self._has_diagonal and np.isfinite(self._triangle.data).all()):
            return False
        return self._size == 0 or self._backend.factor(self._triangle)

    def solve(self, b: Vector) -> Vector:
        """A⁻¹b, after a `factor` that succeeded."""
        return self._backend.solve(b) if self._size else b.copy()

    def factors(self) -> Factors:
        """(L, d, perm) with A[perm][:, perm] = (I + L) diag(d) (I + L)ᵀ; L is strictly lower, in CSC form."""
        if self._size == 0:
            return sp.csc_array((0, 0)), np.empty(0), np.empty(0, np.int32)
        L, d, perm = self._backend.factors()
        return sp.csc_array(L), d, np.array(perm, dtype=np.int32)


def symbolic_ldl(K: Csr, monitor: Monitor) -> Supernodes:
    """The pattern of an `Ldl`, which can be interrupted and, unlike the backends, replaces spoilt pivots.

    Where minimum degree leaves a dense factor, CHOLMOD's nested dissection often does better.
    """
    pattern = Supernodes(K, minimum_degree(K, monitor), monitor)
    if cholmod is None or pattern.flops < DENSE * pattern.entries or pattern.entries < FILLED * K.nnz:
        return pattern
    return Supernodes(K, _Cholmod().order(sp.csc_matrix(K.as_scipy().T)), monitor)


def same_pattern(A: Sparse, B: Sparse) -> bool:
    """Whether two compressed matrices store their entries in the same places."""
    return np.array_equal(A.indptr, B.indptr) and np.array_equal(A.indices, B.indices)


@contextmanager
def _memory_errors() -> Iterator[None]:
    """Each library has its own ways to say that memory has run out."""
    try:
        yield
    except Exception as error:
        signs = ("CholmodOutOfMemoryError", "Error in AMD computation -1", "Unable to convert")
        if any(sign in repr(error) for sign in signs):
            raise MemoryError("a sparse factorization does not fit in memory") from error
        raise


class _Qdldl:
    reads_upper = True

    def __init__(self) -> None:
        self.solver: Any = None
        self.latest: Any = None

    @_memory_errors()
    def factor(self, upper: Sparse) -> bool:
        if self.solver is not None:
            self.solver.update(upper, upper=True)
        else:
            try:
                with _memory_errors():
                    self.solver = qdldl.Solver(upper, upper=True)
            except RuntimeError:  # a zero pivot
                return False
        self.latest = self.solver.factors()  # qdldl accepts any pivot, and shows them only here
        return bool((self.latest[1] > 0).all())

    def solve(self, b: Vector) -> Vector:
        return self.solver.solve(b)

    def factors(self) -> Factors:
        return self.latest


class _Cholmod:
    """Serves scikit-sparse 0.4 and 0.5, which share almost no name."""

    reads_upper = False

    def __init__(self) -> None:
        self.old = not hasattr(cholmod, "cho_factor")
        self.solver: Any = None

    @_memory_errors()
    def order(self, matrix: Sparse) -> NDArray[np.integer]:
        if self.old:
            return cholmod.analyze(matrix, mode="simplicial").P()
        return cholmod.CholeskyFactor(matrix, lower=False, supernodal_mode="simplicial").perm

    @_memory_errors()
    def factor(self, lower: Sparse) -> bool:
        if self.solver is None:
            self.solver = cholmod.analyze(lower) if self.old else cholmod.CholeskyFactor(lower)
        try:
            if not self.old:
                self.solver.factorize(lower, ldl=False)
                return True
            self.solver.cholesky_inplace(lower)
        except cholmod.CholmodNotPositiveDefiniteError:
            return False
        return bool((self.solver.D() > 0).all())  # the simplicial form accepts negative pivots

    @_memory_errors()
    def solve(self, b: Vector) -> Vector:
        if self.old:
            return self.solver.solve_A(b)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cholmod.CholmodWarning)  # "nearly singular"
            return self.solver.solve(b)

    @_memory_errors()
    def factors(self) -> Factors:
        if self.old:
            L = self.solver.copy().LD()  # `LD` would turn the factor itself into the slower simplicial form
            return _below_diagonal(L), L.diagonal(), self.solver.P()
        L, D = self.solver.get_factor(kind="LDL", lower=True)
        return _below_diagonal(L), D.diagonal(), self.solver.perm


def _below_diagonal(L: Sparse) -> Sparse:
    """A triangular CSC matrix without the entry that leads each column."""
    kept = np.ones(L.nnz, dtype=bool)
    kept[L.indptr[:-1]] = False
    indptr = L.indptr - np.arange(len(L.indptr), dtype=L.indptr.dtype)
    return sp.csc_array((L.data[kept], L.indices[kept], indptr), L.shape)
