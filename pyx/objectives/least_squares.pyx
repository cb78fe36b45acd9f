"""The quadratic of a least-squares fit, without the product AᵀA."""

cimport cython

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr
from ..base.threads cimport IndexSet, kernel_t
from .quadratic cimport Quadratic

import numpy as np


@cython.final
cdef class LeastSquares(Quadratic):
    """H = AᵀA + diag(ridge), which has a unit diagonal. `At` is Aᵀ, so that both products go by rows."""

    cdef Csr A, At
    cdef const double[::1] ridge
    cdef IndexSet rows
    cdef double[::1] Av

    def __init__(self, Csr A, Csr At, ridge, row_size, const double[::1] q, int threads=1):
        super().__init__(None, q, threads)
        check_sizes(self.n == A.columns == At.rows == len(ridge) == len(row_size) and A.rows == At.columns)
        self.A, self.At, self.ridge = A, At, ridge
        self.rows, self.Av = IndexSet(A.rows, threads), np.empty(A.rows)
        self.scale, self.row_size = np.ones(self.n), row_size

    cdef int multiply(self, const double[::1] v, double[::1] out) except -1 nogil:
        self.source, self.target = v, out
        self.rows.run(<kernel_t>forward, <void*>self)
        self.everything.run(<kernel_t>backward, <void*>self)
        return 0


cdef int forward(LeastSquares self, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    return self.A.multiply_rows(self.source, self.Av, lo, hi)


cdef int backward(LeastSquares self, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    cdef Py_ssize_t i
    self.At.multiply_rows(self.Av, self.target, lo, hi)
    for i in range(lo, hi):
        self.target[i] += self.ridge[i] * self.source[i]
    return 0
