cimport cython

from ..base.csr cimport Csr
from ..base.row_builder cimport RowBuilder
from ..base.types cimport flag_t, index_t, offset_t


cdef struct Accumulator:  # a sparse row in dense arrays, which are 0 between uses
    double* values
    flag_t* is_listed
    index_t* listed
    Py_ssize_t count
    index_t mask  # a column's place is given by these bits, which tell the columns of any one row apart


@cython.final
cdef class Galerkin(RowBuilder):
    cdef readonly Csr P, R  # R = Pᵀ
    cdef Csr A, pattern  # the arguments of the product that is being formed
    # Scratch for each part: a row of RA, and then one of RAP.
    cdef index_t mask
    cdef Py_ssize_t window  # the length of the first
    cdef double[:, ::1] values
    cdef flag_t[:, ::1] is_listed
    cdef index_t[:, ::1] listed

    cdef int check_product(self, Csr A, Csr earlier) except -1
    cdef inline Accumulator accumulator(self, int part, Py_ssize_t offset, index_t mask) noexcept nogil
    cdef inline Accumulator restricted_row(
        self, int part, index_t row, Csr A, const flag_t* live
    ) noexcept nogil
    cdef void recompute(
        self, int part, index_t row, Csr A, const flag_t* live, Csr pattern, double* data
    ) noexcept nogil
