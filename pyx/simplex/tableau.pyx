"""A primal and a dual point with a basis, and the moves that pushes and simplex pivots share."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from ..base.checks cimport check_sizes

import numpy as np


cdef double SMALLEST_PIVOT = 1e-9


@cython.final
cdef class Tableau:
    """For min cᵀx with M x = 0 and lower ≤ x ≤ upper. It takes over x and d = c - Mᵀπ."""

    def __init__(self, Basis basis, lower, upper, x, d, primal_tolerance, dual_tolerance):
        check_sizes(basis.size == len(x) == len(d))
        self.basis, self.x, self.d = basis, x, d
        self.lower, self.upper = basis.pool.values(basis.size), basis.pool.values(basis.size)
        self.set_bounds(lower, upper)
        self.primal_tolerance, self.dual_tolerance = primal_tolerance, dual_tolerance
        self.widest_flip = primal_tolerance / (10 * DBL_EPSILON)

    @property
    def point(self):
        return np.asarray(self.x), np.asarray(self.d)

    def set_bounds(self, const double[:] lower, const double[:] upper):
        check_sizes(self.basis.size == len(lower) == len(upper))
        self.lower[:], self.upper[:] = lower, upper

    cdef double random(self) noexcept nogil:
        """Between 1 and 2, and the same sequence in every solve."""
        self.seed = self.seed * 6364136223846793005ULL + 1442695040888963407ULL
        return 1 + (self.seed >> 40) / 16777216.0

    cdef index_t primal_ratio_test(self, double sign, double longest) noexcept nogil:
        """The position that stops a move of the loaded column's variable, or -1 if it can go `longest`.

        Harris's two passes: the largest pivot among those that block within the tolerance.
        """
        cdef index_t k, p, best = -1
        cdef double rate, room, limit = longest, pivot = SMALLEST_PIVOT
        for k in range(self.basis.column.count):
            p = self.basis.column.index[k]
            rate = sign * self.basis.column.value[p]
            if fabs(rate) > SMALLEST_PIVOT:
                room = relaxed(primal_room(self, self.basis.basic[p], rate), self.primal_tolerance)
                if room < limit * fabs(rate):
                    limit = room / fabs(rate)
        self.step = longest
        if limit == longest:
            return -1
        for k in range(self.basis.column.count):
            p = self.basis.column.index[k]
            rate = sign * self.basis.column.value[p]
            if fabs(rate) > pivot:
                room = primal_room(self, self.basis.basic[p], rate) / fabs(rate)
                if room <= limit:
                    best, pivot, self.step = p, fabs(rate), max(room, 0)
        return best

    cdef index_t dual_ratio_test(self, double sign, double longest) noexcept nogil:
        """The variable that stops a move of d along the loaded row, or -1 if it can go `longest`."""
        cdef index_t k, j, best = -1
        cdef double rate, room, limit = longest, pivot = SMALLEST_PIVOT
        for k in range(self.basis.row.count):
            j = self.basis.row.index[k]
            rate = sign * self.basis.row.value[j]
            if fabs(rate) > SMALLEST_PIVOT and has_dual_limit(self, j, rate):
                room = relaxed(self.d[j] if rate > 0 else -self.d[j], self.dual_tolerance)
                if room < limit * fabs(rate):
                    limit = room / fabs(rate)
        self.step = longest
        if limit == longest:
            return -1
        for k in range(self.basis.row.count):
            j = self.basis.row.index[k]
            rate = sign * self.basis.row.value[j]
            if fabs(rate) > pivot and has_dual_limit(self, j, rate) and self.d[j] / rate <= limit:
                best, pivot, self.step = j, fabs(rate), max(self.d[j] / rate, 0)
        return best

    cdef void move_primal(self, index_t j, double change) noexcept nogil:
        """xⱼ += change, and the basic variables follow the loaded column."""
        cdef index_t k, p
        self.x[j] += change
        for k in range(self.basis.column.count):
            p = self.basis.column.index[k]
            self.x[self.basis.basic[p]] -= change * self.basis.column.value[p]

    cdef void move_dual(self, index_t p, double change) noexcept nogil:
        """d -= change * (row p of B⁻¹M), which is loaded."""
        cdef index_t k, j
        self.d[self.basis.basic[p]] -= change
        for k in range(self.basis.row.count):
            j = self.basis.row.index[k]
            self.d[j] -= change * self.basis.row.value[j]

    cdef int pivot(self, index_t p, index_t j) except -1 nogil:
        self.d[j] = 0
        self.pivots += 1
        return self.basis.exchange(p, j)


cdef inline double primal_room(Tableau t, index_t j, double rate) noexcept nogil:
    """The distance to the bound that xⱼ meets as it falls at `rate`."""
    return t.x[j] - t.lower[j] if rate > 0 else t.upper[j] - t.x[j]


cdef inline bint has_dual_limit(Tableau t, index_t j, double rate) noexcept nogil:
    """Whether dⱼ, falling at `rate`, must stop at zero."""
    return t.x[j] < t.upper[j] if rate > 0 else t.x[j] > t.lower[j]


cdef inline double relaxed(double room, double tolerance) noexcept nogil:
    """Room with the tolerance added. What has used that up gets a little more, to leave a choice."""
    return max(room + 0.5 * tolerance, 0.01 * tolerance)
