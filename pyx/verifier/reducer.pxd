cimport cython


@cython.final
cdef class Reducer:
    cdef object partition  # the verifier's Partition, or None if one process holds every variable

    # Each takes this rank's value, and returns that of the whole problem.
    cdef inline double total(self, double value) except? -1 nogil:
        return value if self.partition is None else self.combined(value, False)

    cdef inline double largest(self, double value) except? -1 nogil:
        return value if self.partition is None else self.combined(value, True)

    cdef double combined(self, double value, bint is_maximum) except? -1 with gil
