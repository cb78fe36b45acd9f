cimport cython

from ..base.types cimport index_t, offset_t
from .panels cimport Factor
from .solver cimport ShiftedSolver
from .symbolic cimport Supernodes


@cython.final
cdef class Ldl(ShiftedSolver):
    cdef readonly Supernodes pattern
    cdef readonly int threads
    cdef Factor parts  # pointers to the arrays below
    cdef double[::1] L, d, unshifted, inverse_d, column_values, column_diagonal, values
    cdef double[::1] given_columns  # the entries of K in the single columns that are no leaves
    cdef offset_t[::1] places, value_start
    cdef long[::1] finished
    cdef list workers
    cdef size_t[::1] addresses  # of the workers, for use without the GIL
    cdef long next_task
    cdef double pause  # the time at which the threads stop taking tasks
    cdef bint stop_at_repair
    cdef double[::1] permuted, gathered
