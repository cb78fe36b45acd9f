"""The interface of a solver for a symmetric matrix K plus a diagonal that changes."""

HELD = 1e40
HELD_DIAGONAL = HELD  # for Python


cdef class ShiftedSolver:
    cdef bint factor(self, const double[::1] diagonal, Monitor monitor) except -1 nogil:
        """Prepare for solves with K + diag(diagonal). False if it stopped early."""
        raise NotImplementedError

    cdef int solve(self, const double[::1] b, double[::1] x) except -1 nogil:
        raise NotImplementedError
