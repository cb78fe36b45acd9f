cimport cython

from ..base.monitor cimport Monitor
from .kkt cimport KktSystem


@cython.final
cdef class WarmActiveSet:
    cdef Py_ssize_t n, size
    cdef KktSystem system
    cdef double[::1] q, lower, upper  # the caller fills these; the bounds are those of (x, Ax)
    cdef double[::1] xy, product, terms, b, u  # (x, y); K times that, plus q; and the size of its terms
    cdef signed char[::1] side  # -1 or 1 at an active lower or upper bound, and otherwise 0
    cdef signed char[::1] factored  # whether each was active in the factor
    cdef bint has_factor
    cdef int guesses  # of the last search

    cdef bint search(self, int most_guesses, Monitor monitor) except -1 nogil
    cdef double held_multiplier(self, Py_ssize_t j) noexcept nogil
    cdef bint factor(self, Monitor monitor) except -1 nogil
    cdef double measure(self) noexcept nogil
    cdef int step(self, bint is_refined, Monitor monitor) except -1 nogil
    cdef int refine(self, Monitor monitor) except -1 nogil
    cdef Py_ssize_t correct_guess(self, double tolerance) noexcept nogil

    cdef inline double bound(self, Py_ssize_t j) noexcept nogil:
        return self.upper[j] if self.side[j] > 0 else self.lower[j]

    cdef inline bint is_unknown(self, Py_ssize_t j) noexcept nogil:
        """A free variable, or the multiplier of an active row."""
        return (self.side[j] == 0) == (j < self.n)

    cdef inline double multiplier(self, Py_ssize_t j) noexcept nogil:
        return -self.product[j] if j < self.n else self.xy[j]
