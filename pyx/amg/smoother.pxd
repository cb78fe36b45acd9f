cimport cython

from ..base.csr cimport Csr
from ..base.threads cimport IndexSet
from ..base.types cimport flag_t, index_t, offset_t


@cython.final
cdef class Smoother:
    cdef Csr A
    cdef flag_t[::1] live  # the other rows and columns count as zero
    cdef flag_t[::1] occupied  # blocks with a live row
    cdef IndexSet region
    # D⁻¹A below and above the diagonal. Single precision is enough for a preconditioner.
    cdef offset_t[::1] lower_start, upper_start
    cdef index_t[::1] lower_index, upper_index
    cdef float[::1] lower, upper
    cdef double[::1] weight  # D⁻¹ where live
    cdef const double[::1] r
    cdef double[::1] u  # the solution after the first sweep
    cdef double[::1] z  # its residual, and then the solution after the second; 0 where not live
    cdef double[::1] products

    cdef void load_row(self, index_t i, double diagonal) noexcept nogil
    cdef void drop_row(self, index_t i) noexcept nogil
    cdef void update_region(self) noexcept nogil
    cdef void sweep_forward(self, bint with_residual) noexcept nogil
    cdef double sweep_backward(self) noexcept nogil
