"""Products with a matrix of many short rows, and the projection onto one row and a box at a time."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr, add_row
from ..base.types cimport index_t, offset_t
from ..box.point cimport clip

import numpy as np


cdef int MAX_STEPS = 100  # of the search for one multiplier
cdef double ROUNDING = 4 * DBL_EPSILON  # of a row's value, relative to its terms


cdef struct Row:
    offset_t length
    const index_t* columns
    const double* entries
    const double* v
    const double* lb
    const double* ub
    const double* weights


@cython.final
cdef class ShortRows:
    cdef readonly Csr A
    cdef readonly object shape, lengths

    def __init__(self, Csr A):
        self.A, self.shape, self.lengths = A, (A.rows, A.columns), np.diff(A.indptr)

    def dot(self, const double[::1] x):
        """(Ax, |A||x|)"""
        cdef Csr A = self.A
        cdef double[::1] values = np.empty(A.rows), terms = np.empty(A.rows)
        cdef double term, total, size
        cdef index_t i
        cdef offset_t k
        check_sizes(len(x) == A.columns)
        with nogil:
            for i in range(A.rows):
                total = size = 0
                for k in range(A.indptr[i], A.indptr[i + 1]):
                    term = A.data[k] * x[A.indices[k]]
                    total, size = total + term, size + fabs(term)
                values[i], terms[i] = total, size
        return np.asarray(values), np.asarray(terms)

    def add_transposed(self, const double[::1] y, double[::1] out):
        """out += Aᵀy. Returns out."""
        cdef index_t i
        check_sizes(len(y) == self.A.rows and len(out) == self.A.columns)
        with nogil:
            for i in range(self.A.rows):
                if y[i] != 0:
                    add_row(self.A, i, y[i], out)
        return np.asarray(out)

    def sweep(
        self,
        box,
        double[::1] v,
        double[::1] y,
        const double[::1] row_lb,
        const double[::1] row_ub,
        double longest=INFINITY,
    ):
        """Hildreth's method: change each yᵢ in turn, by at most `longest`, so that clip(v) meets row i.

        v moves by -DAᵀ times the change, where D holds the weights of the `WeightedBox`. A row that no point
        of the box meets is left as nearly met as the search has come.
        """
        cdef Csr A = self.A
        cdef const double[::1] lb = box.lb, ub = box.ub, weights = box.weights
        check_sizes(len(v) == len(lb) == len(ub) == len(weights) == A.columns)
        check_sizes(len(y) == len(row_lb) == len(row_ub) == A.rows)
        cdef Row row
        cdef index_t i
        cdef offset_t k
        cdef double t
        if not A.nnz:
            return
        row.v, row.lb, row.ub, row.weights = &v[0], &lb[0], &ub[0], &weights[0]
        with nogil:
            for i in range(A.rows):
                row.length = A.indptr[i + 1] - A.indptr[i]
                row.columns, row.entries = &A.indices[0] + A.indptr[i], &A.data[0] + A.indptr[i]
                t = clip(multiplier_change(&row, y[i], row_lb[i], row_ub[i]), -longest, longest)
                y[i] += t
                for k in range(row.length if t != 0 else 0):
                    v[row.columns[k]] -= t * weights[row.columns[k]] * row.entries[k]


cdef inline double multiplier_change(const Row* row, double y, double low, double high) noexcept nogil:
    cdef double terms, value
    if low == high:
        return root(row, low, 0)
    value = value_at(row, -y, &terms)
    if value > high:
        return max(root(row, high, max(0.0, -y)), -y)
    return min(root(row, low, min(0.0, -y)), -y) if value < low else -y


cdef inline double root(const Row* row, double target, double t) noexcept nogil:
    """The value falls piecewise linearly with t. Newton's method finds the target, within a bracket."""
    cdef double terms, excess, following, low = -INFINITY, high = INFINITY
    cdef int _
    for _ in range(MAX_STEPS):
        excess = value_at(row, t, &terms) - target
        if not fabs(excess) > ROUNDING * terms:
            break
        if excess > 0:
            low, following = t, t + newton_step(row, t, 1, excess)
        else:
            high, following = t, t - newton_step(row, t, -1, -excess)
        if following == t or fabs(following) == INFINITY:
            break
        t = following if low < following < high else 0.5 * (low + high)
        if t == low or t == high:
            break
    return t


cdef inline double value_at(const Row* row, double t, double* terms) noexcept nogil:
    cdef double term, total = 0, size = 0
    cdef offset_t k
    cdef index_t j
    for k in range(row.length):
        j = row.columns[k]
        term = row.entries[k] * clip(row.v[j] - t * row.weights[j] * row.entries[k], row.lb[j], row.ub[j])
        total, size = total + term, size + fabs(term)
    terms[0] = size
    return total


cdef inline double newton_step(const Row* row, double t, double sign, double excess) noexcept nogil:
    """Its length in the direction `sign`. If all variables are clipped, it goes on to free one."""
    cdef double speed, position, ahead, behind, rate = 0, nearest = INFINITY
    cdef offset_t k
    cdef index_t j
    for k in range(row.length):
        j = row.columns[k]
        speed = row.weights[j] * row.entries[k]
        position = row.v[j] - t * speed
        ahead, behind = position - row.lb[j], position - row.ub[j]
        if sign * speed < 0:
            ahead, behind = -behind, -ahead
        if behind <= 0:
            rate += speed * row.entries[k] * (ahead > 0)
        elif speed != 0 and rate == 0:
            nearest = min(nearest, (behind + excess / fabs(row.entries[k])) / fabs(speed))
    return excess / rate if rate > 0 else nearest
