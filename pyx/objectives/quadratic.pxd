from ..base.csr cimport Csr
from ..base.threads cimport IndexSet
from .objective cimport Objective


cdef class Quadratic(Objective):
    cdef readonly Csr H  # None when only products with H are known
    cdef readonly const double[::1] q
    cdef readonly const double[::1] scale  # |hᵢᵢ|, or a positive estimate or substitute
    cdef readonly const double[::1] row_size  # about Σⱼ|hᵢⱼ|, with every variable scaled like the i-th
    cdef readonly bint dominant  # H is diagonally dominant, perhaps after scaling, and so semidefinite
    cdef IndexSet everything
    cdef double[::1] Hx
    cdef const double[::1] source  # arguments of the kernel that is running
    cdef double[::1] target

    cdef int measure_rows(self) except -1
    cdef int multiply(self, const double[::1] v, double[::1] out) except -1 nogil
    cdef int term_sizes(self, const double[::1] x, double[::1] out) except -1 nogil
