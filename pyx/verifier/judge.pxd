cimport cython

from ..base.csr cimport Csr
from .farkas cimport Conflict
from .kkt_errors cimport KktErrors
from .point cimport KktPoint


cdef struct Rule:  # a sparsebox._verify.tolerance.Tolerance, with infinity for a `tol` of None
    double rtol, tol
    bint is_absolute


@cython.final
cdef class Judge:
    cdef KktErrors kkt
    cdef KktPoint point
    cdef Csr sparse_P  # None if P is dense
    cdef const double[:, ::1] dense_P
    cdef Py_ssize_t n, m
    cdef double f, optimality  # of the last point
    cdef double[::1] z
    # The caller fills these. The last three have entries for the variables, and then for the rows.
    cdef double* q
    cdef double* x
    cdef double* lower
    cdef double* upper
    cdef double* multipliers
    cdef double* products

    cdef bint accepts(self, Rule rule) except -1 nogil
    cdef bint is_exact(self) noexcept nogil
    cdef Conflict conflict(self) noexcept nogil


cdef Rule rule_of(tolerance) except *
