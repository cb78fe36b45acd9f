cimport cython

from .types cimport index_t, offset_t


cdef extern from "platform.h":
    void read_ahead(const void* address) noexcept nogil
    void read_behind(const void* address) noexcept nogil


@cython.final
cdef class Csr:
    cdef readonly index_t rows, columns
    cdef readonly offset_t nnz
    cdef const offset_t[::1] indptr
    cdef const index_t[::1] indices
    cdef const double[::1] data
    cdef object measures, positive_scale  # cached by `row_measures` and `scale`

    cdef void multiply(self, const double[::1] v, double[::1] out) noexcept nogil
    cdef int multiply_rows(
        self, const double[::1] v, double[::1] out, Py_ssize_t lo, Py_ssize_t hi
    ) noexcept nogil
    cdef void add_transposed(self, double alpha, const double[::1] v, double[::1] out) noexcept nogil


cdef struct Rows:  # a matrix as plain pointers, which the compiler can keep in registers across stores
    const offset_t* indptr
    const index_t* indices
    const double* data


cdef inline Rows rows_of(Csr A) noexcept nogil:
    cdef Rows rows
    with cython.boundscheck(False):  # it may have no entries
        rows.indptr, rows.indices, rows.data = &A.indptr[0], &A.indices[0], &A.data[0]
    return rows


cdef inline void prefetch_rows(Rows A, Py_ssize_t i) noexcept nogil:
    """Those that follow row i."""
    read_ahead(A.indptr + i)
    read_ahead(A.indices + A.indptr[i])
    read_ahead(A.data + A.indptr[i])


cdef inline void prefetch_entries(Rows A, offset_t k) noexcept nogil:
    """For a pass over all rows, at the start of each."""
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
