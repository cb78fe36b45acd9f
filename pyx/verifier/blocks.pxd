cimport cython

from ..base.csr cimport Csr
from ..base.types cimport index_t


@cython.final
cdef class Blocks:
    cdef readonly Py_ssize_t count
    cdef Py_ssize_t n
    # The members are the variables j and then the constraints n + i. Each block lists them in rising order.
    cdef index_t[::1] first  # of each block
    cdef index_t[::1] following  # each member, or -1 after the last
    cdef index_t[::1] by_objective  # the forest of union-find, before any constraint has joined it

    cdef Blocks copy(self)
    cdef void join_constraints(self, Csr A, const unsigned char* is_slack) noexcept nogil
