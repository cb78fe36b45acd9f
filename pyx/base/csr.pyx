"""Compressed sparse matrices that are valid by construction, and their products."""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport fabs, sqrt
from libc.stdint cimport INT32_MAX, uint32_t
from libc.string cimport memcmp

from .checks cimport check_indices, check_rising, check_sizes, require
from .threads cimport vectorized

from copy import copy

import numpy as np
import scipy.sparse as sp


cdef extern from "platform.h":
    bint SPARSEBOX_CHECKED


cdef Py_ssize_t MAX_SMALL_SIZE = 20_000  # rows or entries
cdef object INT32 = np.dtype(np.int32)
cdef object INT64 = np.dtype(np.int64)
cdef object FLOAT = np.dtype(np.float64)
# Looking these up at each call would slow a small solve.
cdef object contiguous = np.ascontiguousarray, empty = np.empty, csr_array = sp.csr_array


cdef class Pattern:
    """The places of a matrix's entries. A row lists each of its columns once, in any order."""

    def __init__(self):
        raise TypeError("only compiled code makes a Pattern; make a Csr")

    cdef int require_square(self) except -1:
        return require(self.rows == self.columns, "the matrix must be square")

    cdef int require_symmetric(self) except -1:
        """A pattern is read for this at most once."""
        if not self.is_symmetric:
            self.require_square()
            require(is_own_mirror_image(self), "the pattern of the matrix must be symmetric")
            self.is_symmetric = True
        return 0

    cpdef bint has_pattern_of(self, Pattern other) except -1:
        if not (self.rows == other.rows and self.columns == other.columns and self.nnz == other.nnz):
            return False
        return self.nnz == 0 or (
            same_bytes(&self.indptr[0], &other.indptr[0], self.rows * sizeof(offset_t))
            and same_bytes(&self.indices[0], &other.indices[0], self.nnz * sizeof(index_t))
        )

    cdef Pattern without_values(self):
        cdef Pattern pattern = Pattern.__new__(Pattern)
        pattern.rows, pattern.columns, pattern.nnz = self.rows, self.columns, self.nnz
        pattern.indptr, pattern.indices, pattern.is_symmetric = self.indptr, self.indices, self.is_symmetric
        return pattern


@cython.final
cdef class Csr(Pattern):
    """A read-only matrix in which the columns of each row rise. A CSC matrix is seen as its transpose.

    It shares the arrays of a SciPy matrix that is in that form. Those of any other it copies, sorted and with
    the duplicates summed, so its positions need not be those of the SciPy matrix.
    """

    def __init__(self, matrix):
        if type(matrix) is not csr_array and getattr(matrix, "format", None) not in ("csr", "csc"):
            raise TypeError(f"a Csr is made from a CSR or CSC matrix, not from {type(matrix).__name__}")
        self.rows, self.columns = matrix.shape
        if type(matrix) is not csr_array and matrix.format == "csc":
            self.rows, self.columns = self.columns, self.rows
        indices = matrix.indices
        if indices.dtype is not INT32 and indices.dtype != INT32:  # the conversion could wrap them around
            check_indices[Py_ssize_t](contiguous(indices[:matrix.indptr[self.rows]], np.intp), self.columns)
        self.indptr = contiguous(matrix.indptr, INT64)
        self.indices, self.data = contiguous(indices, INT32), contiguous(matrix.data, FLOAT)
        if not verify(self):
            sort_copy(self)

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

    def dot(self, const double[::1] v):
        cdef double[::1] out = np.empty(self.rows)
        check_sizes(len(v) == self.columns)
        with nogil:
            self.multiply(v, out)
        return np.asarray(out)

    def transposed(self):
        cdef offset_t[::1] start = np.zeros(self.columns + 2, INT64)
        cdef index_t[::1] indices = np.empty(self.nnz, INT32)
        cdef double[::1] data = np.empty(self.nnz)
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
        return wrapped(start[:self.columns + 1], indices, data, self.rows)

    def as_scipy(self):
        data, indices, indptr = np.asarray(self.data), np.asarray(self.indices), np.asarray(self.indptr)
        return assembled(data, indices, indptr, (self.rows, self.columns))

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

        The size is 0 only if the pattern is symmetric too, which the factorizations require.
        """
        self.require_square()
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


cdef Csr wrapped(const offset_t[::1] indptr, const index_t[::1] indices, const double[::1] data, columns):
    cdef Csr A = Csr.__new__(Csr)
    A.indptr, A.indices, A.data = indptr, indices, data
    A.rows, A.columns, A.nnz = len(indptr) - 1, columns, len(data)
    return A


cdef Csr sorted_csr(const offset_t[::1] indptr, const index_t[::1] indices, const double[::1] data, columns):
    cdef Csr A = wrapped(indptr, indices, data, columns)
    if not verify(A):
        sort_copy(A)
    return A


cdef Csr trusted_csr(const offset_t[::1] indptr, const index_t[::1] indices, const double[::1] data, columns):
    cdef Csr A = wrapped(indptr, indices, data, columns)
    if SPARSEBOX_CHECKED and not (verify(A) and A.nnz == len(data)):
        raise AssertionError("a kernel has written a matrix that is not in canonical form")
    return A


cdef bint verify(Csr A) except -1:
    """Raise unless the arrays make a matrix, and drop their unused ends. True if every row rises."""
    cdef Py_ssize_t i, stored = min(len(A.indices), len(A.data))
    cdef offset_t start, descents = 0
    check_sizes(len(A.indptr) == A.rows + <Py_ssize_t>1)
    require(A.indptr[0] == 0, "indptr must start at 0")
    for i in range(A.rows):
        start = A.indptr[i]
        require(start <= A.indptr[i + 1] <= stored, "indptr must rise to at most the number of entries")
        if 0 < start < A.indptr[i + 1]:  # a descent between two rows is no fault
            descents -= A.indices[start - 1] >= A.indices[start]
    A.nnz = A.indptr[A.rows]
    if A.nnz < max(len(A.indices), len(A.data)):
        A.indices, A.data = A.indices[:A.nnz], A.data[:A.nnz]
    if A.nnz and not scan_indices(&A.indices[0], A.nnz, A.columns, &descents):
        check_indices(A.indices, A.columns)
    return descents == 0


cdef vectorized scan_indices(
    const index_t* indices, offset_t count, uint32_t columns, offset_t* descents
) noexcept nogil:
    """Whether all are in range. It ignores the rows, so that the loop vectorizes."""
    cdef offset_t k, found = 0
    cdef uint32_t largest = <uint32_t>indices[0]
    for k in range(1, count):
        largest = max(largest, <uint32_t>indices[k])
        found += indices[k - 1] >= indices[k]
    descents[0] += found
    return largest < columns


cdef int sort_copy(Csr A) except -1:
    """Give A arrays of its own, in which each row rises. Transposing twice sorts them."""
    cdef Csr B = A.transposed().transposed()
    cdef offset_t[::1] indptr = np.zeros(A.rows + 1, INT64)
    cdef index_t[::1] indices = empty(A.nnz, INT32)
    cdef double[::1] data = empty(A.nnz)
    cdef offset_t i, k, end = 0
    for i in range(A.rows):
        for k in range(B.indptr[i], B.indptr[i + 1]):
            if end > indptr[i] and indices[end - 1] == B.indices[k]:
                data[end - 1] += B.data[k]
            else:
                indices[end], data[end] = B.indices[k], B.data[k]
                end += 1
        indptr[i + 1] = end
    A.indptr, A.indices, A.data, A.nnz = indptr, indices[:end], data[:end], end
    return 0


cdef bint is_own_mirror_image(Csr A) except -1:
    """Each entry below the diagonal must meet the next unmatched one in its column's row."""
    cdef offset_t[::1] unmatched = empty(A.rows, INT64)
    cdef offset_t k, unpaired = A.nnz
    cdef index_t i, j
    with nogil:
        for i in range(A.rows):
            k = A.indptr[i]
            while k < A.indptr[i + 1] and A.indices[k] < i:
                j = A.indices[k]
                if unmatched[j] == A.indptr[j + 1] or A.indices[unmatched[j]] != i:
                    return False
                unmatched[j], k, unpaired = unmatched[j] + 1, k + 1, unpaired - 2
            unmatched[i] = k + (k < A.indptr[i + 1] and A.indices[k] == i)
            unpaired -= unmatched[i] - k
    return unpaired == 0


cdef inline bint same_bytes(const void* one, const void* other, size_t size) noexcept:
    return one == other or memcmp(one, other, size) == 0


cdef object assembled(data, indices, indptr, shape):
    """A `csr_array` of arrays in canonical form. SciPy's constructor would take longer than a small solve."""
    cdef Py_ssize_t entries = len(data)
    if entries <= INT32_MAX:
        indices, indptr = contiguous(indices, INT32), contiguous(indptr, INT32)
    if entries > MAX_SMALL_SIZE or len(indptr) > MAX_SMALL_SIZE:
        result = csr_array((data, indices, indptr), shape)
        result.has_canonical_format = True
        return result
    cdef dict attributes = ATTRIBUTES.copy()
    attributes[SHAPE] = shape
    attributes["data"], attributes["indices"], attributes["indptr"] = data, indices, indptr
    result = object.__new__(csr_array)
    result.__dict__ = attributes
    return result


cdef dict empty_attributes():
    empty_matrix = csr_array((0, 0))
    empty_matrix.has_canonical_format = True
    return vars(empty_matrix)


cdef dict ATTRIBUTES = empty_attributes()
cdef str SHAPE = next(name for name, value in ATTRIBUTES.items() if type(value) is tuple)


def with_data(matrix, data):
    """A SciPy matrix that shares this one's pattern, and has other values."""
    check_sizes(data.shape == matrix.data.shape)
    result = copy(matrix)
    result.data = data
    return result


def same_pattern(A, B):
    """Whether two of SciPy's compressed matrices store their entries in the same places."""
    return np.array_equal(A.indptr, B.indptr) and np.array_equal(A.indices, B.indices)


def submatrix(Csr A, const Py_ssize_t[::1] rows, columns):
    """A[rows][:, columns] as a fresh CSR array without stored zeros. The rows and the columns rise."""
    check_rising(rows, A.rows)
    check_rising(columns, A.columns)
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
    return trusted_csr(indptr, indices[:end], data[:end], len(columns)).as_scipy()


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
