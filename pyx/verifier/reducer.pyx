"""Combines what the ranks have measured, where each holds some variables of a problem without constraints."""

cimport cython

import operator
from functools import partial


@cython.final
cdef class Reducer:
    def __init__(self, partition):
        self.partition = partition

    cdef int total(self, double* value) except -1 nogil:
        if self.partition is not None:
            with gil:
                self.combine(value, operator.add)
        return 0

    cdef int largest(self, double* value) except -1 nogil:
        if self.partition is not None:
            with gil:
                self.combine(value, max)
        return 0

    cdef int least(self, double* value) except -1 nogil:
        if self.partition is not None:
            with gil:
                self.combine(value, min)
        return 0

    cdef int furthest_from_zero(self, double* value) except -1 nogil:
        if self.partition is not None:
            with gil:
                self.combine(value, partial(max, key=operator.abs))
        return 0

    cdef int combine(self, double* value, operation) except -1:
        value[0] = self.partition.reduce(value[0], operation)
        return 0
