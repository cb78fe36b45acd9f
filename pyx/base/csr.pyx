"""A read-only view of a compressed sparse matrix, and its products."""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport fabs, sqrt
from libc.stdint cimport INT32_MAX

from functools import lru_cache

import numpy as np
import scipy.sparse as sp


cdef Py_ssize_t MAX_SMALL_SIZE = 20_000  # rows or entries
cdef object INT32 = np.dtype(np.int32), INT64 = np.dtype(np.int64), FLOAT = np.dtype(np.float64)
# Looking these up at each call would slow a small solve.
cdef object contiguous = np.ascontiguousarray, empty = np.empty, csr_array = sp.csr_array


@cython.final
cdef class Csr:
    """The arrays of a checked CSR matrix. A CSC matrix is seen as its transpose."""

    def __init__(self, matrix):
        self.rows, self.columns = matrix.shape
        if type(matrix) is not csr_array and matrix.format == "csc":
            self.rows, self.columns = self.columns, self.rows
        self.indptr = contiguous(matrix.indptr, INT64)
        self.indices, self.data = contiguous(matrix.indices, INT32), contiguous(matrix.data, FLOAT)
        self.nnz = self.indptr[self.rows]

    cdef void multiply(self, const double[::1] v, double[::1] out) noexcept nogil:
        """out = A v"""
        self.multiply_rows(v, out, 0, self.rows)

    cdef int multiply_rows(
        self, const double[::1] v, double[::1] out, Py_ssize_t lo, Py_ssize_t hi
    ) noexcept nogil:
        """out[lo:hi] = A[lo:hi] v"""
        cdef Rows A = rows_of(self)
        cdef Py_ssize_t i
        cdef offset_t k = A.indptr[lo], end
        cdef double even, odd
        for i in range(lo, hi):
            even, odd, end = 0, 0, A.indptr[i + 1]
            prefetch_entries(A, k)
            while k + 4 <= end:  # two independent sums hide the latency of addition
                even += A.data[k] * v[A.indices[k]] + A.data[k + 2] * v[A.indices[k + 2]]
                odd += A.data[k + 1] * v[A.indices[k + 1]] + A.data[k + 3] * v[A.indices[k + 3]]
                k += 4
                prefetch_entries(A, k)
            while k < end:
                even += A.data[k] * v[A.indices[k]]
                k += 1
            out[i] = even + odd
        return 0

    cdef void add_transposed(self, double alpha, const double[::1] v, double[::1] out) noexcept nogil:
        """out += alpha Aᵀ v"""
        cdef Py_ssize_t i
        for i in range(self.rows):
            if v[i] != 0:
                add_row(self, i, alpha * v[i], out)

    @staticmethod
    def from_arrays(indptr, indices, data, index_t columns):
        cdef Csr A = Csr.__new__(Csr)
        A.indptr, A.indices, A.data = indptr, indices, data
        A.rows, A.columns, A.nnz = len(indptr) - 1, columns, len(data)
        return A

    def dot(self, const double[::1] v):
        cdef double[::1] out = np.empty(self.rows)
        if len(v) != self.columns:
            raise ValueError(f"v must have {self.columns} entries, but has {len(v)}")
        with nogil:
            self.multiply(v, out)
        return np.asarray(out)

    def transposed(self):
        cdef offset_t[::1] start = np.zeros(self.columns + 2, INT64)
        cdef index_t[::1] indices = np.empty(self.nnz, INT32)
        cdef double[::1] data = np.empty(self.nnz)
        cdef Csr T = Csr.__new__(Csr)
        cdef index_t i
        cdef offset_t k, place
        cdef Rows A = rows_of(self)
        with nogil:
            for k in range(self.nnz):
                start[self.indices[k] + 2] += 1
            for i in range(self.columns if self.nnz else 0):  # untouched zeros take no memory
                start[i + 2] += start[i + 1]
            for i in range(self.rows):
                prefetch_entries(A, A.indptr[i])
                for k in range(self.indptr[i], self.indptr[i + 1]):
                    place = start[self.indices[k] + 1]
                    start[self.indices[k] + 1] = place + 1
                    indices[place], data[place] = i, self.data[k]
        T.indptr, T.indices, T.data = start[:self.columns + 1], indices, data
        T.rows, T.columns, T.nnz = self.columns, self.rows, self.nnz
        return T

    def as_scipy(self, bint is_canonical=False):
        arrays = np.asarray(self.data), np.asarray(self.indices), np.asarray(self.indptr)
        return assembled(*arrays, (self.rows, self.columns), is_canonical)

    def has_pattern_of(self, Csr other):
        return np.array_equal(self.indptr, other.indptr) and np.array_equal(self.indices, other.indices)

    def row_measures(self):
        """(diagonal, Σⱼ|aᵢⱼ|) of a square matrix. They are cached, so do not modify them."""
        if self.measures is not None:
            return self.measures
        measures = empty(self.rows), empty(self.rows)
        cdef double[::1] diagonal = measures[0], sizes = measures[1]
        cdef bint is_positive = True
        cdef Py_ssize_t i
        cdef offset_t k
        cdef double total, own
        cdef Rows A = rows_of(self)
        with nogil:
            for i in range(self.rows):
                total = own = 0
                prefetch_entries(A, A.indptr[i])
                for k in range(self.indptr[i], self.indptr[i + 1]):
                    total += fabs(self.data[k])
                    own = self.data[k] if self.indices[k] == i else own
                diagonal[i], sizes[i] = own, total
                is_positive &= own > 0
        self.measures, self.positive_scale = measures, measures[0] if is_positive else None
        return measures

    @property
    def scale(self):
        """|aᵢᵢ|, with a positive substitute where that is 0."""
        diagonal, sizes = self.row_measures()
        if self.positive_scale is None:
            self.positive_scale = nonzero(np.abs(diagonal), sizes)
        return self.positive_scale

    def asymmetry(self):
        """(size, i, j) of the largest |a_ij - a_ji|, relative to those entries or their diagonal.

        The matrix is square, with sorted rows and no duplicates. The size is 0 only if the pattern is
        symmetric too, which the factorizations rely on.
        """
        cdef offset_t[::1] unmatched = np.empty(self.rows, INT64)  # each row's next entry above the diagonal
        cdef double[::1] diagonal = np.zeros(self.rows)
        cdef Mismatch worst = Mismatch(0, 0, 0)
        cdef index_t i, j
        cdef offset_t k, m
        cdef double mirror
        cdef offset_t unpaired = self.nnz  # entries without a stored mirror image
        with nogil:
            for i in range(self.rows):
                k = self.indptr[i]
                while k < self.indptr[i + 1] and self.indices[k] <= i:
                    k += 1
                unmatched[i] = k
                if k > self.indptr[i] and self.indices[k - 1] == i:
                    k -= 1
                    diagonal[i] = self.data[k]
                    unpaired -= 1
                for k in range(self.indptr[i], k):
                    j, mirror = self.indices[k], 0
                    m = unmatched[j]
                    while m < self.indptr[j + 1] and self.indices[m] <= i:
                        if self.indices[m] == i:
                            mirror = self.data[m]
                            unpaired -= 2
                        else:
                            compare(&worst, j, self.indices[m], self.data[m], 0, diagonal)
                        m += 1
                    unmatched[j] = m
                    if mirror != self.data[k]:
                        compare(&worst, i, j, self.data[k], mirror, diagonal)
            for j in range(self.rows):
                for m in range(unmatched[j], self.indptr[j + 1]):
                    compare(&worst, j, self.indices[m], self.data[m], 0, diagonal)
        return max(worst.size, DBL_MIN if unpaired else 0), worst.i, worst.j


def assembled(data, indices, indptr, shape, bint is_canonical=False):
    """A `csr_array` of valid arrays. SciPy's constructor would take longer than a small solve.

    `is_canonical` says that the rows are sorted, without duplicates.
    """
    cdef Py_ssize_t entries = len(data)
    if entries <= INT32_MAX:
        indices, indptr = contiguous(indices, INT32), contiguous(indptr, INT32)
    if entries > MAX_SMALL_SIZE or len(indptr) > MAX_SMALL_SIZE:
        result = csr_array((data, indices, indptr), shape)
        if is_canonical:
            result.has_canonical_format = True
        return result
    cdef dict attributes = (<dict>_attributes(shape, is_canonical)).copy()
    attributes["data"], attributes["indices"], attributes["indptr"] = data, indices, indptr
    result = object.__new__(csr_array)
    result.__dict__ = attributes
    return result


@lru_cache(maxsize=256)
def _attributes(shape, is_canonical):
    """With what SciPy notes about the order of the entries, only if that is known."""
    empty_matrix = csr_array(shape)
    empty_matrix.has_canonical_format = True
    return {name: value for name, value in vars(empty_matrix).items() if is_canonical or "has_" not in name}


def same_pattern(A, B):
    """Whether two of SciPy's compressed matrices store their entries in the same places."""
    return np.array_equal(A.indptr, B.indptr) and np.array_equal(A.indices, B.indices)


def submatrix(Csr A, const Py_ssize_t[::1] rows, columns):
    """A[rows][:, columns] as a fresh CSR array without stored zeros. The columns rise."""
    places = np.full(A.columns, -1, dtype=np.int32)
    places[columns] = np.arange(len(columns))
    cdef const index_t[::1] place = places
    cdef offset_t[::1] indptr = np.zeros(rows.shape[0] + 1, dtype=np.int64)
    cdef index_t[::1] indices = np.empty(A.nnz, dtype=np.int32)
    cdef double[::1] data = np.empty(A.nnz)
    cdef offset_t i, k, end = 0
    for i in range(rows.shape[0]):
        for k in range(A.indptr[rows[i]], A.indptr[rows[i] + 1]):
            if place[A.indices[k]] >= 0 and A.data[k] != 0:
                indices[end], data[end] = place[A.indices[k]], A.data[k]
                end += 1
        indptr[i + 1] = end
    arrays = np.asarray(data)[:end], np.asarray(indices)[:end], np.asarray(indptr)
    return assembled(*arrays, (len(rows), len(columns)))


def nonzero(first, second):
    """`first` where it is positive, else `second`, else the largest of `second`."""
    return np.where(first > 0, first, np.where(second > 0, second, second.max(initial=0) or 1.0))


cdef struct Mismatch:
    double size
    index_t i, j


cdef void compare(
    Mismatch* worst, index_t i, index_t j, double a, double b, const double[::1] diagonal
) noexcept nogil:
    cdef double scale = max(fabs(a), fabs(b), sqrt(fabs(diagonal[i])) * sqrt(fabs(diagonal[j])))
    if fabs(a - b) > worst.size * scale:
        worst.size, worst.i, worst.j = fabs(a - b) / scale, i, j
