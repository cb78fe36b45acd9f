"""A primal-dual point, with the problem's vectors and the products that the KKT conditions need."""

cimport cython

from ..base.checks cimport check_sizes
from .products cimport multiply_accurately, value_of

import numpy as np

from .products import accurate_product


cdef object empty = np.empty


@cython.final
cdef class KktPoint:
    def __init__(self, problem, x):
        self.q, self.lb, self.ub, self.x = problem.q, problem.lb, problem.ub, x
        self.y = self.x[:0]
        check_sizes(len(self.x) == len(self.q) == len(self.lb) == len(self.ub))

    cdef int set_gradient(self, gradient) except -1:
        self.f, self.g, self.g_terms, self.g_size, self.cost = gradient
        return check_sizes(len(self.x) == len(self.g) == len(self.g_terms) == len(self.g_size))

    cdef int find_gradient(self, Csr P) except -1:
        check_sizes(P.rows == P.columns == len(self.x))
        cdef double[::1] g = empty(P.rows), terms = empty(P.rows)  # apart, so that they fit freed vectors
        with nogil:
            multiply_accurately(P, self.x, self.q, g, terms)
            self.f = value_of(self.x, g, self.q)
        self.g, self.g_terms, self.g_size = g, terms, g
        return 0

    cdef int set_constraints(self, Scales scales, problem, y) except -1:
        self.y, self.row_lb, self.row_ub = y, problem.row_lb, problem.row_ub
        check_sizes(scales.A.rows == len(self.y) == len(self.row_lb) == len(self.row_ub))
        self.Ax, self.Ax_terms = accurate_product(scales.A, self.x)
        self.Aty, self.Aty_terms = accurate_product(scales.At, y)
        return 0
