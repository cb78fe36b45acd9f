"""Updates the LDLᵀ factor of a definite matrix when a few entries of its diagonal change.

A new pivot rescales its own column, and changes the rest of the matrix by a term of rank one. Method C1 of
Gill, Golub, Murray and Saunders (1974) takes that in, along one path up the elimination tree (Davis and
Hager 1999, "Modifying a sparse Cholesky factorization").
"""

cimport cython

from ..base.checks cimport check_sizes
from ..base.threads cimport vectorized
from ..base.types cimport offset_t
from .symbolic cimport Panel, Supernodes, panel

import numpy as np


cdef double MAX_SHRINKING = 1e6  # of an ancestor's pivot; more would cancel too many of its digits
# Costs, in the time that a solve takes for an entry of the factor (measured).
cdef double UPDATE_COST = 0.4  # of an entry on a path
cdef double PATH_OVERHEAD = 40  # in such entries
cdef double ENTRY_COST = 2  # of an entry in a factorization
cdef double MULTIPLICATION_COST = 0.07  # and of a multiplication


@cython.final
cdef class Updates:
    def __init__(self, Ldl ldl):
        cdef Supernodes pattern = ldl.pattern
        cdef double[:, ::1] vectors = np.zeros((3, pattern.size + 1))
        cdef index_t s, c, k
        cdef Panel p
        self.ldl, self.diagonal, self.paths, self.w = ldl, vectors[0], vectors[1], vectors[2]
        self.factor_cost = ENTRY_COST + MULTIPLICATION_COST * pattern.flops / (pattern.entries + 1)
        for s in range(pattern.count - 1, -1, -1):
            p = panel(pattern, s)
            for c in range(p.width - 1, -1, -1):
                self.paths[p.first + c] = p.height - c + self.paths[parent_in_panel(pattern, p, c)]
        for k in range(pattern.singles - 1, -1, -1):
            self.paths[k] = pattern.column_start[k + 1] - pattern.column_start[k] + 1
            self.paths[k] += self.paths[parent_of_single(pattern, k)]

    def change_to(self, const double[::1] diagonal, Monitor monitor):
        check_sizes(len(diagonal) == self.ldl.size)
        return self.update(diagonal, monitor)

    cdef double cost(self, const double[::1] old, const double[::1] new) noexcept nogil:
        """Of the updates for the variables in which these differ."""
        cdef index_t j
        cdef double entries = 0
        for j in range(self.ldl.size):
            if old[j] != new[j]:
                entries += PATH_OVERHEAD + self.paths[self.ldl.pattern.rank[j]]
        return UPDATE_COST * entries / (self.ldl.pattern.entries + 1)

    cdef bint factor(self, const double[::1] diagonal, Monitor monitor) except -1 nogil:
        """Anew. False if the monitor stops it."""
        self.diagonal[:self.ldl.size] = diagonal
        self.spent += self.factor_cost
        return self.ldl.factor(diagonal, monitor)

    cdef bint update(self, const double[::1] diagonal, Monitor monitor) except -1 nogil:
        """The same from the last factor, unless that would cost more or lose accuracy."""
        cdef double cost = self.cost(self.diagonal, diagonal)
        cdef index_t j
        cdef int rises
        if not (self.spent and cost < self.factor_cost):
            return self.factor(diagonal, monitor)
        self.spent += cost
        for rises in range(1, -1, -1):  # the rises first, so that the matrix stays as definite as it can
            for j in range(self.ldl.size):
                if diagonal[j] != self.diagonal[j] and (diagonal[j] > self.diagonal[j]) == rises:
                    if monitor.interrupted() or not change_pivot(self, self.ldl.pattern.rank[j], diagonal[j]):
                        self.w[:] = 0
                        return self.factor(diagonal, monitor)
                    self.diagonal[j] = diagonal[j]
        return True


cdef inline index_t parent_of_single(Supernodes pattern, index_t k) noexcept nogil:
    """That of a root is the size."""
    cdef offset_t start = pattern.column_start[k]
    return pattern.column_rows[start] if start < pattern.column_start[k + 1] else pattern.size


cdef inline index_t parent_in_panel(Supernodes pattern, Panel p, index_t c) noexcept nogil:
    return pattern.rows[p.rows + c + 1] if c + 1 < p.height else pattern.size


cdef bint change_pivot(Updates self, index_t k, double shift) noexcept nogil:
    """False if the factor is spoilt."""
    cdef double old = self.ldl.d[k], new = self.ldl.unshifted[k] + shift
    cdef offset_t e
    cdef double* column
    cdef Panel p
    cdef index_t r
    if not new > 0:
        return False
    self.ldl.d[k], self.weight = new, 1 / old - 1 / new
    if k < self.ldl.pattern.singles:
        for e in range(self.ldl.pattern.column_start[k], self.ldl.pattern.column_start[k + 1]):
            self.w[self.ldl.pattern.column_rows[e]] = self.ldl.column_values[e]
        self.ldl.inverse_d[k], k = 1 / new, parent_of_single(self.ldl.pattern, k)
    else:
        p = panel(self.ldl.pattern, self.ldl.pattern.owner[k])
        column = &self.ldl.L[p.entries + <offset_t>(k - p.first) * p.height]
        for r in range(k - p.first + 1, p.height):
            self.w[self.ldl.pattern.rows[p.rows + r]] = old * column[r]
            column[r] *= old / new
        k = parent_in_panel(self.ldl.pattern, p, k - p.first)
    while 0 <= k < self.ldl.pattern.size:
        k = update_single(self, k) if k < self.ldl.pattern.singles else update_panel(self, k)
    return k >= 0


cdef inline bint update_pivot(Updates self, index_t k, double entry) noexcept nogil:
    """Take in the entry of w. False if the pivot shrinks too much."""
    cdef double old = self.ldl.d[k], change = self.weight * entry * entry
    self.ldl.d[k], self.ldl.unshifted[k] = old + change, self.ldl.unshifted[k] + change
    self.weight *= old / (old + change)
    return MAX_SHRINKING * (old + change) > old


cdef inline index_t update_single(Updates self, index_t k) noexcept nogil:
    """Returns the next pivot on the path, or -1. A single column is stored times its pivot."""
    cdef double* values = &self.ldl.column_values[0]
    cdef double entry = self.w[k], gain = self.weight * entry, share = entry * self.ldl.inverse_d[k]
    cdef offset_t e
    cdef index_t i
    if not update_pivot(self, k, entry):
        return -1
    self.w[k], self.ldl.inverse_d[k] = 0, 1 / self.ldl.d[k]
    for e in range(self.ldl.pattern.column_start[k], self.ldl.pattern.column_start[k + 1]):
        i = self.ldl.pattern.column_rows[e]
        self.w[i], values[e] = self.w[i] - share * values[e], values[e] + gain * self.w[i]
    return parent_of_single(self.ldl.pattern, k)


cdef vectorized update_panel(Updates self, index_t k) noexcept nogil:
    """From pivot k to the end of its panel. Returns the next pivot on the path, or -1."""
    cdef Panel p = panel(self.ldl.pattern, self.ldl.pattern.owner[k])
    cdef const index_t* rows = &self.ldl.pattern.rows[p.rows]
    cdef double* w = &self.ldl.gathered[0]
    cdef double* column
    cdef double entry, gain
    cdef Py_ssize_t c, r
    for r in range(k - p.first, p.height):
        w[r], self.w[rows[r]] = self.w[rows[r]], 0
    for c in range(k - p.first, p.width):
        column, entry, gain = self.ldl.parts.L + p.entries + c * p.height, w[c], self.weight * w[c]
        if not update_pivot(self, <index_t>(p.first + c), entry):
            return -1
        gain /= self.ldl.d[p.first + c]
        for r in range(c + 1, p.height):
            w[r] -= entry * column[r]
            column[r] += gain * w[r]
    for r in range(p.width, p.height):
        self.w[rows[r]] = w[r]
    return parent_in_panel(self.ldl.pattern, p, p.width - 1)
