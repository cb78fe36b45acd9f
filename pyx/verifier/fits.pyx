"""What the verifier needs of a fit: the gradient Aᵀ(Ax - b), and the sizes of its terms."""
# build: reorder sums

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr, row_dot
from ..base.threads cimport vectorized
from ..base.types cimport offset_t
from .blocks cimport Blocks
from .kkt_errors cimport KktErrors
from .optimality cimport find_multipliers
from .point cimport KktPoint
from .products cimport Product, add_transposed
from .scales cimport Scales

import numpy as np


cdef enum:
    PANEL = 128  # rows
    MIN_VECTOR_LENGTH = 16  # of a row that is read alone
cdef double MAX_RANGE = 1e60  # of the columns and the data, whose squares and ratios must not overflow
cdef double MIN_SHARE = 1e-9  # of the gradient's terms that come from the residual, for rounding to be slight
cdef double MIN_IMBALANCE = 1e3  # between the residual's share of the cost's terms and of the gradient's
cdef object zeros = np.zeros
LIGHT_ROW_LIMITS = MIN_SHARE, MIN_IMBALANCE


def gradient_terms(A, const double[::1] x, const double[::1] b, double unit):
    """The rows -Aᵀb, Aᵀr, |A|ᵀ(|A||x| + |b|) and |A|ᵀ|r| for the residual r, each divided by `unit`."""
    sums = zeros((4, len(x)))
    if isinstance(A, Csr):
        add_sparse(A, x, b, unit, sums)
    else:
        add_dense(A, x, b, unit, sums)
    return sums


@cython.final
cdef class FitJudge:
    """The verifier for many fits with one dense matrix, as QPs whose objectives are scaled by their terms."""

    cdef const double[:, :] A
    cdef Csr rows
    cdef KktErrors kkt
    cdef KktPoint point
    cdef double[:, ::1] sums
    cdef double[::1] squares, curvature, units, z, y, products
    cdef double shortest, longest  # of the columns that are not 0

    def __init__(self, matrix, Csr rows, problem=None):
        """Without a problem, which gives the bounds, x ≥ 0."""
        self.A, self.rows = matrix, rows
        cdef Py_ssize_t i, j, n = self.A.shape[1], m = rows.rows
        cdef double[:, ::1] work = zeros((9, n))
        cdef double[::1] row_work = zeros(3 * (n + m) + m)
        cdef KktPoint p = KktPoint.__new__(KktPoint)
        check_sizes(n > 0)
        self.point, self.squares, self.curvature, self.z, self.sums = p, work[0], work[1], work[2], work[5:]
        self.shortest = INFINITY
        for i in range(self.A.shape[0]):
            for j in range(n):
                self.squares[j] += self.A[i, j] * self.A[i, j]
        for j in range(n):
            self.curvature[j], work[4, j] = self.squares[j], INFINITY
            self.longest = max(self.longest, sqrt(self.squares[j]))
            self.shortest = min(self.shortest, sqrt(self.squares[j]) or INFINITY)
        self.kkt = KktErrors(Scales(rows, self.curvature, Blocks(rows, None, matrix)))
        self.units, self.products, self.y = self.kkt.scales.unit.copy(), row_work[m:], row_work[:m]
        p.y, p.z, p.lb, p.ub, p.row_lb, p.row_ub = self.y, self.z, work[3], work[4], self.y[:0], self.y[:0]
        p.q, p.g, p.g_terms, p.g_size = self.sums[0], self.sums[1], self.sums[2], self.sums[3]
        p.Aty, p.Aty_terms = self.products[:n], self.products[n:2 * n]
        p.Ax, p.Ax_terms = self.products[2 * n:2 * n + m], self.products[2 * n + m:2 * (n + m)]
        if problem is not None:
            p.lb, p.ub, p.row_lb, p.row_ub = problem.lb, problem.ub, problem.row_lb, problem.row_ub
        check_sizes(n == len(p.lb) == len(p.ub) and m == len(p.row_lb) == len(p.row_ub))

    def errors(self, const double[:, ::1] B, const double[:, ::1] X, const double[::1] norms):
        """The least `rtol` for each row of X, from a factorization of A, given the norms of its residuals."""
        check_sizes(len(B) == len(X) == len(norms) and self.rows.rows == 0)
        return [self.measure(B[k], X[k], norms[k]) for k in range(len(X))]

    def measure_all(
        self, const double[:, ::1] B, const double[:, ::1] X, const double[::1] norms,
        const double[:, ::1] Y, double[:, ::1] Z,
    ):
        """(errors, optimalities) for solutions of the normal equations. With bounds alone it fills Z.

        An error is infinite where heavy rows may hide light ones, which takes a closer look.
        """
        cdef Py_ssize_t j, k, n = X.shape[1], m = self.rows.rows
        check_sizes(len(B) == len(X) == len(norms) == len(Y) == len(Z) and Y.shape[1] == m)
        check_sizes(n == Z.shape[1] == self.A.shape[1])
        found = zeros((2, len(X)))
        cdef double[:, ::1] out = found
        cdef double unit, terms, sizes
        for k in range(len(X)):
            unit = self.terms(B[k], X[k])
            for j in range(m):
                self.y[j] = Y[k, j] / unit / unit
            for j in range(n):
                self.z[j] = Z[k, j] / unit / unit
            out[0, k] = self.measure(B[k], X[k], norms[k])
            terms = sizes = 0
            for j in range(n):
                terms += self.sums[2, j] * self.units[j]
                sizes += self.sums[3, j] * self.units[j]
                self.sums[1, j] *= unit * unit
                Z[k, j] = Z[k, j] if m else self.z[j] * unit * unit
            if sizes < MIN_SHARE * terms and norms[k] > MIN_IMBALANCE * DBL_EPSILON * unit:
                out[0, k] = INFINITY
            out[1, k] = optimality_of(self.rows, self.point, self.sums[1], Y[k], self.products)
        return found

    cdef double terms(self, const double[::1] b, const double[::1] x) except -1:
        cdef Py_ssize_t i
        cdef double data = 0, fitted = 0
        check_sizes(len(x) == len(self.squares))
        for i in range(len(b)):
            data += b[i] * b[i]
        for i in range(len(x)):
            fitted += x[i] * x[i] * self.squares[i]
        return sqrt(data) + sqrt(fitted) or 1

    cdef double measure(self, const double[::1] b, const double[::1] x, double norm) except -1:
        cdef KktPoint p = self.point
        cdef Py_ssize_t i, j, n = len(x), m = self.rows.rows
        cdef double unit = self.terms(b, x)
        cdef double* Aty = &self.products[0]
        cdef double* Ax = Aty + 2 * n
        p.x, p.cost, self.sums[:, :] = x, 0.5 * (norm / unit) ** 2, 0
        if not 1 / MAX_RANGE < min(unit, self.shortest) <= max(unit, self.longest) < MAX_RANGE:
            return INFINITY
        add_dense(self.A, x, b, unit * unit, self.sums)
        for j in range(n):
            self.curvature[j] = self.squares[j] / unit / unit
        for i in range(n + m):
            self.kkt.scales.unit[i] = self.units[i] * unit
        if m:
            self.products[:] = 0
            add_transposed(self.rows, &self.y[0], Product(Aty, Aty + n, Ax + 2 * m))
            add_transposed(self.kkt.scales.At, &x[0], Product(Ax, Ax + m, Ax + 2 * m))
        else:
            find_multipliers(x, p.g, p.lb, p.ub, NULL, self.z)
        self.kkt.measure_point(p)
        return max(self.kkt.primal, self.kkt.dual, self.kkt.gap)


def fit_optimality(Csr rows, problem, x, const double[::1] g, const double[::1] y):
    """The largest violation of a constraint, or step along the projected gradient in x or in the rows."""
    cdef KktPoint p = KktPoint.__new__(KktPoint)
    p.x, p.lb, p.ub, p.row_lb, p.row_ub = x, problem.lb, problem.ub, problem.row_lb, problem.row_ub
    check_sizes(rows.columns == len(p.x) == len(g) == len(p.lb) == len(p.ub))
    check_sizes(rows.rows == len(y) == len(p.row_lb) == len(p.row_ub))
    return optimality_of(rows, p, g, y, zeros(2 * len(g)))


cdef double optimality_of(
    Csr rows, KktPoint p, const double[::1] g, const double[::1] y, double[::1] scratch
) noexcept:
    cdef Py_ssize_t i, n = len(g)
    cdef double value, inside, step, worst
    scratch[:n] = g
    rows.add_transposed(1, y, scratch)
    worst = find_multipliers(p.x, scratch[:n], p.lb, p.ub, NULL, scratch[n:2 * n])[0]
    for i in range(rows.rows):
        value = row_dot(rows, i, p.x)
        inside = min(max(value, p.row_lb[i]), p.row_ub[i])
        step = min(max(-y[i], inside - p.row_ub[i]), inside - p.row_lb[i])
        worst = max(worst, fabs(value - inside), fabs(step))
    return worst


cdef int add_sparse(
    Csr A, const double[::1] x, const double[::1] b, double unit, double[:, ::1] sums
) except -1:
    cdef Py_ssize_t i
    cdef offset_t k
    cdef double data, residual, terms
    check_sizes(A.rows == len(b) and A.columns == len(x))
    with nogil:
        for i in range(A.rows):
            residual, terms = -b[i], fabs(b[i])
            for k in range(A.indptr[i], A.indptr[i + 1]):
                residual += A.data[k] * x[A.indices[k]]
                terms += fabs(A.data[k] * x[A.indices[k]])
            data, residual, terms = b[i] / unit, residual / unit, terms / unit
            for k in range(A.indptr[i], A.indptr[i + 1]):
                add_entry(A.data[k], data, residual, terms, &sums[0, A.indices[k]], A.columns)
    return 0


cdef int add_dense(
    const double[:, :] A, const double[::1] x, const double[::1] b, double unit, double[:, ::1] sums
) except -1:
    cdef Py_ssize_t i = 0, m = len(b), n = len(x), size = sizeof(double)
    cdef Py_ssize_t down = A.strides[0] // size, across = A.strides[1] // size
    check_sizes(A.shape[0] == m and A.shape[1] == n and A.strides[0] % size == A.strides[1] % size == 0)
    with nogil:
        while i < m and n:
            if across == 1 and n >= MIN_VECTOR_LENGTH:
                add_row(n, &A[i, 0], &x[0], b[i], unit, &sums[0, 0])
                i += 1
            else:
                add_panel(min(m - i, PANEL), n, &A[i, 0], down, across, &x[0], &b[i], unit, &sums[0, 0])
                i += PANEL
    return 0


cdef vectorized add_row(
    Py_ssize_t n, const double* row, const double* x, double b, double unit, double* sums
) noexcept nogil:
    cdef Py_ssize_t j
    cdef double residual = -b, terms = fabs(b)
    for j in range(n):
        residual += row[j] * x[j]
        terms += fabs(row[j] * x[j])
    b, residual, terms = b / unit, residual / unit, terms / unit
    for j in range(n):
        add_entry(row[j], b, residual, terms, sums + j, n)
    return 0


cdef vectorized add_panel(
    Py_ssize_t m, Py_ssize_t n, const double* A, Py_ssize_t down, Py_ssize_t across, const double* x,
    const double* b, double unit, double* sums,
) noexcept nogil:
    """A few rows, column by column."""
    cdef Py_ssize_t i, j, k
    cdef double data[PANEL]
    cdef double residual[PANEL]
    cdef double terms[PANEL]
    cdef double own[4]
    for i in range(m):
        residual[i], terms[i] = -b[i], fabs(b[i])
    for j in range(n):
        for i in range(m if x[j] != 0 else 0):
            residual[i] += A[i * down + j * across] * x[j]
            terms[i] += fabs(A[i * down + j * across] * x[j])
    for i in range(m):
        data[i], residual[i], terms[i] = b[i] / unit, residual[i] / unit, terms[i] / unit
    for j in range(n):
        own[0] = own[1] = own[2] = own[3] = 0
        for i in range(m):
            add_entry(A[i * down + j * across], data[i], residual[i], terms[i], own, 1)
        for k in range(4):
            sums[k * n + j] += own[k]
    return 0


cdef inline void add_entry(
    double entry, double b, double residual, double terms, double* sums, Py_ssize_t n
) noexcept nogil:
    sums[0] -= entry * b
    sums[n] += entry * residual
    sums[2 * n] += fabs(entry) * terms
    sums[3 * n] += fabs(entry * residual)
