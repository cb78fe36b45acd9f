"""The rule that turns measurements into "solved", and the whole verifier in a form for compiled loops."""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from ..base.checks cimport check_sizes
from .farkas cimport measure_conflict
from .optimality cimport find_multipliers
from .products cimport Product, add_symmetric, add_transposed, value_of

import numpy as np


cdef double MAX_BLUR = 1e-3  # beyond this, rounding hides the objective
cdef object empty = np.empty


def tolerance_error(tolerance, double relative, double blur, double optimality):
    return error_of(rule_of(tolerance), relative, blur, optimality)


cdef Rule rule_of(tolerance) except *:
    rtol, tol, is_absolute = tolerance
    return Rule(rtol, INFINITY if tol is None else tol, is_absolute)


cdef double error_of(Rule rule, double relative, double blur, double optimality) noexcept nogil:
    """Relative to the tolerance. Up to 1 the point is a solution."""
    if blur > MAX_BLUR:
        return INFINITY
    if rule.is_absolute:
        return 0 if optimality <= rule.tol else INFINITY
    cdef double error = relative and relative / rule.rtol
    return error if rule.tol == INFINITY or optimality == 0 else max(error, optimality / rule.tol)


@cython.final
cdef class Judge:
    """It judges points for any vectors with one P and A, without the GIL and without allocating."""

    def __init__(self, KktErrors kkt, P):
        """P is a `Csr` or a dense array."""
        cdef Py_ssize_t n = kkt.scales.A.columns, m = kkt.scales.A.rows, size = n + m
        if isinstance(P, Csr):
            self.sparse_P = P
            check_sizes(0 < self.sparse_P.rows == self.sparse_P.columns == n)
        else:
            self.dense_P = P
            check_sizes(0 < self.dense_P.shape[0] == self.dense_P.shape[1] == n)
        cdef double[::1] given = empty(3 * size + 2 * n), found = empty(5 * n + 3 * m)
        cdef KktPoint p = KktPoint.__new__(KktPoint)
        self.kkt, self.point, self.n, self.m = kkt, p, n, m
        self.lower, self.upper, self.multipliers = &given[0], &given[size], &given[2 * size]
        self.q, self.x, self.products = &given[3 * size], &given[3 * size + n], &found[0]
        p.lb, p.row_lb = given[:n], given[n:size]
        p.ub, p.row_ub = given[size:size + n], given[size + n:2 * size]
        self.z, p.y = given[2 * size:2 * size + n], given[2 * size + n:3 * size]
        p.z, p.q, p.x = self.z, given[3 * size:3 * size + n], given[3 * size + n:]
        p.g, p.g_terms, p.Aty, p.Aty_terms = found[:n], found[n:2 * n], found[2 * n:3 * n], found[3 * n:4 * n]
        p.g_size, p.Ax, p.Ax_terms = p.g, found[4 * n:4 * n + m], found[4 * n + m:4 * n + 2 * m]

    cdef bint accepts(self, Rule rule) except -1 nogil:
        """Whether x is a solution beyond doubt. With bounds alone, the gradient gives the multipliers."""
        cdef Py_ssize_t n = self.n, m = self.m
        cdef double* g = self.products
        cdef double* Aty = g + 2 * n
        cdef double* Ax = g + 4 * n
        cdef double* errors = Ax + 2 * m
        memcpy(g, self.q, n * sizeof(double))
        if self.sparse_P is None:
            add_symmetric(self.dense_P, self.x, Product(g, g + n, errors))
        else:
            add_transposed(self.sparse_P, self.x, Product(g, g + n, errors))
        self.f = self.point.f = value_of(self.point.x, self.point.g, self.point.q)
        if m:
            memset(Aty, 0, (2 * n + m) * sizeof(double))
            add_transposed(self.kkt.scales.A, self.multipliers + n, Product(Aty, Aty + n, errors))
            add_transposed(self.kkt.scales.At, self.x, Product(Ax, Ax + m, errors))
        else:
            self.optimality = find_multipliers(
                self.point.x, self.point.g, self.point.lb, self.point.ub, NULL, self.z
            )[0]
        self.kkt.measure_point(self.point)
        if m:
            self.optimality = self.kkt.residual
        cdef double relative = max(self.kkt.primal, self.kkt.dual, self.kkt.gap)
        cdef double doubt = max(self.kkt.drift, self.kkt.hidden_violation, self.kkt.hidden_slope)
        return error_of(rule, relative, self.kkt.blur, self.optimality) <= 1 and doubt <= rule.rtol

    cdef bint is_exact(self) noexcept nogil:
        """Whether rounding explains all the errors of the last point."""
        return not (self.kkt.primal or self.kkt.dual or self.kkt.gap) and self.kkt.above_rounding <= 1

    cdef Conflict conflict(self) noexcept nogil:
        """That which the rows' multipliers prove."""
        return measure_conflict(
            self.kkt.scales, self.lower, self.upper, self.multipliers + self.n, self.x, self.products
        )
