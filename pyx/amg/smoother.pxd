cimport cython
from libc.stdint cimport uint32_t

from ..base.csr cimport Csr
from ..base.threads cimport IndexSet
from ..base.types cimport flag_t, index_t


# Entries of D⁻¹A. Single precision is enough for a preconditioner.
cdef struct Entry:
    index_t column
    float value


cdef struct Row:
    uint32_t start  # of its entries
    float adjacent  # the entry next to the diagonal, kept apart so that a sweep need not wait for memory


cdef struct Triangle:
    Row* rows
    Entry* entries


@cython.final
cdef class Smoother:
    cdef Csr A
    cdef flag_t[::1] live  # the other rows and columns count as zero
    cdef flag_t[::1] occupied  # blocks with a live row
    cdef IndexSet region
    cdef Triangle lower, upper
    cdef list storage  # owns their memory
    cdef double[::1] weight  # D⁻¹ where live, else 0
    cdef const double[::1] r
    cdef double[::1] u  # the solution after the first sweep
    cdef double[::1] z  # its residual, and then the solution after the second; 0 where not live
    cdef double[::1] products

    cdef void* allocate(self, Py_ssize_t size) except NULL
    cdef void load_row(self, index_t i, double diagonal) noexcept nogil
    cdef void drop_row(self, index_t i) noexcept nogil
    cdef void update_region(self) noexcept nogil
    cdef void sweep_forward(self, bint with_residual) noexcept nogil
    cdef double sweep_backward(self) noexcept nogil
