cimport cython


@cython.final
cdef class Reducer:
    cdef object partition  # the verifier's Partition, or None if one process holds every variable

    # Each replaces this rank's value by that of the whole problem.
    cdef int total(self, double* value) except -1 nogil
    cdef int largest(self, double* value) except -1 nogil
    cdef int least(self, double* value) except -1 nogil
    cdef int furthest_from_zero(self, double* value) except -1 nogil
    cdef int combine(self, double* value, operation) except -1
