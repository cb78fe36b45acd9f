"""The primal-dual point of the interior method, and how far it is from optimal.

The problem is: minimize ½xᵀPx + qᵀx with Ax = s and bounds on v = (x, s).
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memset

from ..base.checks cimport check_sizes, require
from ..base.types cimport offset_t

import numpy as np


cdef double TERM_SHARE = 1e-7  # of the terms of the objective, which counts toward its size for rounding
cdef double CURVATURE_SHARE = 1e-4  # likewise of |P||x|, in which a slope along a flat direction is lost
cdef double ALLOWANCE = 5e3  # a Farkas vector may be so much less exact, since it is corrected later
cdef double MAX_SIZE = 1e7  # an x this large is as good a sign of unboundedness as a ray


cdef struct Largest:  # among some residuals
    double absolute, relative


cdef struct Totals:
    Largest primal, dual
    double products, priced_primal, priced_dual  # the parts of the gap
    double linear, quadratic, terms  # qᵀx, xᵀPx, and the size of the terms of the Lagrangian
    double support, imbalance  # what (y, z) proves as a certificate of infeasibility, and its error
    double priced_imbalance  # Σ |that error| |x|
    double drift  # the error of x as a ray
    double x_sum, y_sum, x_largest  # of the sizes of x, and of y and z


@cython.final
cdef class PrimalDual:
    def __init__(self, QpIterate shape):
        cdef Py_ssize_t size = shape.n + shape.m, first = size + shape.m, second = first + shape.n_bounds
        cdef double[::1] memory = np.zeros(second + shape.n_bounds)
        self.v, self.y = memory[:size], memory[size:first]
        self.t, self.z = memory[first:second], memory[second:]

    cdef void assign(self, PrimalDual other) noexcept nogil:
        copy(other.v, self.v)
        copy(other.y, self.y)
        copy(other.t, self.t)
        copy(other.z, self.z)


cdef inline void copy(const double[::1] source, double[::1] target) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(source.shape[0]):
        target[i] = source[i]


@cython.final
cdef class QpIterate:
    """Starts at the v nearest to 0. Errors are relative to the size of their terms plus 1."""

    def __init__(self, Csr K, Csr P, q, const double[::1] lower, const double[::1] upper):
        cdef Py_ssize_t j, side, k = 0
        check_sizes(len(q) == P.rows == P.columns <= K.rows == K.columns == len(lower) == len(upper))
        for j in range(P.rows):
            require(P.indptr[j + 1] - P.indptr[j] <= K.indptr[j + 1] - K.indptr[j], "K must start with P")
        self.K, self.P, self.q = K, P, q
        self.n, self.m = P.rows, K.rows - P.rows
        cdef index_t[::1] owner = np.empty(2 * K.rows, np.int32)
        cdef double[:, ::1] bounds = np.empty((2, 2 * K.rows))
        cdef flag_t[::1] equality = np.empty(self.m, np.uint8)
        for j in range(K.rows):
            if j >= self.n:
                equality[j - self.n] = lower[j] == upper[j]
            for side in range(0 if j >= self.n and lower[j] == upper[j] else 2):
                owner[k], bounds[0, k] = <index_t>j, 1 - 2 * side
                bounds[1, k] = upper[j] if side else lower[j]
                k += fabs(bounds[1, k]) < INFINITY
        self.owner, self.sign, self.bound = owner[:k], bounds[0, :k], bounds[1, :k]
        self.equality, self.n_bounds = equality, <index_t>k
        self.point = PrimalDual(self)
        for j in range(K.rows):
            self.point.v[j] = min(max(lower[j], 0.0), upper[j])
        cdef double[:, ::1] rows = np.zeros((4, K.rows))
        self.dual_residual, self.size, self.xy, self.bound_multipliers = rows[0], rows[1], rows[2], rows[3]
        self.row_residual, self.bound_residual = np.zeros(self.m), np.zeros(self.n_bounds)

    cdef void reset(self) noexcept nogil:
        """Go back to the v nearest to 0, without multipliers."""
        cdef Py_ssize_t j, k
        for j in range(self.n + self.m):
            if j < self.n or not self.equality[j - self.n]:
                self.point.v[j] = 0
        for j in range(self.m):
            self.point.y[j] = 0
        for k in range(self.n_bounds):
            self.point.t[k] = self.point.z[k] = 0
            if self.sign[k] * self.bound[k] > 0:
                self.point.v[self.owner[k]] = self.bound[k]

    def multipliers(self, PrimalDual point):
        """(y, z_box) at a point. That of an inequality comes from its bounds, so its sign is right."""
        check_sizes(len(point.y) == self.m and len(point.z) == self.n_bounds)
        result = np.zeros(self.n + self.m)
        cdef double[::1] z = result
        cdef Py_ssize_t k
        for k in range(self.n_bounds):
            z[self.owner[k]] -= self.sign[k] * point.z[k]
        for k in range(self.m):
            if self.equality[k]:
                z[self.n + k] = point.y[k]
        return result[self.n:], result[:self.n]

    cdef void measure(self) noexcept nogil:
        """Bring the residuals and all that follows from them up to date with the point."""
        cdef Totals totals
        cdef Py_ssize_t j
        memset(&totals, 0, sizeof(Totals))
        for j in range(self.n):
            self.xy[j], self.bound_multipliers[j] = self.point.v[j], 0
        for j in range(self.n, self.n + self.m):
            self.xy[j], self.bound_multipliers[j] = self.point.y[j - self.n], 0
        measure_bounds(self, &totals)
        measure_columns(self, &totals)
        measure_rows(self, &totals)

        self.primal_error, self.primal_norm = totals.primal.relative, totals.primal.absolute
        self.dual_error, self.dual_norm = totals.dual.relative, totals.dual.absolute
        self.objective = totals.linear + 0.5 * totals.quadratic
        self.objective_size = 1 + fabs(self.objective) + TERM_SHARE * totals.terms
        self.priced_primal, self.priced_dual = totals.priced_primal, totals.priced_dual
        self.mu = totals.products / max(self.n_bounds, 1)
        self.complementarity_error = totals.products / self.objective_size
        self.gap_error = (totals.products + totals.priced_primal + totals.priced_dual) / self.objective_size
        self.infeasibility_measure = max(
            totals.support / (totals.imbalance * (1 + totals.x_sum) + 1e-300),
            ALLOWANCE * totals.support / (1 + totals.priced_imbalance),
            -totals.linear / (totals.drift * (1 + totals.y_sum) + 1e-300),
            totals.x_largest / MAX_SIZE,
        )

    cdef double error(self) noexcept nogil:
        if not isfinite(self.gap_error):  # every NaN reaches this sum
            return INFINITY
        return max(self.primal_error, self.dual_error, self.gap_error)


cdef inline void measure_bounds(QpIterate self, Totals* totals) noexcept nogil:
    cdef Py_ssize_t j, k
    cdef double v, t, z, residual
    for k in range(self.n_bounds):
        j = self.owner[k]
        v, t, z = self.point.v[j], self.point.t[k], self.point.z[k]
        residual = self.sign[k] * (v - self.bound[k]) - t
        self.bound_residual[k] = residual
        self.bound_multipliers[j] += self.sign[k] * z
        if residual + t < 0:
            note(&totals.primal, residual, 1 + fabs(v))
        totals.products += t * z
        totals.priced_primal += fabs(residual) * z
        totals.support += self.sign[k] * self.bound[k] * z
        totals.drift, totals.y_sum = max(totals.drift, -self.sign[k] * v), totals.y_sum + z


cdef inline void measure_columns(QpIterate self, Totals* totals) noexcept nogil:
    cdef Py_ssize_t j
    cdef double x, q, size, residual, Px, Px_size
    cdef offset_t middle
    for j in range(self.n):
        middle = self.K.indptr[j] + self.P.indptr[j + 1] - self.P.indptr[j]  # P's part of the row ends there
        x, q, Px = self.xy[j], self.q[j], sized_dot(self, self.K.indptr[j], middle, &Px_size)
        residual = Px + sized_dot(self, middle, self.K.indptr[j + 1], &size) + q - self.bound_multipliers[j]
        self.dual_residual[j] = residual
        self.size[j] = 1 + size + fabs(Px + q) + CURVATURE_SHARE * Px_size
        note(&totals.dual, residual, self.size[j])
        totals.priced_dual += fabs(residual * x)
        totals.linear += q * x
        totals.quadratic += Px * x
        totals.terms += (size + Px_size + fabs(q)) * fabs(x)
        totals.imbalance = max(totals.imbalance, fabs(residual - Px - q))
        totals.priced_imbalance += fabs(residual - Px - q) * fabs(x)
        totals.drift = max(totals.drift, fabs(Px))
        totals.x_sum, totals.x_largest = totals.x_sum + fabs(x), max(totals.x_largest, fabs(x))


cdef inline void measure_rows(QpIterate self, Totals* totals) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double y, s, size, residual, Ax
    for i in range(self.m):
        j = self.n + i
        y, s, Ax = self.xy[j], self.point.v[j], sized_dot(self, self.K.indptr[j], self.K.indptr[j + 1], &size)
        self.row_residual[i], self.size[j] = Ax - s, 1 + size
        note(&totals.primal, Ax - s, self.size[j])
        totals.priced_primal += fabs((Ax - s) * y)
        totals.y_sum += fabs(y)
        if self.equality[i]:
            totals.support -= y * s
            totals.drift = max(totals.drift, fabs(Ax))
        else:
            residual = -y - self.bound_multipliers[j]
            self.dual_residual[j] = residual
            note(&totals.dual, residual, 1 + fabs(y))
            totals.priced_dual += fabs(residual * Ax)
            totals.imbalance = max(totals.imbalance, fabs(residual))
            totals.drift = max(totals.drift, fabs(Ax - s))


cdef inline void note(Largest* largest, double residual, double size) noexcept nogil:
    largest.absolute = max(largest.absolute, fabs(residual))
    if fabs(residual) > largest.relative * size:
        largest.relative = fabs(residual) / size


cdef inline double sized_dot(QpIterate self, offset_t first, offset_t last, double* size) noexcept nogil:
    """These entries of K times (x, y); `size` gets the sum of the sizes of the terms."""
    cdef offset_t k
    cdef double total = 0, sizes = 0, term
    for k in range(first, last):
        term = self.K.data[k] * self.xy[self.K.indices[k]]
        total += term
        sizes += fabs(term)
    size[0] = sizes
    return total
