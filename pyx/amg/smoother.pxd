cimport cython

from ..base.csr cimport Csr
from ..base.threads cimport IndexSet
from ..base.types cimport flag_t, index_t


@cython.final
cdef class Smoother:
    cdef Csr A
    cdef index_t[::1] lower  # the entries of each row up to its diagonal
    cdef index_t[::1] deferred, deferred_end  # the rows that each part has left for last
    cdef flag_t[::1] live  # the other rows and columns count as zero
    cdef double[::1] weight  # the inverse diagonal of a live row
    cdef flag_t[::1] occupied  # blocks with a live row
    cdef IndexSet region
    cdef const double[::1] r
    cdef double[::1] z  # the solution; it must be 0 where not live
    cdef double[::1] residual  # of the forward sweep, in the live rows
    cdef double[::1] products

    cdef void update_region(self) noexcept nogil
    cdef void sweep_forward(self) noexcept nogil
    cdef double sweep_backward(self) noexcept nogil
