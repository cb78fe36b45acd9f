from libc.stdint cimport int64_t

from ..base.monitor cimport Monitor
from ..verifier.farkas cimport Conflict
from ..verifier.judge cimport Judge, Rule
from .patience cimport Patience


cdef enum Ruling:
    SOLVED
    INFEASIBLE  # as the judge's multipliers prove
    OPEN


cdef class Verified:
    cdef object P, A  # as the problems store them
    cdef list vectors  # the arrays that the judge has copies of
    cdef Judge judge
    cdef Rule rule
    cdef Monitor monitor
    cdef Patience patience
    cdef Conflict conflict
    cdef int64_t nit
    cdef readonly int64_t pivots
    cdef int ruling
    cdef bint is_undelivered  # the ruling on the judge's vectors, which `solve` need not reach again

    cdef int decide(self) except -1 nogil
    cdef int read(self, dict problem) except -1


cdef bint read_vector(vector, Py_ssize_t size, double* out) except -1
