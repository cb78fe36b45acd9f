from ..base.csr cimport Csr


cdef void multiply_accurately(
    Csr A, const double[::1] v, const double[::1] offset, double[::1] out, double[::1] sizes
) noexcept nogil
cdef double value_of(const double[::1] x, const double[::1] g, const double[::1] q) noexcept nogil
