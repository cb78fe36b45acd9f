cimport cython

from ..base.csr cimport Csr
from .scales cimport Scales


cdef struct Constraint:  # the bounds of a variable, or a row of A
    double value, terms, lower, upper, multiplier


@cython.final
cdef class KktPoint:
    cdef const double[::1] x, y, z, q, lb, ub, row_lb, row_ub
    cdef const double[::1] g, g_terms, g_size, Ax, Ax_terms, Aty, Aty_terms
    cdef double f, cost

    cdef int set_gradient(self, gradient) except -1
    cdef int find_gradient(self, Csr P) except -1
    cdef int set_constraints(self, Scales scales, problem, y) except -1

    cdef inline Constraint constraint(self, Py_ssize_t k) noexcept nogil:
        """The bounds of variable k, or else row k - n."""
        cdef Py_ssize_t i = k - self.x.shape[0]
        if i < 0:
            return Constraint(self.x[k], abs(self.x[k]), self.lb[k], self.ub[k], self.z[k])
        return Constraint(self.Ax[i], self.Ax_terms[i], self.row_lb[i], self.row_ub[i], self.y[i])
