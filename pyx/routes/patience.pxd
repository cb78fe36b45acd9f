cimport cython


@cython.final
cdef class Patience:
    cdef readonly bint is_resting
    cdef double forgiven, debt, repayment

    cpdef void note(self, double loss) noexcept nogil
