cimport cython

from ..base.types cimport index_t
from .dual_pricing cimport RowPricing
from .dual_ratio cimport RatioTest
from .sparse_lists cimport SparseVector
from .tableau cimport Tableau


cpdef enum Verdict:
    UNDECIDED
    OPTIMAL
    INFEASIBLE
    UNBOUNDED


@cython.final
cdef class DualSimplex:
    cdef Tableau t
    cdef double[::1] cost  # with its shifts
    cdef RowPricing pricing
    cdef RatioTest ratio
    cdef SparseVector edge, flips
    cdef double[::1] proof

    cdef Verdict iterate(self, double margin, long long last_pivot, double most_work) except? UNBOUNDED nogil
