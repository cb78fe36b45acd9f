# build: reorder sums
"""The matrix K = [P Aᵀ; A 0] of the optimality conditions, and accurate solves with K plus a diagonal."""

cimport cython
from libc.math cimport fabs, sqrt
from libc.stdint cimport INT32_MAX

from ..base.checks cimport check_sizes
from ..base.csr cimport row_dot, trusted_csr
from ..base.types cimport index_t, offset_t

import numpy as np


cdef enum:
    MAX_STEPS = 6  # of refinement


def assemble(Csr P, Csr A):
    """K as a CSR array."""
    check_sizes(P.rows == P.columns == A.columns and P.rows <= INT32_MAX - 2 - A.rows)
    cdef index_t n = P.rows, size = P.rows + A.rows, i, j
    cdef offset_t k
    cdef offset_t[::1] indptr = np.zeros(size + 2, dtype=np.int64)
    cdef index_t[::1] indices = np.empty(P.nnz + 2 * A.nnz, dtype=np.int32)
    cdef double[::1] data = np.empty(P.nnz + 2 * A.nnz)
    cdef offset_t[::1] end = indptr[1:]  # starts as each row's start, and grows with it
    for k in range(A.nnz):
        end[A.indices[k] + 1] += 1
    for j in range(n):
        end[j + 1] += end[j] + P.indptr[j + 1] - P.indptr[j]
        for k in range(P.indptr[j], P.indptr[j + 1]):
            indices[end[j]], data[end[j]] = P.indices[k], P.data[k]
            end[j] += 1
    for i in range(A.rows):
        end[n + i + 1] = end[n + i] + A.indptr[i + 1] - A.indptr[i]
        for k in range(A.indptr[i], A.indptr[i + 1]):
            j = A.indices[k]
            indices[end[j]], data[end[j]] = n + i, A.data[k]
            indices[end[n + i]], data[end[n + i]] = j, A.data[k]
            end[j] += 1
            end[n + i] += 1
    return trusted_csr(indptr[:size + 1], indices, data, size).as_scipy()


@cython.final
cdef class KktSystem:
    """Solves (K + diag(diagonal)) u = b, given the factors of a matrix near that."""

    def __init__(self, Csr K, ShiftedSolver solver):
        check_sizes(K.rows == K.columns == solver.size)
        self.K, self.solver = K, solver
        self.diagonal, self.weight, self.residual = np.ones((3, K.rows))
        self.corrections, self.images = np.empty((2, MAX_STEPS, K.rows))

    cdef double refine(self, const double[::1] b, double[::1] u, Monitor monitor) except? -1 nogil:
        """Improve u until no weighted residual exceeds 1, and return the largest.

        This is the generalized conjugate residual method (Eisenstat, Elman and Schultz 1983). Unlike plain
        refinement it cannot diverge, and it makes up for a few wrong pivots in as many steps.
        """
        cdef Py_ssize_t i, k, size = self.K.rows
        cdef double error = 0, before, length, after = 0
        for i in range(size):
            self.residual[i] = self.weight[i] * (b[i] - row_dot(self.K, i, u) - self.diagonal[i] * u[i])
            error = max(error, fabs(self.residual[i]))
            after += self.residual[i] * self.residual[i]
        for k in range(MAX_STEPS):
            if error <= 1 or monitor.interrupted() or not add_direction(self, k):
                break
            length, error, before, after = 0, 0, after, 0
            for i in range(size):
                length += self.images[k, i] * self.residual[i]
            for i in range(size):
                u[i] += length * self.corrections[k, i]
                self.residual[i] -= length * self.images[k, i]
                error = max(error, fabs(self.residual[i]))
                after += self.residual[i] * self.residual[i]
            if after > 0.5 * before:
                break
        return error


cdef bint add_direction(KktSystem self, Py_ssize_t k) except -1 nogil:
    """Correction k, whose image is a unit vector orthogonal to the earlier ones. False if there is none."""
    cdef double[::1] correction = self.corrections[k], image = self.images[k]
    cdef Py_ssize_t i, earlier, size = self.K.rows
    cdef double overlap, square = 0, inverse
    for i in range(size):
        image[i] = self.residual[i] / self.weight[i]
    self.solver.solve(image, correction)
    for i in range(size):
        image[i] = self.weight[i] * (row_dot(self.K, i, correction) + self.diagonal[i] * correction[i])
    for earlier in range(k):
        overlap = 0
        for i in range(size):
            overlap += self.images[earlier, i] * image[i]
        for i in range(size):
            image[i] -= overlap * self.images[earlier, i]
            correction[i] -= overlap * self.corrections[earlier, i]
    for i in range(size):
        square += image[i] * image[i]
    if not 1e-200 < square < 1e200:
        return False
    inverse = 1 / sqrt(square)
    for i in range(size):
        image[i] *= inverse
        correction[i] *= inverse
    return True
