"""Projected Gauss–Seidel."""

cimport cython

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr, Rows, prefetch_entries, rows_of
from ..base.threads cimport IndexSet, part_start, run_tasks, vectorized
from ..base.types cimport flag_t, offset_t
from ..box.point cimport clip

import numpy as np


def relax(Csr A, q, lb, ub, x, int sweeps, int threads=1):
    """Lower ½xᵀAx + qᵀx within the box, in place."""
    check_sizes(A.rows == A.columns == len(q) == len(lb) == len(ub) == len(x))
    cdef Sweep sweep = Sweep(A, q, lb, ub, x, threads)
    with nogil:
        for _ in range(sweeps):
            sweep.run()


@cython.final
cdef class Sweep:
    """Each thread takes a range of rows. Rows coupled to another range are updated afterwards, serially."""

    cdef Csr A
    cdef const double[::1] scale, q, lb, ub
    cdef double[::1] x
    cdef flag_t[::1] deferred
    cdef int parts

    def __init__(self, Csr A, q, lb, ub, x, int threads):
        self.A, self.scale, self.q, self.lb, self.ub, self.x = A, A.scale, q, lb, ub, x
        self.deferred, self.parts = np.zeros(A.rows, np.uint8), IndexSet(A.rows, threads).parts

    cdef void run(self) noexcept nogil:
        cdef Py_ssize_t i
        run_tasks(<void (*)(void*, int) noexcept nogil>sweep_part, <void*>self, self.parts)
        for i in range(self.A.rows if self.parts > 1 else 0):
            if self.deferred[i]:
                self.update(rows_of(self.A), i, self.x[i - 1] if i else 0)

    cdef inline double update(self, Rows A, Py_ssize_t i, double previous) noexcept nogil:
        """Returns x[i], given x[i - 1]. That is added last, so that the sum need not wait for it."""
        cdef offset_t k
        cdef double g = self.q[i], adjacent = 0, weight = 1 / self.scale[i]
        for k in range(A.indptr[i], A.indptr[i + 1]):
            if A.indices[k] == i - 1:
                adjacent = A.data[k] * weight
            else:
                g += A.data[k] * self.x[A.indices[k]]
        self.x[i] = clip((self.x[i] - weight * g) - adjacent * previous, self.lb[i], self.ub[i])
        return self.x[i]


cdef vectorized sweep_part(Sweep sweep, int part) noexcept nogil:
    cdef Rows A = rows_of(sweep.A)
    cdef Py_ssize_t i, lo = part_start(sweep.A.rows, part, sweep.parts)
    cdef Py_ssize_t hi = part_start(sweep.A.rows, part + 1, sweep.parts)
    cdef offset_t first, last
    cdef double previous = 0
    for i in range(lo, hi):
        first, last = A.indptr[i], A.indptr[i + 1] - 1
        prefetch_entries(A, first)
        if first <= last and (A.indices[first] < lo or A.indices[last] >= hi):
            sweep.deferred[i], previous = True, sweep.x[i]
        else:
            previous = sweep.update(A, i, previous)
    return 0
