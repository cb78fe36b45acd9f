"""Combines what the ranks have measured, where each holds some variables of a problem without constraints."""

cimport cython

import operator


@cython.final
cdef class Reducer:
    def __init__(self, partition):
        self.partition = partition

    cdef double combined(self, double value, bint is_maximum) except? -1 with gil:
        return self.partition.reduce(value, max if is_maximum else operator.add)
