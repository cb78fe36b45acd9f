"""A preconditioner that works on the variables in another order, for the locality of its memory."""

cimport cython

from ..base.checks cimport check_sizes, invert
from ..base.types cimport index_t
from ..box.point cimport Face
from .preconditioner cimport Preconditioner

import numpy as np


@cython.final
cdef class Permuted(Preconditioner):
    """Variable i of `inner`, which has a face and a point of its own, is variable `order[i]` of `face`."""

    cdef Preconditioner inner
    cdef const index_t[::1] order
    cdef index_t[::1] places
    cdef double[::1] inner_r, inner_z

    def __init__(self, Face face, Preconditioner inner, const index_t[::1] order):
        super().__init__(face)
        check_sizes(inner.face.point.n == face.point.n)
        self.inner, self.order, self.scaled = inner, order, inner.scaled
        self.places = np.empty(face.point.n, np.int32)
        invert(order, self.places)
        self.inner_r, self.inner_z = np.zeros((2, face.point.n))

    cdef int prepare(self) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.face.point.n):
            self.inner.face.free[i] = self.face.free[self.order[i]]
        self.inner.face.adopt()
        self.copy_point()
        return self.inner.prepare()

    cdef bint stale(self) noexcept nogil:
        self.copy_point()
        return self.inner.stale()

    cdef void copy_point(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.face.point.n):
            self.inner.face.point.x[i] = self.face.point.x[self.order[i]]
        self.inner.face.point.x_norm = self.face.point.x_norm

    cdef double apply(self, const double[::1] r, double[::1] z) except? -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.face.point.n):
            self.inner_r[i], self.inner_z[i] = r[self.order[i]], 0
        cdef double rz = self.inner.apply(self.inner_r, self.inner_z)
        for i in range(self.face.point.n):
            z[i] = self.inner_z[self.places[i]]
        return rz
