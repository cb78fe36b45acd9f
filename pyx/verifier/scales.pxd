cimport cython

from ..base.csr cimport Csr


@cython.final
cdef class Scales:
    cdef readonly Csr A, At
    cdef const double[::1] curvature  # the size of each diagonal entry of P; 0 for a linear variable
    cdef readonly double[::1] variable  # x / variable is the equilibrated point
    cdef readonly double[::1] constraint  # Σⱼ |aᵢⱼ| variable[j], or 1 for an empty constraint
    cdef double[::1] plain_constraint  # Σⱼ |aᵢⱼ|


@cython.final
cdef class Sample:
    cdef double[::1] values
    cdef Py_ssize_t count, stride, skipped

    cdef void clear(self) noexcept nogil

    cdef inline bint wants_next(self) noexcept nogil:
        self.skipped += 1
        return self.skipped >= self.stride

    cdef void add(self, double value) noexcept nogil
    cdef double typical(self, double negligible) noexcept nogil
