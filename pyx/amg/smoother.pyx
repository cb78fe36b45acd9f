"""The Gauss–Seidel sweeps of one multigrid level.

Each thread sweeps its own range and sees the others' values from before the sweep, so a given number of
threads always gives the same result.
"""

cimport cython
from libc.string cimport memchr

from ..base.threads cimport BLOCK, BLOCK_BITS, kernel_t, run_tasks

import numpy as np


ctypedef void (*task_t)(void*, int) noexcept nogil


@cython.final
cdef class Smoother:
    """A forward sweep from zero and a backward sweep, on Az = r. No row is live at first."""

    def __init__(self, Csr A, int threads):
        cdef index_t i, n = A.rows
        self.A, self.region = A, IndexSet(n, threads)
        self.live, self.occupied = np.zeros(n, np.uint8), np.zeros(self.region.blocks, np.uint8)
        self.weight, self.u = np.zeros(n), np.zeros(n)
        self.products = np.zeros(threads)
        self.lower_start, self.upper_start = np.zeros(n + 1, np.int64), np.zeros(n + 1, np.int64)
        with nogil:
            self.region.run(<kernel_t>count_entries, <void*>self)
            for i in range(n):
                self.lower_start[i + 1] += self.lower_start[i]
                self.upper_start[i + 1] += self.upper_start[i]
        lower, upper = self.lower_start[n], self.upper_start[n]
        self.lower_index, self.lower = np.zeros(lower, np.int32), np.zeros(lower, np.float32)
        self.upper_index, self.upper = np.zeros(upper, np.int32), np.zeros(upper, np.float32)

    def restrict_to(self, const flag_t[::1] live):
        """For a cycle that is written in Python, as are the two sweeps below. The diagonal is positive."""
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
        self.r, self.z = r, np.zeros(self.A.rows)
        with nogil:
            self.sweep_forward(True)
        return np.asarray(self.z)

    def ascend(self, const double[::1] correction):
        """Add a coarse correction, and return the result of the backward sweep."""
        cdef index_t i
        with nogil:
            for i in range(self.A.rows):
                self.u[i] += correction[i] if self.live[i] else 0
            self.sweep_backward()
        return np.asarray(self.z)

    cdef void load_row(self, index_t i, double diagonal) noexcept nogil:
        """Make row i live, with the values that A now has and a positive diagonal."""
        cdef offset_t m, k = self.A.indptr[i] - self.lower_start[i]
        cdef double weight = 1 / diagonal
        for m in range(self.lower_start[i], self.lower_start[i + 1]):
            self.lower_index[m], self.lower[m] = self.A.indices[k + m], <float>(self.A.data[k + m] * weight)
        k = self.A.indptr[i + 1] - self.upper_start[i + 1]
        for m in range(self.upper_start[i], self.upper_start[i + 1]):
            self.upper_index[m], self.upper[m] = self.A.indices[k + m], <float>(self.A.data[k + m] * weight)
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
    cdef Py_ssize_t i, below, above
    cdef offset_t k
    for i in range(lo, hi):
        below = above = 0
        for k in range(S.A.indptr[i], S.A.indptr[i + 1]):
            below += S.A.indices[k] < i
            above += S.A.indices[k] > i
        S.lower_start[i + 1], S.upper_start[i + 1] = below, above
    return 0


cdef void forward(Smoother S, int part) noexcept nogil:
    cdef Py_ssize_t s, i, first = S.region.first[part]
    cdef offset_t k, end
    cdef double total
    for s in range(first, S.region.first[part + 1]):
        for i in range(S.region.start[s], S.region.stop[s]):
            if S.live[i]:
                k, end, total = S.lower_start[i], S.lower_start[i + 1], S.weight[i] * S.r[i]
                while part > 0 and k < end and S.lower_index[k] < S.region.start[first]:
                    k += 1
                while k < end:
                    total -= S.lower[k] * S.u[S.lower_index[k]]
                    k += 1
                S.u[i] = total


cdef void residual(Smoother S, int part) noexcept nogil:
    """The residual consists of the terms that the forward sweep omitted."""
    cdef Py_ssize_t s, i, first = S.region.first[part]
    cdef offset_t k
    cdef double total
    for s in range(first, S.region.first[part + 1]):
        for i in range(S.region.start[s], S.region.stop[s]):
            if S.live[i]:
                k, total = S.lower_start[i] if part > 0 else 0, 0
                while part > 0 and k < S.lower_start[i + 1] and S.lower_index[k] < S.region.start[first]:
                    total -= S.lower[k] * S.u[S.lower_index[k]]
                    k += 1
                for k in range(S.upper_start[i], S.upper_start[i + 1]):
                    total -= S.upper[k] * S.u[S.upper_index[k]]
                S.z[i] = total / S.weight[i]


cdef void backward(Smoother S, int part) noexcept nogil:
    cdef Py_ssize_t s, i, last = S.region.first[part + 1] - 1
    cdef offset_t k, start
    cdef double total, rz = 0
    cdef bint shared = last + 1 < S.region.spans  # another thread has the rows above
    for s in range(last, S.region.first[part] - 1, -1):
        for i in range(S.region.stop[s] - 1, S.region.start[s] - 1, -1):
            if S.live[i]:
                total = S.weight[i] * S.r[i]
                for k in range(S.lower_start[i], S.lower_start[i + 1]):
                    total -= S.lower[k] * S.u[S.lower_index[k]]
                start, k = S.upper_start[i], S.upper_start[i + 1] - 1
                while shared and k >= start and S.upper_index[k] >= S.region.stop[last]:
                    total -= S.upper[k] * S.u[S.upper_index[k]]
                    k -= 1
                while k >= start:
                    total -= S.upper[k] * S.z[S.upper_index[k]]
                    k -= 1
                S.z[i] = total
                rz += total * S.r[i]
    S.products[part] = rz
