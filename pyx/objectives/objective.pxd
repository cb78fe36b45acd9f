from libc.stdint cimport int64_t

from ..base.csr cimport Csr
from ..base.types cimport index_t


cdef class Objective:
    cdef readonly index_t n
    cdef public int64_t nfev, njev, nhev
    cdef public int64_t max_evaluations  # of the value
    cdef public bint differenced  # the gradient comes from differences: it is dear, and has half the digits
    cdef double noise_scale  # the size of the terms that cancel inside f, as far as it is known

    # NaN and infinity are answers, not errors: a search backs away from them.
    cdef double value(self, const double[::1] x) except? -1 nogil
    # Only ever asked at the x of the latest `value`, so the two can share work.
    cdef int gradient(self, const double[::1] x, double[::1] g) except -1 nogil
    cdef double value_and_gradient(self, const double[::1] x, double[::1] g) except? -1 nogil
    # The Hessian's entries, or None where they are not known.
    cdef Csr hessian(self, const double[::1] x)
    # out = H(x) v. False if the objective has no such product.
    cdef bint hessian_product(self, const double[::1] x, const double[::1] v, double[::1] out) except -1 nogil
    # Make later gradients more accurate. False if they are as good as they get.
    cdef bint refine(self) except -1 nogil
    # Measure `noise_scale` at x, where the value is f, if the gradient depends on it.
    cdef int estimate_noise(self, const double[::1] x, double f) except -1 nogil
