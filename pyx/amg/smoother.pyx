"""The Gauss–Seidel sweeps of one multigrid level.

Each thread sweeps its own range and sees the others' values from before the sweep, so a given number of
threads always gives the same result.
"""

cimport cython
from libc.string cimport memchr

from ..base.csr cimport FAR_AHEAD, Rows, prefetch, read_ahead, read_behind, rows_of
from ..base.threads cimport BLOCK, BLOCK_BITS, kernel_t, run_tasks, vectorized
from ..base.types cimport offset_t

import numpy as np


ctypedef void (*task_t)(void*, int) noexcept nogil


@cython.final
cdef class Smoother:
    """A forward sweep from zero and a backward sweep, on Az = r. No row is live at first.

    A is symmetric, and the weights stand for its diagonal.
    """

    def __init__(self, Csr A, int threads):
        A.require_square()
        self.A, self.region, self.r = A, IndexSet(A.rows, threads), None
        self.live, self.occupied = np.zeros(A.rows, np.uint8), np.zeros(self.region.blocks, np.uint8)
        self.lower, self.weight = np.empty(A.rows, np.int32), np.empty(A.rows)
        self.residual, self.products = np.zeros(A.rows), np.zeros(threads)
        with nogil:
            self.bandwidth = <index_t>min(self.region.run(<kernel_t>count_lower, <void*>self)[0], A.rows)

    cdef void update_region(self) noexcept nogil:
        """Call after `live` has changed."""
        cdef index_t block, lo
        for block in range(self.region.blocks):
            lo = block << BLOCK_BITS
            self.occupied[block] = memchr(&self.live[lo], 1, min(BLOCK, self.A.rows - lo)) != NULL
        self.region.select(self.occupied, True)

    cdef void sweep_forward(self) noexcept nogil:
        """z = (D + L)⁻¹r, and its residual."""
        run_tasks(<task_t>forward, <void*>self, self.region.parts)
        if self.region.parts > 1:
            run_tasks(<task_t>add_to_residual, <void*>self, self.region.parts)

    cdef double sweep_backward(self) noexcept nogil:
        """z += (D + U)⁻¹(r - Az). Returns rᵀz."""
        cdef int part
        cdef double rz = 0
        if self.region.parts > 1:
            run_tasks(<task_t>replace_residual, <void*>self, self.region.parts)
        run_tasks(<task_t>backward, <void*>self, self.region.parts)
        for part in range(self.region.parts):
            rz += self.products[part]
        return rz


cdef int count_lower(Smoother S, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    """Also finds each part's bandwidth. Their sum is at least that of A."""
    cdef Rows A = rows_of(S.A)
    cdef Py_ssize_t i, width = 0
    cdef offset_t k, start, end
    for i in range(lo, hi):
        k = start = A.indptr[i]
        end = A.indptr[i + 1]
        read_ahead(A.indices + k)
        while k < end and A.indices[k] <= i:
            k += 1
        S.lower[i] = <index_t>(k - start)
        if start < end:
            width = max(width, i - A.indices[start], A.indices[end - 1] - i)
    sums[0] = max(sums[0], width)
    return 0


cdef inline double subtract_row(
    double total, Rows A, offset_t k, offset_t end, const double* v, Py_ssize_t ahead
) noexcept nogil:
    """`ahead` is the distance of the entries to prefetch, and negative in a backward sweep."""
    cdef double other = 0
    prefetch(A.indices + k, ahead)
    prefetch(A.data + k, ahead)
    if k + 8 <= end:
        while k + 4 <= end:  # two independent sums hide the latency of addition
            total -= A.data[k] * v[A.indices[k]] + A.data[k + 2] * v[A.indices[k + 2]]
            other += A.data[k + 1] * v[A.indices[k + 1]] + A.data[k + 3] * v[A.indices[k + 3]]
            k += 4
            prefetch(A.indices + k, ahead)
            prefetch(A.data + k, ahead)
        total -= other
    while k < end:
        total -= A.data[k] * v[A.indices[k]]
        k += 1
    return total


cdef vectorized forward(Smoother S, int part) noexcept nogil:
    """The residual consists of the terms that the sweep omits. By symmetry, the later rows supply them."""
    cdef Rows A = rows_of(S.A)
    cdef const index_t* lower = &S.lower[0]
    cdef const flag_t* live = &S.live[0]
    cdef const double* weight = &S.weight[0]
    cdef const double* r = &S.r[0]
    cdef double* z = &S.z[0]
    cdef double* residual = &S.residual[0]
    cdef Py_ssize_t s, i, first = S.region.first[part]
    cdef offset_t j, k, start, end
    cdef double latest, a, b
    for s in range(first, S.region.first[part + 1]):
        for i in range(S.region.start[s], S.region.stop[s]):
            if not live[i]:
                continue
            start, end = A.indptr[i], A.indptr[i] + lower[i]
            end -= start < end and A.indices[end - 1] == i
            while part and start < end and A.indices[start] < S.region.start[first]:
                start += 1
            latest = weight[i] * subtract_row(r[i], A, start, end, z, FAR_AHEAD)
            z[i], residual[i] = latest, 0
            while start + 2 <= end:  # both columns are read before either store, which they might wait for
                j, k = A.indices[start], A.indices[start + 1]
                a, b = A.data[start] * latest, A.data[start + 1] * latest
                residual[j] -= a
                residual[k] -= b
                start += 2
            if start < end:
                residual[A.indices[start]] -= A.data[start] * latest
    return 0


cdef vectorized backward(Smoother S, int part) noexcept nogil:
    """A row's result is stored only after the next row's sum, which so need not wait for it."""
    cdef Rows A = rows_of(S.A)
    cdef const index_t* lower = &S.lower[0]
    cdef const flag_t* live = &S.live[0]
    cdef const double* weight = &S.weight[0]
    cdef const double* r = &S.r[0]
    cdef double* z = &S.z[0]
    cdef Py_ssize_t s, i, first = S.region.first[part], last = S.region.first[part + 1] - 1
    cdef offset_t start, end, above
    cdef double total, adjacent, latest, unused, rz = 0
    cdef double* pending
    cdef bint is_shared = S.region.parts > 1
    for s in range(last, first - 1, -1):
        latest, pending = 0, &unused
        for i in range(S.region.stop[s] - 1, S.region.start[s] - 1, -1):
            if not live[i]:
                pending[0], latest, pending = latest, 0, &unused
                continue
            start, end, total, z[i] = A.indptr[i], A.indptr[i + 1], r[i], 0
            above = start + lower[i]
            if is_shared and crosses(A, &start, &end, S.region.start[first], S.region.stop[last]):
                total += S.residual[i]
            read_behind(r + i)
            read_behind(z + i)
            read_behind(weight + i)
            read_behind(A.indptr + i)
            total = subtract_row(total, A, start, end, z, -<Py_ssize_t>FAR_AHEAD)
            adjacent = weight[i] * A.data[above] * <double>(A.indices[above] == i + 1) if above < end else 0
            pending[0] = latest
            latest, pending = weight[i] * total - adjacent * latest, z + i
            rz += latest * r[i]
        pending[0] = latest
    S.products[part] = rz
    return 0


cdef inline bint crosses(Rows A, offset_t* start, offset_t* end, index_t lo, index_t hi) noexcept nogil:
    """Whether a row has columns outside a thread's range. They are cut off its two ends."""
    cdef offset_t length = end[0] - start[0]
    while start[0] < end[0] and A.indices[start[0]] < lo:
        start[0] += 1
    while start[0] < end[0] and A.indices[end[0] - 1] >= hi:
        end[0] -= 1
    return end[0] - start[0] < length


cdef int add_to_residual(Smoother S, int part) noexcept nogil:
    return gather_other_parts(S, part, True)


cdef int replace_residual(Smoother S, int part) noexcept nogil:
    return gather_other_parts(S, part, False)


cdef int gather_other_parts(Smoother S, int part, bint adds) noexcept nogil:
    """The terms of -Az whose columns are in the ranges of other threads."""
    cdef Rows A = rows_of(S.A)
    cdef Py_ssize_t s, i, first = S.region.first[part], last = S.region.first[part + 1] - 1
    cdef offset_t start, end
    cdef double total
    if last < first:
        return 0
    cdef index_t lo = S.region.start[first], hi = S.region.stop[last]
    for s in range(first, last + 1):
        if min(S.region.start[s] - lo, hi - S.region.stop[s]) > S.bandwidth:
            continue
        for i in range(S.region.start[s], S.region.stop[s]):
            start, end = A.indptr[i], A.indptr[i + 1]
            if S.live[i] and crosses(A, &start, &end, lo, hi):
                total = subtract_row(S.residual[i] if adds else 0, A, A.indptr[i], start, &S.z[0], 0)
                S.residual[i] = subtract_row(total, A, end, A.indptr[i + 1], &S.z[0], 0)
    return 0
