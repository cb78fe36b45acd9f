"""The scales that make the verifier's tests independent of the units of the variables and constraints."""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport INFINITY, exp, fabs, log, sqrt

from ..base.checks cimport check_sizes
from ..base.types cimport offset_t

import operator

import numpy as np


cdef int PASSES = 3  # of geometric scaling
cdef double MAX_RANGE = 1e8  # an entry this far below the largest is probably a rounded zero
cdef Py_ssize_t MAX_SAMPLE = 256
cdef object zeros = np.zeros


@cython.final
cdef class Scales:
    """Starts from a unit diagonal of P, and then brings the entries of A to either side of 1."""

    def __init__(self, Csr A, const double[::1] curvature, partition=None):
        cdef Py_ssize_t i, _
        cdef offset_t k
        cdef double total, shortest = INFINITY
        cdef double[::1] memory = zeros(A.columns + 2 * <Py_ssize_t>A.rows)
        check_sizes(len(curvature) == A.columns)
        self.A, self.At, self.curvature = A, A.transposed() if A.rows else None, curvature
        self.reducer = Reducer(partition)
        self.variable, memory = memory[:A.columns], memory[A.columns:]
        self.constraint, self.plain_constraint = memory[:A.rows], memory[A.rows:]
        self.constraint[:] = 1
        start_from_curvature(curvature, self.variable, self.reducer)
        for _ in range(PASSES if A.rows else 0):
            equilibrate(A, self.variable, self.constraint)
            equilibrate(self.At, self.constraint, self.variable)
        for i in range(A.rows):
            total = 0
            for k in range(A.indptr[i], A.indptr[i + 1]):
                total += fabs(A.data[k]) * self.variable[A.indices[k]]
                self.plain_constraint[i] += fabs(A.data[k])
            self.constraint[i], shortest = total, min(shortest, total or INFINITY)
        for i in range(A.rows):
            self.constraint[i] = self.constraint[i] or (shortest if shortest < INFINITY else 1)


cdef int start_from_curvature(const double[::1] curvature, double[::1] scales, Reducer reducer) except -1:
    """A linear variable gets the mean scale of the others, so that the objective's unit changes nothing."""
    cdef Py_ssize_t j
    cdef double linear = 0, curved, mean = 0
    for j in range(scales.shape[0]):
        scales[j] = 1 / sqrt(curvature[j]) if curvature[j] > 0 else 0
        linear += scales[j] == 0
    curved = scales.shape[0] - linear
    reducer.total(&linear)
    if linear == 0:
        return 0
    reducer.total(&curved)
    for j in range(scales.shape[0]):
        if scales[j] > 0:
            mean += log(scales[j]) / curved
    reducer.total(&mean)
    mean = exp(mean)
    for j in range(scales.shape[0]):
        scales[j] = scales[j] or mean
    return 0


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


@cython.final
@cython.no_gc
cdef class Sample:
    """An evenly spaced sample, of bounded size, from a stream of positive numbers."""

    def __cinit__(self, Scales scales):
        """A rank keeps its whole stream, since it cannot yet tell which places the sample will take."""
        cdef Py_ssize_t stream = scales.A.columns + <Py_ssize_t>scales.A.rows
        self.partition = scales.reducer.partition
        self.capacity = min(stream + 1, MAX_SAMPLE) if self.partition is None else stream + MAX_SAMPLE
        self.values = <double*>PyMem_Malloc(self.capacity * sizeof(double))  # an array is slower to make
        if self.values == NULL:
            raise MemoryError

    def __dealloc__(self):
        PyMem_Free(self.values)

    cdef void clear(self) noexcept nogil:
        self.count, self.stride, self.skipped = 0, 1, 0

    cdef void add(self, double value) noexcept nogil:
        cdef Py_ssize_t k
        self.values[self.count], self.skipped = value, 0
        self.count += 1
        if self.count == self.capacity:
            self.count, self.stride = MAX_SAMPLE // 2, 2 * self.stride
            for k in range(self.count):
                self.values[k] = self.values[2 * k + 1]

    cdef int pool(self) except -1:
        """Give every rank the very sample that one process would take from all their streams in turn."""
        cdef Py_ssize_t total = self.partition.reduce(self.count, operator.add), stride = 1
        while total // stride >= MAX_SAMPLE:
            stride *= 2
        values = np.asarray(<double[:self.capacity]>self.values)
        first = stride - 1 - self.partition.sum_before(self.count) % stride
        self.count, own = total // stride, values[first:self.count:stride]
        values[:self.count] = self.partition.reduce(own, np.append)
        return 0

    cdef double typical(self, double negligible) except -1 nogil:
        """The lower quartile of the values above `negligible` times the largest; infinite if none."""
        cdef Py_ssize_t k, small = 0
        cdef double largest = 0
        if self.partition is not None:
            with gil:
                self.pool()
        if self.count == 0:
            return INFINITY
        for k in range(self.count):
            largest = max(largest, self.values[k])
        for k in range(self.count):
            small += self.values[k] < negligible * largest
        return of_rank(self.values, self.count, small + (self.count - 1 - small) // 4)


cdef double of_rank(double* values, Py_ssize_t count, Py_ssize_t rank) noexcept nogil:
    """The value of this rank, by Hoare's "Find" (1961), which reorders them."""
    cdef Py_ssize_t i, j, low = 0, high = count - 1
    cdef double pivot
    while low < high:
        i, j, pivot = low, high, values[rank]
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = i if j < rank else low, j if rank < i else high
    return values[rank]
