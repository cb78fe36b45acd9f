from ..base.csr cimport Csr
from ..base.threads cimport vectorized


cdef struct Product:  # each array has an entry for each of the result's
    double* values  # on entry, the offset
    double* terms
    double* errors  # scratch


cdef void multiply_accurately(
    Csr A, const double[::1] v, const double[::1] offset, double[::1] out, double[::1] sizes
) noexcept nogil
cdef vectorized add_transposed(Csr A, const double* v, Product out) noexcept nogil
cdef vectorized add_symmetric(const double[:, ::1] P, const double* v, Product out) noexcept nogil
cdef double value_of(const double[::1] x, const double[::1] g, const double[::1] q) noexcept nogil
