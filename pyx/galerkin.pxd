cimport cython

from .assembly cimport RowAssembly
from .csr cimport Csr
from .types cimport flag_t, index_t, offset_t


@cython.final
cdef class Galerkin(RowAssembly):
    cdef readonly Csr P, R  # R = Pᵀ
    cdef Csr A  # during `product`
    cdef flag_t[::1] all_live
    # Scratch for each part: a row of RA, scattered, and its pattern; then a row of RAP. Zero between uses.
    cdef double[:, ::1] fine_row, coarse_row
    cdef index_t[:, ::1] fine_pattern, coarse_pattern
    cdef flag_t[:, ::1] fine_seen, coarse_seen

    cdef index_t gather(self, int part, index_t row, Csr A, const flag_t* live) noexcept nogil
    cdef void recompute(
        self, int part, index_t row, Csr A, const flag_t* live, Csr pattern, double* data
    ) noexcept nogil
