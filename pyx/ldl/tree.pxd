cimport cython

from ..base.csr cimport Pattern
from ..base.types cimport index_t, offset_t


cdef enum:
    NONE = -1


@cython.final
cdef class EliminationTree:
    cdef Pattern matrix
    cdef readonly index_t size
    cdef readonly offset_t entries  # of the factor, with its diagonal
    cdef readonly double flops  # multiplications in one factorization
    cdef index_t[::1] order  # pivot k is variable order[k]
    cdef index_t[::1] parent  # of each pivot, which comes later; or NONE
    cdef index_t[::1] counts  # of the entries below each pivot
