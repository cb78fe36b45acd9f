"""The values of the basic variables, and the choice of the one that leaves, by dual steepest edge.

Forrest and Goldfarb (1992). The merit of a position is its squared infeasibility over its weight, which is
the squared norm of its row of B⁻¹. Only a short list of the best is searched (Hall and McKinnon 2005).
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from .pool cimport Pool

import numpy as np


cdef double MIN_WEIGHT = 1e-4
cdef double MIN_GUESS = 0.5  # at a weight, as a share of the true one

cdef enum:
    BINS = 256  # of a histogram of the merits below the best
    BIN_BITS = 49  # of a double that do not count: eight bins to a power of two
    MAX_GROWTH = 8  # of the list, before it is made anew


@cython.final
cdef class RowPricing:
    def __init__(self, Tableau t):
        cdef Pool pool = t.basis.pool
        m = t.basis.m
        self.t, self.stored_weight, self.wanted = t, pool.values(t.basis.size), 20 + <index_t>(sqrt(m) / 2)
        self.stored_weight[:] = 1
        self.value, self.lower, self.upper = pool.values(m), pool.values(m), pool.values(m)
        self.weight, self.squared_error = pool.values(m), pool.values(m)
        self.variable, self.listed = pool.indices(m), pool.indices(m)
        self.is_listed = np.zeros(m, np.uint8)

    cdef void load(self) noexcept nogil:
        """From the tableau."""
        cdef index_t p, j
        self.cutoff = INFINITY
        for p in range(self.t.basis.m):
            self.variable[p] = j = self.t.basis.basic[p]
            self.lower[p], self.upper[p] = self.t.lower[j], self.t.upper[j]
            self.weight[p] = self.stored_weight[j]
            set_value(self, p, self.t.x[j])

    cdef void store(self) noexcept nogil:
        cdef index_t p
        for p in range(self.t.basis.m):
            self.t.x[self.variable[p]], self.stored_weight[self.variable[p]] = self.value[p], self.weight[p]

    cdef index_t choose(self) noexcept nogil:
        """The position with the greatest merit, or -1 if the basis is feasible."""
        cdef index_t best = search_list(self) if self.count <= MAX_GROWTH * self.wanted else -1
        if best < 0:
            make_list(self)
            best = search_list(self)
        return best

    cdef bint confirms(self, index_t p) noexcept nogil:
        """Make the weight of the loaded row of B⁻¹ exact. False if it was chosen for too low a one.

        The weights start as guesses unless the first basis is that of the slacks.
        """
        cdef index_t k
        cdef double entry, norm = 0, guess = self.weight[p]
        for k in range(self.t.basis.inverse_row.count):
            entry = self.t.basis.inverse_row.value[self.t.basis.inverse_row.index[k]]
            norm += entry * entry
        self.weight[p] = max(norm, MIN_WEIGHT)
        return not guess < MIN_GUESS * norm < INFINITY

    cdef double error(self, index_t p) noexcept nogil:
        """Positive above the upper bound, and negative below the lower."""
        return self.value[p] - min(max(self.value[p], self.lower[p]), self.upper[p])

    cdef void subtract(self, SparseVector change) noexcept nogil:
        cdef index_t k, p
        for k in range(change.count):
            p = change.index[k]
            set_value(self, p, self.value[p] - change.value[p])

    cdef void exchange(self, index_t p, index_t j, double move, SparseVector edge) noexcept nogil:
        """Variable j, whose column is loaded, moves and takes position p, once confirmed.

        `edge` is B⁻¹B⁻ᵀeₚ.
        """
        cdef index_t i, k
        cdef double entry, ratio, norm = self.weight[p], inverse = 1 / self.t.basis.column.value[p]
        for k in range(self.t.basis.column.count):
            i = self.t.basis.column.index[k]
            entry = self.t.basis.column.value[i]
            ratio = entry * inverse
            self.weight[i] = max(self.weight[i] + ratio * (ratio * norm - 2 * edge.value[i]), MIN_WEIGHT)
            set_value(self, i, self.value[i] - move * entry)
        self.variable[p], self.lower[p], self.upper[p] = j, self.t.lower[j], self.t.upper[j]
        self.weight[p] = max(norm * inverse * inverse, MIN_WEIGHT)
        set_value(self, p, self.t.x[j] + move)
        self.t.basis.extra_work += 3 * self.t.basis.column.count + self.count


cdef inline void set_value(RowPricing self, index_t p, double value) noexcept nogil:
    cdef double error = max(self.lower[p] - value, value - self.upper[p])
    error = error * error if error > self.t.primal_tolerance else 0
    self.value[p], self.squared_error[p] = value, error
    if error > self.cutoff * self.weight[p] and not self.is_listed[p]:
        self.listed[self.count], self.is_listed[p] = p, True
        self.count += 1


cdef index_t search_list(RowPricing self) noexcept nogil:
    """It drops the positions that have fallen to the cutoff."""
    cdef index_t k, p, best = -1, kept = 0
    cdef double merit = self.cutoff
    for k in range(self.count):
        p = self.listed[k]
        self.is_listed[p] = self.squared_error[p] > self.cutoff * self.weight[p]
        self.listed[kept] = p
        kept += self.is_listed[p]
        if self.squared_error[p] > merit * self.weight[p]:
            best, merit = p, self.squared_error[p] / self.weight[p]
    self.count = kept
    return best


cdef void make_list(RowPricing self) noexcept nogil:
    """Of the best positions. Where very many tie, only some are listed, and the others wait their turn."""
    cdef index_t counts[BINS]
    cdef index_t k, p, found = 0, total = 0, last = 0
    cdef int64_t top = 0, bits
    for k in range(self.count):
        self.is_listed[self.listed[k]] = False
    for p in range(self.t.basis.m):
        self.listed[found] = p
        found += self.squared_error[p] > 0
    for k in range(found):
        top = max(top, merit_bin(self, self.listed[k]))
    memset(counts, 0, sizeof(counts))
    for k in range(found):
        counts[min(top - merit_bin(self, self.listed[k]), <int64_t>BINS - 1)] += 1
    while last < BINS - 1 and total + counts[last] < self.wanted:
        total, last = total + counts[last], last + 1
    bits = max(top - last, 0) << BIN_BITS if last < BINS - 1 else 0
    memcpy(&self.cutoff, &bits, sizeof(double))
    self.cutoff *= 0.999
    cdef index_t stride = 1 + counts[last] // (2 * self.wanted), ties = 0
    self.count = 0
    for k in range(found):
        p = self.listed[k]
        bits = min(top - merit_bin(self, p), <int64_t>BINS - 1)
        ties += bits == last
        if bits < last or (bits == last and ties % stride == 0):
            self.listed[self.count], self.is_listed[p] = p, True
            self.count += 1
    self.t.basis.extra_work += 0.5 * self.t.basis.m + 5 * found


cdef inline int64_t merit_bin(RowPricing self, index_t p) noexcept nogil:
    """The leading bits of the merit, which rise with it."""
    cdef double merit = self.squared_error[p] / self.weight[p]
    cdef int64_t bits = 0
    memcpy(&bits, &merit, sizeof(double))
    return max(bits, 0) >> BIN_BITS
