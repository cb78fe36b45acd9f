"""The Gauss–Seidel sweeps of one multigrid level.

Each thread sweeps its own range and sees the others' values from before the sweep, so a given number of
threads always gives the same result.
"""

cimport cython
from libc.stdint cimport UINT32_MAX
from libc.string cimport memchr

from ..base.checks cimport check_sizes, require
from ..base.csr cimport FAR_AHEAD as AHEAD
from ..base.csr cimport prefetch, prefetch_entries, read_ahead, read_behind, rows_of
from ..base.threads cimport BLOCK, BLOCK_BITS, kernel_t, run_tasks, vectorized
from ..base.types cimport offset_t

import numpy as np


ctypedef void (*task_t)(void*, int) noexcept nogil


@cython.final
cdef class Smoother:
    """A forward sweep from zero and a backward sweep, on Az = r. No row is live at first."""

    def __init__(self, Csr A, int threads):
        cdef index_t i, n = A.rows
        A.require_square()
        self.A, self.region = A, IndexSet(n, threads)
        self.live, self.occupied = np.zeros(n, np.uint8), np.zeros(self.region.blocks, np.uint8)
        self.weight, self.u = np.zeros(n), np.zeros(n)
        self.products, self.r = np.zeros(threads), None
        if A.nnz // 2 > UINT32_MAX:
            raise MemoryError(f"multigrid cannot hold a matrix with {A.nnz:,} entries")
        if A.nnz > UINT32_MAX:  # each triangle must then hold at most half of them
            A.require_symmetric()
        self.storage = []
        self.lower.rows = <Row*>self.allocate((n + <Py_ssize_t>1) * sizeof(Row))
        self.upper.rows = <Row*>self.allocate((n + <Py_ssize_t>1) * sizeof(Row))
        with nogil:
            self.region.run(<kernel_t>count_entries, <void*>self)
            self.lower.rows[0].start = self.upper.rows[0].start = 0
            for i in range(n):
                self.lower.rows[i + 1].start += self.lower.rows[i].start
                self.upper.rows[i + 1].start += self.upper.rows[i].start
        self.lower.entries = <Entry*>self.allocate(self.lower.rows[n].start * sizeof(Entry))
        self.upper.entries = <Entry*>self.allocate(self.upper.rows[n].start * sizeof(Entry))

    cdef void* allocate(self, Py_ssize_t size) except NULL:
        cdef flag_t[::1] memory = np.empty(size + 1, np.uint8)
        self.storage.append(memory)
        return &memory[0]

    def restrict_to(self, const flag_t[::1] live):
        """For a cycle that is written in Python, as are the two sweeps below. The diagonal is positive."""
        check_sizes(len(live) == self.A.rows)
        cdef const double[::1] diagonal = self.A.scale
        cdef index_t i
        with nogil:
            for i in range(self.A.rows):
                if not live[i]:
                    self.drop_row(i)
                elif not self.live[i]:
                    self.load_row(i, diagonal[i])
            self.update_region()

    def descend(self, const double[::1] r):
        """Returns the residual of the forward sweep."""
        check_sizes(len(r) == self.A.rows)
        self.r, self.z = r, np.zeros(self.A.rows)
        with nogil:
            self.sweep_forward(True)
        return np.asarray(self.z)

    def ascend(self, const double[::1] correction):
        """Add a coarse correction, and return the result of the backward sweep."""
        cdef index_t i
        require(len(self.r) == self.A.rows, "the forward sweep must come first")
        check_sizes(len(correction) == self.A.rows)
        with nogil:
            for i in range(self.A.rows):
                self.u[i] += correction[i] if self.live[i] else 0
            self.sweep_backward()
        return np.asarray(self.z)

    cdef void load_row(self, index_t i, double diagonal) noexcept nogil:
        """Make row i live, with the values that A now has and a positive diagonal."""
        cdef const index_t* indices = rows_of(self.A).indices
        cdef const double* data = rows_of(self.A).data
        cdef offset_t m, first = self.A.indptr[i], last = self.A.indptr[i + 1] - 1
        cdef Triangle lower = self.lower, upper = self.upper
        cdef double weight = 1 / diagonal
        prefetch_entries(rows_of(self.A), first)
        for m in range(lower.rows[i].start, lower.rows[i + 1].start):
            lower.entries[m] = Entry(indices[first], <float>(data[first] * weight))
            first += 1
        for m in range(upper.rows[i].start, upper.rows[i + 1].start):  # from the far end
            upper.entries[m] = Entry(indices[last], <float>(data[last] * weight))
            last -= 1
        lower.rows[i].adjacent = <float>(data[first] * weight) if first <= last and indices[first] < i else 0
        upper.rows[i].adjacent = <float>(data[last] * weight) if first <= last and indices[last] > i else 0
        self.weight[i], self.live[i] = weight, True

    cdef void drop_row(self, index_t i) noexcept nogil:
        if self.live[i]:
            self.weight[i] = self.u[i] = 0
            self.live[i] = False

    cdef void update_region(self) noexcept nogil:
        """Call after rows have been loaded or dropped."""
        cdef index_t block, lo
        for block in range(self.region.blocks):
            lo = block << BLOCK_BITS
            self.occupied[block] = memchr(&self.live[lo], 1, min(BLOCK, self.A.rows - lo)) != NULL
        self.region.select(self.occupied, True)

    cdef void sweep_forward(self, bint with_residual) noexcept nogil:
        """u = (D + L)⁻¹r, and z = r - Au."""
        run_tasks(<task_t>forward, <void*>self, self.region.parts)
        if with_residual:
            run_tasks(<task_t>residual, <void*>self, self.region.parts)

    cdef double sweep_backward(self) noexcept nogil:
        """z = u + (D + U)⁻¹(r - Au). Returns rᵀz."""
        cdef int part
        cdef double rz = 0
        run_tasks(<task_t>backward, <void*>self, self.region.parts)
        for part in range(self.region.parts):
            rz += self.products[part]
        return rz


cdef int count_entries(Smoother S, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    cdef const index_t* indices = rows_of(S.A).indices
    cdef Py_ssize_t i
    cdef offset_t first, last, start, end
    for i in range(lo, hi):
        start, end = S.A.indptr[i], S.A.indptr[i + 1]
        first, last = start, end
        read_ahead(indices + start)
        while first < end and indices[first] < i - 1:
            first += 1
        while last > first and indices[last - 1] > i + 1:
            last -= 1
        S.lower.rows[i + 1].start, S.upper.rows[i + 1].start = first - start, end - last
    return 0


cdef inline double dot(const Entry* entry, const Entry* end, const double* v, int ahead) noexcept nogil:
    """`ahead` is the distance of the entries to prefetch, and negative in a backward sweep."""
    cdef double even = 0, odd = 0
    prefetch(entry, ahead)
    while entry + 3 < end:  # two independent sums hide the latency of addition
        even += entry[0].value * v[entry[0].column] + entry[2].value * v[entry[2].column]
        odd += entry[1].value * v[entry[1].column] + entry[3].value * v[entry[3].column]
        entry += 4
        prefetch(entry, ahead)
    while entry < end:
        even += entry.value * v[entry.column]
        entry += 1
    return even + odd


cdef inline const Entry* row(Triangle T, Py_ssize_t i) noexcept nogil:
    return T.entries + T.rows[i].start


cdef inline const Entry* row_within(Triangle T, Py_ssize_t i, index_t lo, index_t hi) noexcept nogil:
    """The first entry whose column is in the range of this thread. Those of other threads come before it."""
    cdef const Entry* entry = row(T, i)
    while entry < row(T, i + 1) and not lo <= entry.column < hi:
        entry += 1
    return entry


cdef vectorized forward(Smoother S, int part) noexcept nogil:
    cdef Triangle L = S.lower
    cdef const double* weight = &S.weight[0]
    cdef const double* r = &S.r[0]
    cdef double* u = &S.u[0]
    cdef const Entry* entry
    cdef Py_ssize_t s, i, first = S.region.first[part]
    cdef double latest
    for s in range(first, S.region.first[part + 1]):
        latest = u[S.region.start[s] - 1] if s > first else 0
        for i in range(S.region.start[s], S.region.stop[s]):
            if weight[i] == 0:
                latest = 0
                continue
            read_ahead(L.rows + i)
            read_ahead(r + i)
            read_ahead(u + i)
            read_ahead(weight + i)
            entry = row_within(L, i, S.region.start[first], i) if part > 0 else row(L, i)
            latest = (weight[i] * r[i] - dot(entry, row(L, i + 1), u, AHEAD)) - L.rows[i].adjacent * latest
            u[i] = latest
    return 0


cdef vectorized residual(Smoother S, int part) noexcept nogil:
    """The residual consists of the terms that the forward sweep omitted."""
    cdef Triangle L = S.lower, U = S.upper
    cdef const double* weight = &S.weight[0]
    cdef const double* u = &S.u[0]
    cdef double* z = &S.z[0]
    cdef Py_ssize_t s, i, first = S.region.first[part], last_row = S.A.rows - 1
    cdef double total
    for s in range(first, S.region.first[part + 1]):
        for i in range(S.region.start[s], S.region.stop[s]):
            if weight[i] != 0:
                read_ahead(U.rows + i)
                read_ahead(z + i)
                read_ahead(weight + i)
                total = dot(row(U, i), row(U, i + 1), u, AHEAD) + U.rows[i].adjacent * u[min(i + 1, last_row)]
                if part > 0:
                    total += dot(row(L, i), row_within(L, i, S.region.start[first], i), u, AHEAD)
                    total += L.rows[i].adjacent * u[i - 1] if i == S.region.start[first] else 0
                z[i] = -total / weight[i]
    return 0


cdef vectorized backward(Smoother S, int part) noexcept nogil:
    cdef Triangle L = S.lower, U = S.upper
    cdef const double* weight = &S.weight[0]
    cdef const double* r = &S.r[0]
    cdef const double* u = &S.u[0]
    cdef double* z = &S.z[0]
    cdef const Entry* entry
    cdef Py_ssize_t s, i, stop, last = S.region.first[part + 1] - 1
    cdef double total, latest, rz = 0
    cdef bint shared = last + 1 < S.region.spans  # another thread has the rows above
    for s in range(last, S.region.first[part] - 1, -1):
        stop = S.region.stop[s]
        latest = z[stop] if s < last else u[stop] if shared else 0
        for i in range(stop - 1, S.region.start[s] - 1, -1):
            if weight[i] == 0:
                latest = 0
                continue
            read_behind(L.rows + i)
            read_behind(U.rows + i)
            read_behind(r + i)
            read_behind(z + i)
            read_behind(weight + i)
            total = weight[i] * r[i] - dot(row(L, i), row(L, i + 1), u, -AHEAD)
            total -= L.rows[i].adjacent * u[max(i - 1, 0)]
            entry = row(U, i)
            if shared:
                entry = row_within(U, i, i, S.region.stop[last])
                total -= dot(row(U, i), entry, u, -AHEAD)
            latest = (total - dot(entry, row(U, i + 1), z, -AHEAD)) - U.rows[i].adjacent * latest
            z[i] = latest
            rz += latest * r[i]
    S.products[part] = rz
    return 0
