cimport cython

from ..base.csr cimport Rows
from ..base.monitor cimport Monitor
from ..base.types cimport index_t
from .columns cimport Columns


@cython.final
cdef class DualFactors:
    cdef Py_ssize_t n, stride, size  # `size` counts the active constraints
    cdef Py_ssize_t updates  # since the last factorization
    cdef void* memory
    cdef double* J  # by columns
    cdef double* R  # by rows
    cdef double* d  # Jᵀ times some vector, which `drop` keeps so
    cdef double* z  # J₂d₂, once `find_direction` has run
    cdef double* work

    cdef bint factor(self, const double* diagonal, double min_pivot, Monitor monitor) except -1 nogil
    cdef void hold(self, Py_ssize_t count, const index_t* variables, const index_t* sides) noexcept nogil
    cdef void transform_bound(self, Py_ssize_t j, double sign) noexcept nogil
    cdef void transform_row(self, Rows A, Py_ssize_t i, double sign) noexcept nogil
    cdef double curvature(self) noexcept nogil
    cdef void find_direction(self) noexcept nogil
    cdef void add(self) noexcept nogil
    cdef void drop(self, Py_ssize_t place) noexcept nogil

    cdef inline Columns columns(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """Of J."""
        return Columns(self.J + first * self.stride, self.n, last - first, self.stride)

    cdef inline Columns triangle(self) noexcept nogil:
        """Rᵀ"""
        return Columns(self.R, self.size, self.size, self.stride)
