"""Factorizations with pivoting of a symmetric matrix plus a diagonal, which may be indefinite."""

cimport cython
from libc.math cimport fabs
from scipy.linalg.cython_lapack cimport dgetrf, dgetrs

from ..base.checks cimport blas_size
from ..base.csr cimport Csr
from ..base.monitor cimport Monitor
from ..base.types cimport offset_t
from ..ldl.solver cimport ShiftedSolver

import numpy as np


HELD = 1e40


@cython.final
cdef class DenseLu(ShiftedSolver):
    """For a small matrix. It leaves out the unknowns that are held."""

    cdef Csr K
    cdef int count  # of the others
    cdef int[::1] place, pivots  # the former is -1 for one that is held
    cdef double[::1] lu, gathered

    def __init__(self, Csr K):
        K.require_square()
        self.K, self.size = K, blas_size(K.rows)
        self.place, self.pivots = np.empty(self.size + 1, np.intc), np.empty(self.size + 1, np.intc)
        self.lu, self.gathered = np.empty(self.size * self.size + 1), np.empty(self.size + 1)

    cdef bint factor(self, const double[::1] diagonal, Monitor monitor) except -1 nogil:
        cdef Py_ssize_t i, first
        cdef offset_t e
        cdef int n = 0, info = 0
        for i in range(self.size):
            self.place[i] = n if fabs(diagonal[i]) < HELD else -1
            n += self.place[i] >= 0
        self.lu[:<Py_ssize_t>n * n] = 0
        for i in range(self.size):
            if self.place[i] >= 0:
                first = <Py_ssize_t>n * self.place[i]
                for e in range(self.K.indptr[i], self.K.indptr[i + 1]):
                    if self.place[self.K.indices[e]] >= 0:
                        self.lu[first + self.place[self.K.indices[e]]] = self.K.data[e]
                self.lu[first + self.place[i]] += diagonal[i]
        self.count = n
        if n:
            dgetrf(&n, &n, &self.lu[0], &n, &self.pivots[0], &info)
        return info == 0

    cdef int solve(self, const double[::1] b, double[::1] x) except -1 nogil:
        cdef Py_ssize_t i
        cdef int n = self.count, one = 1, info
        for i in range(self.size):
            if self.place[i] >= 0:
                self.gathered[self.place[i]] = b[i]
        if n:
            dgetrs("N", &n, &one, &self.lu[0], &n, &self.pivots[0], &self.gathered[0], &n, &info)
        for i in range(self.size):
            x[i] = self.gathered[self.place[i]] if self.place[i] >= 0 else 0
        return 0


@cython.final
cdef class PythonLu(ShiftedSolver):
    """`factorize(diagonal)` returns a function that solves, or None if it fails."""

    cdef object factorize, inverse

    def __init__(self, Py_ssize_t size, factorize):
        self.size, self.factorize = size, factorize

    cdef bint factor(self, const double[::1] diagonal, Monitor monitor) except -1 nogil:
        with gil:
            self.inverse = self.factorize(np.array(diagonal))
            return self.inverse is not None

    cdef int solve(self, const double[::1] b, double[::1] x) except -1 nogil:
        with gil:
            np.asarray(x)[:] = self.inverse(np.array(b))
        return 0
