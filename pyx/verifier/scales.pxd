cimport cython

from ..base.csr cimport Csr
from .reducer cimport Reducer


@cython.final
cdef class Scales:
    cdef readonly Csr A, At  # without constraints At is None
    cdef Reducer reducer
    cdef const double[::1] curvature  # the size of each diagonal entry of P; 0 for a linear variable
    cdef readonly double[::1] variable  # x / variable is the equilibrated point
    cdef readonly double[::1] constraint  # Σⱼ |aᵢⱼ| variable[j], or if that is empty the least of those
    cdef double[::1] plain_constraint  # Σⱼ |aᵢⱼ|

    cdef inline bint is_isolated(self, Py_ssize_t j) noexcept nogil:
        """A variable without an entry in P or A has no scale, and its size says nothing of the others'."""
        return self.curvature[j] == 0 and (self.At is None or self.At.indptr[j] == self.At.indptr[j + 1])


@cython.final
@cython.no_gc
cdef class Sample:
    cdef double* values
    cdef Py_ssize_t capacity, count, stride, skipped
    cdef object partition

    cdef void clear(self) noexcept nogil

    cdef inline bint wants_next(self) noexcept nogil:
        self.skipped += 1
        return self.skipped >= self.stride

    cdef void add(self, double value) noexcept nogil
    cdef int pool(self) except -1
    cdef double typical(self, double negligible) except -1 nogil
