cimport cython

from .types cimport index_t, offset_t


cdef extern from "platform.h":
    void prefetch(const void* address, Py_ssize_t distance) noexcept nogil


cdef enum:  # in bytes, for a slow stream and for a fast one (tuned)
    NEAR_AHEAD = 512
    FAR_AHEAD = 2048


cdef class Pattern:
    cdef readonly index_t rows, columns
    cdef readonly offset_t nnz
    cdef const offset_t[::1] indptr
    cdef const index_t[::1] indices
    cdef bint is_symmetric  # False until it is known to be

    cdef int require_square(self) except -1
    cdef int require_symmetric(self) except -1
    cpdef bint has_pattern_of(self, Pattern other) except -1
    cdef Pattern without_values(self)


@cython.final
cdef class Csr(Pattern):
    cdef const double[::1] data
    cdef object measures, positive_scale  # cached by `row_measures` and `scale`

    cdef void multiply(self, const double[::1] v, double[::1] out) noexcept nogil
    cdef int multiply_rows(
        self, const double[::1] v, double[::1] out, Py_ssize_t lo, Py_ssize_t hi
    ) noexcept nogil
    cdef void add_transposed(self, double alpha, const double[::1] v, double[::1] out) noexcept nogil


# A matrix from arrays that a kernel has written. The first takes any order, and the second trusts the kernel.
cdef Csr sorted_csr(const offset_t[::1] indptr, const index_t[::1] indices, const double[::1] data, columns)
cdef Csr trusted_csr(const offset_t[::1] indptr, const index_t[::1] indices, const double[::1] data, columns)
cdef object assembled(data, indices, indptr, shape)


cdef struct Rows:  # a matrix as plain pointers, which the compiler can keep in registers across stores
    const offset_t* indptr
    const index_t* indices
    const double* data


cdef inline Rows rows_of(Csr A) noexcept nogil:
    cdef Rows rows
    with cython.boundscheck(False):  # it may have no entries
        rows.indptr, rows.indices, rows.data = &A.indptr[0], &A.indices[0], &A.data[0]
    return rows


cdef inline void read_ahead(const void* address) noexcept nogil:
    prefetch(address, FAR_AHEAD)


cdef inline void read_behind(const void* address) noexcept nogil:
    prefetch(address, -<Py_ssize_t>FAR_AHEAD)


cdef inline void prefetch_rows(Rows A, Py_ssize_t i) noexcept nogil:
    """Those that follow row i, where several ranges of rows are read in turn."""
    prefetch(A.indptr + i, NEAR_AHEAD // 2)
    prefetch(A.indices + A.indptr[i], NEAR_AHEAD)
    prefetch(A.data + A.indptr[i], NEAR_AHEAD)


cdef inline void prefetch_entries(Rows A, offset_t k) noexcept nogil:
    """For a pass over all rows in their order."""
    read_ahead(A.indices + k)
    read_ahead(A.data + k)


cdef inline double row_dot(Csr A, Py_ssize_t i, const double[::1] v) noexcept nogil:
    cdef offset_t k
    cdef double total = 0
    for k in range(A.indptr[i], A.indptr[i + 1]):
        total += A.data[k] * v[A.indices[k]]
    return total


cdef inline void add_row(Csr A, Py_ssize_t i, double weight, double[::1] out) noexcept nogil:
    cdef offset_t k
    for k in range(A.indptr[i], A.indptr[i + 1]):
        out[A.indices[k]] += weight * A.data[k]
