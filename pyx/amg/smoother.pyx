"""The Gauss–Seidel sweeps of one multigrid level.

Each thread sweeps its own range, but defers the rows that are coupled to an earlier range. Those come last,
on one thread. So the sweep is exact Gauss–Seidel in some order, and converges for any definite matrix.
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
        self.deferred, self.deferred_end = np.empty(A.rows, np.int32), np.zeros(threads, np.int32)
        with nogil:
            self.region.run(<kernel_t>count_lower, <void*>self)

    cdef void update_region(self) noexcept nogil:
        """Call after `live` has changed."""
        cdef index_t block, lo
        for block in range(self.region.blocks):
            lo = block << BLOCK_BITS
            self.occupied[block] = memchr(&self.live[lo], 1, min(BLOCK, self.A.rows - lo)) != NULL
        self.region.select(self.occupied, True)

    cdef void sweep_forward(self) noexcept nogil:
        """z = (D + L)⁻¹r, and its residual."""
        cdef int part
        run_tasks(<task_t>forward, <void*>self, self.region.parts)
        for part in range(1, self.region.parts):
            forward_deferred(self, part)

    cdef double sweep_backward(self) noexcept nogil:
        """z += (D + U)⁻¹(r - Az). Returns rᵀz."""
        cdef int part
        cdef double rz = 0
        for part in range(self.region.parts - 1, 0, -1):
            rz += backward_deferred(self, part)
        run_tasks(<task_t>backward, <void*>self, self.region.parts)
        for part in range(self.region.parts):
            rz += self.products[part]
        return rz


cdef int count_lower(Smoother S, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    cdef Rows A = rows_of(S.A)
    cdef Py_ssize_t i
    cdef offset_t k
    for i in range(lo, hi):
        k = A.indptr[i]
        read_ahead(A.indices + k)
        while k < A.indptr[i + 1] and A.indices[k] <= i:
            k += 1
        S.lower[i] = <index_t>(k - A.indptr[i])
    return 0


cdef inline index_t range_start(Smoother S, int part) noexcept nogil:
    """A row with an earlier column is deferred. The list of those rows starts at the same index."""
    return S.region.start[S.region.first[part]] if part and S.region.first[part] < S.region.spans else 0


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
    cdef index_t lo = range_start(S, part), deferred_end = lo
    cdef double latest, a, b
    for s in range(first, S.region.first[part + 1]):
        for i in range(S.region.start[s], S.region.stop[s]):
            if not live[i]:
                continue
            start, end = A.indptr[i], A.indptr[i] + lower[i]
            end -= start < end and A.indices[end - 1] == i
            if lo and start < end and A.indices[start] < lo:
                z[i], S.deferred[deferred_end] = 0, <index_t>i
                deferred_end += 1
                continue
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
    S.deferred_end[part] = deferred_end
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
    cdef index_t lo = range_start(S, part)
    for s in range(last, first - 1, -1):
        latest, pending = 0, &unused
        for i in range(S.region.stop[s] - 1, S.region.start[s] - 1, -1):
            start, end = A.indptr[i], A.indptr[i + 1]
            if not live[i] or lo and start < end and A.indices[start] < lo:
                pending[0], latest, pending = latest, 0, &unused
                continue
            total, z[i], above = r[i], 0, start + lower[i]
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


cdef void forward_deferred(Smoother S, int part) noexcept nogil:
    """A row clears its own residual, so it does no harm to change that of a later one."""
    cdef Rows A = rows_of(S.A)
    cdef double* z = &S.z[0]
    cdef double* residual = &S.residual[0]
    cdef index_t d, i
    cdef offset_t k
    cdef double latest
    for d in range(range_start(S, part), S.deferred_end[part]):
        i = S.deferred[d]
        latest = S.weight[i] * subtract_row(S.r[i], A, A.indptr[i], A.indptr[i + 1], z, FAR_AHEAD)
        for k in range(A.indptr[i], A.indptr[i + 1]):
            residual[A.indices[k]] -= A.data[k] * latest
        z[i], residual[i] = latest, 0


cdef double backward_deferred(Smoother S, int part) noexcept nogil:
    cdef Rows A = rows_of(S.A)
    cdef double* z = &S.z[0]
    cdef index_t d, i
    cdef double rz = 0
    for d in range(S.deferred_end[part] - 1, range_start(S, part) - 1, -1):
        i = S.deferred[d]
        z[i] = 0
        z[i] = S.weight[i] * subtract_row(S.r[i], A, A.indptr[i], A.indptr[i + 1], z, -<Py_ssize_t>FAR_AHEAD)
        rz += z[i] * S.r[i]
    return rz
