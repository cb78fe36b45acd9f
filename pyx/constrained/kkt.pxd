cimport cython

from ..base.csr cimport Csr
from ..base.monitor cimport Monitor
from ..ldl.solver cimport ShiftedSolver


@cython.final
cdef class KktSystem:
    cdef Csr K
    cdef ShiftedSolver solver
    cdef double[::1] diagonal  # added to K in the system that is wanted
    cdef double[::1] weight  # 1 over the error that each equation may keep
    cdef double[::1] residual
    cdef double[:, ::1] corrections, images

    cdef double refine(self, const double[::1] b, double[::1] u, Monitor monitor) except? -1 nogil
