cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from ..base.types cimport index_t, offset_t
from .symbolic cimport Supernodes


cdef struct Factor:
    double* L  # the panels, each by columns
    double* d  # the pivots
    double* unshifted  # the same without `diagonal`, which may be so large as to hide them
    const double* column_values  # the single columns of L, times their pivots
    const double* inverse_d  # of those
    const double* values  # the rest of the lower triangle of K, panel by panel,
    const offset_t* places  # where each goes in L,
    const offset_t* value_start  # and where those of each panel start
    const double* diagonal  # that is added to K, in the order of the variables
    index_t positive  # variables, the first ones, whose pivots are positive
    long* finished  # for each panel, if threads share the work


@cython.final
cdef class PanelWorker:
    cdef Supernodes pattern
    cdef Factor* factor
    cdef index_t repaired
    cdef object storage
    cdef index_t* position  # of each row in the panel being computed
    cdef index_t* local  # the same for the rows of a panel that updates it
    cdef double* term_sizes  # Σⱼ|lₖⱼ²dⱼ| for its pivots, which bounds their rounding errors
    cdef double* scaled
    cdef double* product
    cdef double* batch
    cdef double* scaled_batch
    cdef int batched  # columns

    cdef void compute(self, index_t s) noexcept nogil


cdef inline double checked_pivot(double pivot, double sign, double term_size, double shift) noexcept nogil:
    """A pivot that has the wrong sign, or is below its rounding error, is replaced."""
    cdef double size = sign * pivot, rounding = DBL_EPSILON * term_size
    return pivot if size > rounding else sign * max(10 * max(rounding, -size), fabs(shift))
