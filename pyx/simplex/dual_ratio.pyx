"""The ratio test of the dual simplex method, with bound flipping (Fourer 1994) and Harris's tolerance (1973).

The dual objective rises along the row at first by the leaving variable's infeasibility. That slope falls at
each variable whose reduced cost changes sign, and the variable enters at which it would turn negative.
"""
# build: reorder sums

cimport cython
from libc.math cimport INFINITY, copysign, fabs
from libc.stdlib cimport qsort

from ..base.threads cimport vectorized
from .pool cimport Pool
from .sparse_lists cimport negligible

import numpy as np


cdef double SMALLEST_PIVOT = 1e-9
cdef double MIN_PIVOT_SHARE = 0.1  # of the largest one that was passed; a shorter step is better than less
cdef double DENSE_ROW = 0.15  # from so many terms for each variable, the row is kept dense
cdef double MIN_REACH = 10  # relative to the first breakpoint, up to which candidates are listed at first

cdef enum:
    FREE = 2  # the side of a variable without bounds
    CHUNK = 32  # entries of a dense row that are screened together
    UNSORTED_GROUPS = 20  # of breakpoints, each found by a scan; the rest are then sorted


@cython.final
cdef class RatioTest:
    def __init__(self, Tableau t):
        cdef Pool pool = t.basis.pool
        cdef unsigned char[::1] storage = np.empty((t.basis.size + 1) * sizeof(Candidate), np.uint8)
        self.t, self.storage, self.candidates = t, storage, <Candidate*>&storage[0]
        self.side, self.index = np.zeros(t.basis.size, np.int8), pool.indices(t.basis.size + 1)
        self.sums, self.entry = pool.values(t.basis.size), pool.values(t.basis.size + 1)
        self.reach = MIN_REACH

    cdef void admit(self, index_t j) noexcept nogil:
        """Note the side of a nonbasic variable that is not fixed."""
        self.side[j] = 1 if self.t.x[j] == self.t.lower[j] else -1 if self.t.x[j] == self.t.upper[j] else FREE

    cdef index_t choose(self, double error) noexcept nogil:
        """The entering variable for the loaded row of B⁻¹, or -1 if the dual objective rises for ever."""
        multiply_row(self)
        cdef double sign = copysign(1, error), limit = INFINITY, slope = 0, reach = self.reach
        cdef index_t entering, count
        while True:
            if self.is_dense:
                count = screen_candidates(self, sign, reach, &limit)
            else:
                count, reach = list_candidates(self, sign, &limit), INFINITY
            slope = fabs(error)
            count = discard_distant(self, count, &slope, limit, reach * limit)
            if slope < 0 or not reach * limit < INFINITY:
                break
            reach = INFINITY
        entering = pass_breakpoints(self, count, fabs(error), limit, 0.5 * self.t.dual_tolerance)
        if entering >= 0:
            self.reach = max(MIN_REACH, MIN_REACH * self.step / limit, 0.5 * self.reach)
        return entering

    cdef void move_dual(self, double change) noexcept nogil:
        cdef index_t k
        cdef double* d = &self.t.d[0]
        if self.is_dense:
            subtract_dense(self.t.basis.size, change, &self.side[0], &self.sums[0], d)
            self.is_dense = False
        for k in range(self.count):
            d[self.index[k]] -= change * self.entry[k]


cdef vectorized subtract_dense(
    Py_ssize_t size, double change, const signed char* side, double* row, double* d
) noexcept nogil:
    """It clears the row."""
    cdef Py_ssize_t j
    for j in range(size):
        d[j] -= change * row[j] if (side[j] != 0) & (not negligible(row[j])) else 0.0
        row[j] = 0
    return 0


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
    if self.is_dense:  # no pivot followed
        self.sums[:] = 0
    self.is_dense = terms > DENSE_ROW * size
    if self.is_dense:
        for k in range(self.t.basis.inverse_row.count):
            weight = self.t.basis.inverse_row.value[rows[k]]
            for e in range(start[rows[k]], start[rows[k] + 1]):
                sums[columns[e]] += weight * data[e]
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
    self.t.basis.extra_work += terms + size if self.is_dense else 5 * terms + 3 * count


cdef index_t list_candidates(RatioTest self, double sign, double* limit) noexcept nogil:
    """Those whose reduced costs move toward zero. `limit` becomes the longest step that Harris allows."""
    cdef const double* d = &self.t.d[0]
    cdef const signed char* sides = &self.side[0]
    cdef Candidate* candidates = self.candidates
    cdef index_t j, k, count = 0
    cdef double side, rate, room, longest = INFINITY, tolerance = 0.5 * self.t.dual_tolerance
    for k in range(self.count):
        j, rate = self.index[k], sign * self.entry[k]
        side = side_of(sides[j], rate)
        candidates[count] = Candidate(j, side * rate, side * d[j])
        count += side * rate > SMALLEST_PIVOT
    for k in range(count):
        room = relaxed(candidates[k].room, tolerance)
        if room < longest * candidates[k].rate:
            longest = room / candidates[k].rate
    limit[0] = longest
    return count


cdef vectorized screen_candidates(RatioTest self, double sign, double reach, double* limit) noexcept nogil:
    """The same for a dense row, but it may leave out those that are more than `reach` times as far."""
    cdef const double* d = &self.t.d[0]
    cdef const double* row = &self.sums[0]
    cdef const signed char* sides = &self.side[0]
    cdef Py_ssize_t first, j, last = 0, size = self.t.basis.size
    cdef index_t count = 0
    cdef double side, rate, near, longest = INFINITY, furthest = INFINITY
    cdef double tolerance = 0.5 * self.t.dual_tolerance
    while last < size:
        first, last, near = last, min(last + CHUNK, size), 0
        for j in range(first, last):
            side = side_of(sides[j], sign * row[j])
            rate = side * sign * row[j]
            near += 1.0 if (rate > SMALLEST_PIVOT) & (side * d[j] <= furthest * rate) else 0.0
        for j in range(first, last if near else first):
            side = side_of(sides[j], sign * row[j])
            rate = side * sign * row[j]
            if (rate > SMALLEST_PIVOT) & (side * d[j] <= furthest * rate):
                self.candidates[count] = Candidate(<index_t>j, rate, side * d[j])
                count += 1
                if relaxed(side * d[j], tolerance) < longest * rate:
                    longest = relaxed(side * d[j], tolerance) / rate
                    furthest = reach * longest
    self.t.basis.extra_work += 8 * count
    limit[0] = longest
    return count


cdef inline double side_of(double side, double rate) noexcept nogil:
    return copysign(1, rate) if side == FREE else side


cdef index_t discard_distant(
    RatioTest self, index_t count, double* slope, double limit, double furthest
) noexcept nogil:
    """Keep the candidates within a step that is long enough to use up the slope, or else the furthest."""
    cdef index_t k, kept = 0
    cdef double nearest
    while kept < count and slope[0] >= 0:
        limit, nearest = min(10 * limit, furthest), INFINITY
        self.t.basis.extra_work += 3 * (count - kept)
        for k in range(kept, count):
            if self.candidates[k].room <= limit * self.candidates[k].rate:
                slope[0] -= fall(self, k)
                swap(self.candidates, k, kept)
                kept += 1
            elif self.candidates[k].room < nearest * self.candidates[k].rate:
                nearest = self.candidates[k].room / self.candidates[k].rate
        if not (nearest < INFINITY and limit < furthest):
            break
        limit = max(limit, nearest)
    return kept


cdef index_t pass_breakpoints(
    RatioTest self, index_t count, double slope, double limit, double tolerance
) noexcept nogil:
    """Take the candidates in groups that lie within the tolerance. The largest pivot of a group may enter."""
    cdef index_t first, k = 0, entering = -1, passed = 0, groups = 0
    cdef double following, room, largest = 0
    cdef Candidate best
    while passed < count and slope >= 0:
        first, following, best = passed, INFINITY, Candidate(-1, 0, 0)
        groups += 1
        if groups == UNSORTED_GROUPS:
            qsort(self.candidates + first, count - first, sizeof(Candidate), by_step)
        for k in range(first, count):
            if self.candidates[k].room <= limit * self.candidates[k].rate:
                slope -= fall(self, k)
                best = self.candidates[k] if self.candidates[k].rate > best.rate else best
                swap(self.candidates, k, passed)
                passed += 1
            elif groups >= UNSORTED_GROUPS and self.candidates[k].room > following * self.candidates[k].rate:
                break
            else:
                room = relaxed(self.candidates[k].room, tolerance) * (1 + 1e-15)
                following = min(following, room / self.candidates[k].rate)
        if passed == first:
            break
        largest, limit = max(largest, best.rate), following
        if best.rate >= min(MIN_PIVOT_SHARE * largest, 1.0):
            entering, self.flipped, self.step = best.variable, first, max(best.room / best.rate, 0)
        self.t.basis.extra_work += 3 * (k + 1 - first)
    return entering


cdef int by_step(const void* one, const void* other) noexcept nogil:
    cdef Candidate a = (<const Candidate*>one)[0], b = (<const Candidate*>other)[0]
    cdef double first = a.room / a.rate, second = b.room / b.rate
    return (first > second) - (first < second) or a.variable - b.variable


cdef inline double fall(RatioTest self, index_t k) noexcept nogil:
    """Of the slope, if candidate k goes to its other bound."""
    cdef index_t j = self.candidates[k].variable
    cdef double width = self.t.upper[j] - self.t.lower[j]
    return self.candidates[k].rate * width if width < self.t.widest_flip else INFINITY


cdef inline void swap(Candidate* candidates, index_t one, index_t other) noexcept nogil:
    candidates[one], candidates[other] = candidates[other], candidates[one]


cdef inline double relaxed(double room, double tolerance) noexcept nogil:
    return max(room + tolerance, 0.02 * tolerance) * (1 + 1e-15)
