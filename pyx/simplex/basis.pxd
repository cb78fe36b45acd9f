cimport cython

from ..base.csr cimport Csr
from ..base.monitor cimport Monitor
from ..base.types cimport index_t
from .lu cimport LU
from .pool cimport Pool
from .sparse_lists cimport SparseVector


@cython.final
cdef class Basis:
    cdef readonly index_t m, size  # the rows and columns of M
    cdef Csr rows, columns
    cdef Monitor monitor
    cdef Pool pool  # also for the methods that use this basis
    cdef LU lu
    cdef index_t[::1] basic  # the variable at each position; factoring reorders them
    cdef index_t[::1] position  # of each variable, or -1 if it is nonbasic
    cdef SparseVector column  # B⁻¹ M eⱼ
    cdef SparseVector inverse_row  # B⁻ᵀ eₚ
    cdef SparseVector row  # the nonbasic part of Mᵀ B⁻ᵀ eₚ
    cdef index_t[::1] chosen
    cdef double[::1] scratch
    cdef double extra_work  # besides that of the solves

    cdef double work(self) noexcept nogil
    cdef int factor(self, index_t given, double tolerance, bint strict) except -1 nogil
    cdef int factor_chosen(self, index_t given) except -1 nogil
    cdef bint refresh(self) except -1 nogil
    cdef int refactor(self) except -1 nogil
    cdef bint repair(self) except -1 nogil
    cdef void load_column(self, index_t j) noexcept nogil
    cdef void load_inverse_row(self, index_t p) noexcept nogil
    cdef void load_row(self, index_t p) noexcept nogil
    cdef bint trusts(self, index_t p, index_t j) except -1 nogil
    cdef int exchange(self, index_t p, index_t j) except -1 nogil
    cdef void solve_basics(self, double[::1] x) noexcept nogil
    cdef void price_out(self, double[::1] d) noexcept nogil
