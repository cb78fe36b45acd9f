cimport cython

from ..base.csr cimport Csr
from .blocks cimport Blocks


@cython.final
cdef class Scales:
    cdef readonly Csr A, At  # without constraints At is None
    cdef readonly Blocks blocks
    cdef const double[::1] curvature  # the size of each diagonal entry of P; 0 for a linear variable
    cdef readonly double[::1] unit  # of each variable, and then of each constraint: Σⱼ |aᵢⱼ| unit[j]
    cdef double[::1] row_sum  # likewise 1, and then Σⱼ |aᵢⱼ|; empty without constraints
