cimport cython

from .csr cimport Csr
from .lists cimport Scatter
from .lu cimport LU
from .monitor cimport Monitor
from .types cimport index_t


@cython.final
cdef class Basis:
    cdef readonly index_t m, size  # the rows and columns of M
    cdef Csr rows, columns
    cdef Monitor monitor
    cdef LU lu
    cdef index_t[::1] basic  # the variable at each position; factoring reorders them
    cdef index_t[::1] position  # of each variable, or -1 if it is nonbasic
    cdef Scatter column  # B⁻¹ M eⱼ
    cdef Scatter inverse_row  # B⁻ᵀ eₚ
    cdef Scatter row  # the nonbasic part of Mᵀ B⁻ᵀ eₚ
    cdef index_t[::1] chosen
    cdef double[::1] work

    cdef int factor(self, index_t given, double tolerance, bint wary) except -1 nogil
    cdef int refactor(self) except -1 nogil
    cdef bint repair(self) except -1 nogil
    cdef void load_column(self, index_t j) noexcept nogil
    cdef void load_inverse_row(self, index_t p) noexcept nogil
    cdef void load_row(self, index_t p) noexcept nogil
    cdef bint trusts(self, index_t p, index_t j) except -1 nogil
    cdef int exchange(self, index_t p, index_t j) except -1 nogil
    cdef void solve_basics(self, double[::1] x) noexcept nogil
    cdef void price_out(self, double[::1] d) noexcept nogil
