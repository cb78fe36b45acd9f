cimport cython

from ..base.csr cimport Csr
from ..box.point cimport Face, Point
from ..objectives.objective cimport Objective
from ..objectives.quadratic cimport Quadratic


@cython.final
cdef class NewtonModel(Quadratic):
    cdef Objective objective
    cdef Point point
    cdef Face face
    cdef bint constant_hessian
    cdef Csr entries  # of the Hessian, or None
    cdef double[::1] nearby_x, nearby_g
    cdef double typical  # the largest ‖x‖ so far, up to 1: differences must not vanish with x

    cdef int update(self) except -1 nogil
    cdef int difference(self, const double[::1] v, double[::1] out) except -1 nogil
    cdef int add_change(self, const double[::1] v, double h, double sign, double[::1] out) except -1 nogil
