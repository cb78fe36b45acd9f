cimport cython

from ..base.csr cimport Csr
from ..base.row_builder cimport RowBuilder
from ..base.types cimport flag_t, index_t, offset_t


@cython.final
cdef class Galerkin(RowBuilder):
    cdef readonly Csr P, R  # R = Pᵀ
    cdef Csr A  # during `product`
    cdef flag_t[::1] all_live
    # Scratch for each part: a row of RA, and one of RAP.
    cdef index_t[:, :, ::1] fine_links, coarse_links
    cdef double[:, ::1] fine_values, coarse_values

    cdef index_t gather(self, int part, index_t row, Csr A, const flag_t* live) noexcept nogil
    cdef void recompute(
        self, int part, index_t row, Csr A, const flag_t* live, Csr pattern, double* data
    ) noexcept nogil
