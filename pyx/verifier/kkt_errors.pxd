cimport cython

from .blocks cimport Blocks
from .point cimport KktPoint
from .reducer cimport Reducer
from .scales cimport Scales
from .sizes cimport BlockSizes


cdef struct Sums:  # over one block
    double violations, forces, residuals, priced_residuals, complementarity, objective_terms, slopes


@cython.final
cdef class KktErrors:
    cdef Scales scales
    cdef Blocks blocks  # at the latest point
    cdef unsigned char[::1] is_slack
    cdef BlockSizes block
    cdef Reducer reducer
    # The fields of sparsebox._verify.verifier.Errors, which explains them.
    cdef double residual, primal, dual, gap, blur
    cdef double drift, hidden_violation, hidden_slope, growth, offset, above_rounding

    cdef tuple measure_blocks(self, KktPoint p)
    cdef int measure_point(self, KktPoint p) except -1 nogil
    cdef int measure_block(self, KktPoint p, Py_ssize_t first) except -1 nogil
    cdef int measure_far_block(self, Sums sums, double f, double forces) except -1 nogil
    cdef void measure_constraint(self, KktPoint p, Py_ssize_t k, Sums* sums) noexcept nogil
    cdef void measure_stationarity(self, KktPoint p, Py_ssize_t j, Sums* sums) noexcept nogil
    cdef double own_force(self, KktPoint p, Py_ssize_t j) noexcept nogil
    cdef double share_of_multiplier(self, KktPoint p, Py_ssize_t k) noexcept nogil
