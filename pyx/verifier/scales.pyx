"""The units in which the verifier compares the variables and constraints of one block with each other."""

cimport cython
from libc.math cimport INFINITY, exp, fabs, log, sqrt

from ..base.checks cimport check_sizes
from ..base.types cimport offset_t

import numpy as np


cdef int PASSES = 3  # of geometric scaling
cdef double MAX_RANGE = 1e8  # an entry this far below the largest is probably a rounded zero
cdef object zeros = np.zeros


@cython.final
cdef class Scales:
    """Starts from a unit diagonal of P, and then brings the entries of A to either side of 1."""

    def __init__(self, Csr A, const double[::1] curvature, Blocks blocks):
        cdef Py_ssize_t i, _, n = A.columns, size = n + A.rows
        cdef offset_t k
        check_sizes(len(curvature) == n == blocks.n and len(blocks.following) == size)
        cdef double[::1] memory = zeros(2 * size if A.rows else n)
        cdef double[::1] columns = memory[:n], rows = memory[n:size]
        self.A, self.At = A, A.transposed() if A.rows else None
        self.curvature, self.blocks = curvature, blocks
        self.unit, self.row_sum = memory[:size], memory[size:]
        start_from_curvature(curvature, columns, blocks)
        for _ in range(PASSES if A.rows else 0):
            equilibrate(A, columns, rows)
            equilibrate(self.At, rows, columns)
        for i in range(A.rows):
            rows[i] = 0
            for k in range(A.indptr[i], A.indptr[i + 1]):
                rows[i] += fabs(A.data[k]) * columns[A.indices[k]]
                self.row_sum[n + i] += fabs(A.data[k])
            rows[i] = rows[i] or 1
        for i in range(len(self.row_sum)):
            self.row_sum[i] = self.row_sum[i] or 1


cdef void start_from_curvature(const double[::1] curvature, double[::1] units, Blocks blocks) noexcept nogil:
    """A linear variable gets the mean unit of its block, so that the objective's unit changes nothing."""
    cdef Py_ssize_t block, j, n = units.shape[0], curved, linear = 0
    cdef double logarithms
    for j in range(n):
        units[j] = 1 / sqrt(curvature[j]) if curvature[j] > 0 else 0
        linear += units[j] == 0
    for block in range(blocks.count if linear else 0):
        j, curved, logarithms = blocks.first[block], 0, 0
        while 0 <= j < n:
            if units[j] > 0:
                curved, logarithms = curved + 1, logarithms + log(units[j])
            j = blocks.following[j]
        j = blocks.first[block]
        while 0 <= j < n:
            units[j] = units[j] or (exp(logarithms / curved) if curved else 1)
            j = blocks.following[j]


cdef void equilibrate(Csr A, const double[::1] columns, double[::1] rows) noexcept nogil:
    cdef Py_ssize_t i
    cdef offset_t k
    cdef double low, high, size
    for i in range(A.rows):
        low, high = INFINITY, 0
        for k in range(A.indptr[i], A.indptr[i + 1]):
            size = fabs(A.data[k]) * columns[A.indices[k]]
            if size > 0:
                low, high = min(low, size), max(high, size)
        if high > 0:
            rows[i] = 1 / (high * sqrt(max(low / high, 1 / MAX_RANGE)))
