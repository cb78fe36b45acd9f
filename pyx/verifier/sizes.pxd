cimport cython

from .blocks cimport Blocks
from .point cimport KktPoint
from .reducer cimport Reducer
from .scales cimport Scales


cdef double ROUNDING


@cython.final
cdef class BlockSizes:
    """Of the block that was last measured, in the units of `Scales`."""
    cdef double size  # X: of the largest variable
    cdef double data_size  # D
    cdef double explained  # the largest X whose rounding is above suspicion
    cdef double forced  # the same, if only the bounds may explain it
    cdef double length  # L
    cdef double typical_terms  # G
    cdef double largest_cost, total_cost, largest_gradient, objective
    cdef Scales scales
    cdef Blocks blocks
    cdef Reducer reducer
    cdef double[::1] sample

    cdef int measure(self, KktPoint p, Py_ssize_t first) except -1 nogil
    cdef double median_length(self, KktPoint p, Py_ssize_t first) noexcept nogil
    cdef double median_terms(self, KktPoint p, Py_ssize_t first) noexcept nogil

    cdef inline double size_of(self, double unit, double one) noexcept nogil:
        """The block's size in a member's own units. Where x tends to 0, the data say what counts as 0."""
        return max(unit * self.size, min(one, unit * self.data_size))
