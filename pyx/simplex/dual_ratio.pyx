"""The ratio test of the dual simplex method, with bound flipping (Fourer 1994) and Harris's tolerance (1973).

The dual objective rises along the row at first by the leaving variable's infeasibility. That slope falls at
each variable whose reduced cost changes sign, and the variable enters at which it would turn negative.
"""

cimport cython
from libc.math cimport INFINITY, copysign, fabs

from .sparse_lists cimport negligible

import numpy as np


cdef double SMALLEST_PIVOT = 1e-9
cdef double MIN_PIVOT_SHARE = 0.1  # of the largest one that was passed; a shorter step is better than less
cdef double DENSE_ROW = 0.15  # from so many terms for each variable, the row's entries are found by a scan

cdef enum:
    FREE = 2  # the side of a variable without bounds


@cython.final
cdef class RatioTest:
    def __init__(self, Tableau t):
        cdef unsigned char[::1] storage = np.empty((t.basis.size + 1) * sizeof(Candidate), np.uint8)
        self.t, self.storage, self.candidates = t, storage, <Candidate*>&storage[0]
        self.side, self.index = np.zeros(t.basis.size, np.int8), np.empty(t.basis.size + 1, np.int32)
        self.sums, self.entry = np.zeros(t.basis.size), np.empty(t.basis.size + 1)

    cdef void admit(self, index_t j) noexcept nogil:
        """Note the side of a nonbasic variable that is not fixed."""
        self.side[j] = 1 if self.t.x[j] == self.t.lower[j] else -1 if self.t.x[j] == self.t.upper[j] else FREE

    cdef index_t choose(self, double error) noexcept nogil:
        """The entering variable for the loaded row of B⁻¹, or -1 if the dual objective rises for ever."""
        multiply_row(self)
        cdef double slope = fabs(error), limit = INFINITY, tolerance = 0.5 * self.t.dual_tolerance
        cdef index_t count = list_candidates(self, copysign(1, error), &limit)
        count = discard_distant(self, count, slope, limit)
        return pass_breakpoints(self, count, slope, limit, tolerance)

    cdef void move_dual(self, double change) noexcept nogil:
        cdef index_t k
        cdef double* d = &self.t.d[0]
        for k in range(self.count):
            d[self.index[k]] -= change * self.entry[k]


cdef void multiply_row(RatioTest self) noexcept nogil:
    cdef const offset_t* start = &self.t.basis.rows.indptr[0]
    cdef const index_t* columns = &self.t.basis.rows.indices[0]
    cdef const double* data = &self.t.basis.rows.data[0]
    cdef const index_t* rows = &self.t.basis.inverse_row.index[0]
    cdef const signed char* side = &self.side[0]
    cdef double* sums = &self.sums[0]
    cdef double* entry = &self.entry[0]
    cdef index_t* index = &self.index[0]
    cdef index_t j, k, touched = 0, count = 0, size = self.t.basis.size
    cdef offset_t e, terms = 0
    cdef double weight, total
    for k in range(self.t.basis.inverse_row.count):
        terms += start[rows[k] + 1] - start[rows[k]]
    if terms > DENSE_ROW * size:
        for k in range(self.t.basis.inverse_row.count):
            weight = self.t.basis.inverse_row.value[rows[k]]
            for e in range(start[rows[k]], start[rows[k] + 1]):
                sums[columns[e]] += weight * data[e]
        for j in range(size):
            index[count], entry[count] = j, sums[j]
            count += (side[j] != 0) & (not negligible(sums[j]))
            sums[j] = 0
    else:
        for k in range(self.t.basis.inverse_row.count):
            weight = self.t.basis.inverse_row.value[rows[k]]
            for e in range(start[rows[k]], start[rows[k] + 1]):
                j = index[touched] = columns[e]
                touched += sums[j] == 0  # one that cancels to 0 is listed again, and is 0 the second time
                sums[j] += weight * data[e]
        for k in range(touched):
            j = index[k]
            total, sums[j] = sums[j], 0
            index[count], entry[count] = j, total
            count += (side[j] != 0) & (not negligible(total))
    self.count = count
    self.t.basis.extra_work += terms + min(terms / DENSE_ROW, <double>size) + 3 * count


cdef index_t list_candidates(RatioTest self, double sign, double* limit) noexcept nogil:
    """Those whose reduced costs move toward zero. `limit` becomes the longest step that Harris allows."""
    cdef const double* d = &self.t.d[0]
    cdef const signed char* sides = &self.side[0]
    cdef Candidate* candidates = self.candidates
    cdef index_t j, k, count = 0
    cdef double side, rate, room, longest = INFINITY, tolerance = 0.5 * self.t.dual_tolerance
    for k in range(self.count):
        j, rate = self.index[k], sign * self.entry[k]
        side = copysign(1, rate) if sides[j] == FREE else sides[j]
        candidates[count] = Candidate(j, side * rate, side * d[j])
        count += side * rate > SMALLEST_PIVOT
    for k in range(count):
        room = relaxed(candidates[k].room, tolerance)
        if room < longest * candidates[k].rate:
            longest = room / candidates[k].rate
    limit[0] = longest
    return count


cdef index_t discard_distant(RatioTest self, index_t count, double slope, double limit) noexcept nogil:
    """Keep the candidates within a step that is long enough to use up the slope."""
    cdef index_t k, kept = 0
    cdef double nearest
    while kept < count and slope >= 0:
        limit, nearest = 10 * limit, INFINITY
        for k in range(kept, count):
            if self.candidates[k].room <= limit * self.candidates[k].rate:
                slope -= fall(self, k)
                swap(self.candidates, k, kept)
                kept += 1
            elif self.candidates[k].room < nearest * self.candidates[k].rate:
                nearest = self.candidates[k].room / self.candidates[k].rate
        if not nearest < INFINITY:
            break
        limit = max(limit, nearest)
    return kept


cdef index_t pass_breakpoints(
    RatioTest self, index_t count, double slope, double limit, double tolerance
) noexcept nogil:
    """Take the candidates in groups that lie within the tolerance. The largest pivot of a group may enter."""
    cdef index_t k, first, entering = -1, passed = 0
    cdef double following, room, largest = 0
    cdef Candidate best
    while passed < count and slope >= 0:
        first, following, best = passed, INFINITY, Candidate(-1, 0, 0)
        for k in range(first, count):
            if self.candidates[k].room <= limit * self.candidates[k].rate:
                slope -= fall(self, k)
                best = self.candidates[k] if self.candidates[k].rate > best.rate else best
                swap(self.candidates, k, passed)
                passed += 1
            else:
                room = relaxed(self.candidates[k].room, tolerance) * (1 + 1e-15)
                following = min(following, room / self.candidates[k].rate)
        if passed == first:
            break
        largest, limit = max(largest, best.rate), following
        if best.rate >= min(MIN_PIVOT_SHARE * largest, 1.0):
            entering, self.flipped, self.step = best.variable, first, max(best.room / best.rate, 0)
        self.t.basis.extra_work += count - first
    return entering


cdef inline double fall(RatioTest self, index_t k) noexcept nogil:
    """Of the slope, if candidate k goes to its other bound."""
    cdef index_t j = self.candidates[k].variable
    cdef double width = self.t.upper[j] - self.t.lower[j]
    return self.candidates[k].rate * width if width < self.t.widest_flip else INFINITY


cdef inline void swap(Candidate* candidates, index_t one, index_t other) noexcept nogil:
    candidates[one], candidates[other] = candidates[other], candidates[one]


cdef inline double relaxed(double room, double tolerance) noexcept nogil:
    return max(room + tolerance, 0.02 * tolerance) * (1 + 1e-15)
