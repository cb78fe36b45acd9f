from ..base.monitor cimport Monitor
from ..base.types cimport index_t


cdef double HELD  # on the diagonal, this takes an unknown out of the system, without changing the pattern


cdef class ShiftedSolver:
    cdef Py_ssize_t size  # of the matrix
    cdef readonly index_t repaired  # pivots of the last factorization that had to be replaced
    cdef readonly double effort  # of `factor`, as a multiple of that of `solve`
    cdef readonly bint is_iterative
    cdef double accuracy  # of an iterative one, in the variables scaled by the diagonal; 0 for a high one

    cdef bint factor(self, const double[::1] diagonal, Monitor monitor) except -1 nogil
    cdef int solve(self, const double[::1] b, double[::1] x) except -1 nogil
