# build: reorder sums
"""The Newton systems of an LP, solved by CG with a basis as the preconditioner, and no Cholesky factor.

L. Schork and J. Gondzio (2020), "Implementation of an interior point method with basis preconditioning".
With M = [A, -I] and the weights W = S², the system is MWMᵀy = MWb. A basis B of nearly maximum volume keeps
the entries of T = (BS_B)⁻¹NS_N small, so that I + TTᵀ is well conditioned however uneven W is. In the first
iterations W is even, and the diagonal of MWMᵀ is the better preconditioner.
"""

cimport cython
from libc.math cimport fabs, sqrt

from ..base.csr cimport row_dot
from ..base.monitor cimport Monitor
from ..base.types cimport index_t, offset_t
from ..ldl.solver cimport ShiftedSolver
from ..simplex.basis cimport Basis

import numpy as np


cdef double MIN_GAIN = 2  # the least factor by which an exchange must raise the volume
cdef double MIN_PIVOT = 1e-7
cdef double RELATIVE_ACCURACY = 1e-5  # of CG with the diagonal, or if no other is asked for
cdef double DIAGONAL_RANGE = 0.03  # the diagonal serves until `accuracy` has fallen by this factor
cdef int MAX_DIAGONAL_STEPS = 150  # of CG with the diagonal
cdef int MAX_STEPS = 2000  # of CG with a basis
cdef int MAX_PASSES = 6  # over the candidates for an exchange
cdef int MAX_MISSES = 20  # consecutive candidates that offer none


@cython.final
cdef class BasisCg(ShiftedSolver):
    """For K = [0 Aᵀ; A 0]. The error of a solve is left in the dual equations of the basic variables."""

    cdef Basis basis
    cdef bint has_basis
    cdef double first_accuracy
    cdef Py_ssize_t m, n
    cdef double[::1] weight, scale, v  # for each column of M
    cdef double[::1] row_scale  # the inverse root of the diagonal, or of the basic variable's weight
    cdef double[::1] z, r, p, image, y
    cdef object random

    def __init__(self, Basis basis):
        self.basis, self.m, self.n, self.is_iterative = basis, basis.m, basis.size - basis.m, True
        self.size = basis.size
        self.weight, self.scale, self.v = np.zeros((3, basis.size))
        self.row_scale, self.z, self.r, self.p, self.image, self.y = np.zeros((6, basis.m))
        self.random = np.random.default_rng(0)

    cdef bint factor(self, const double[::1] diagonal, Monitor monitor) except -1 nogil:
        cdef Py_ssize_t j
        cdef offset_t e
        cdef double total
        for j in range(self.n + self.m):
            self.weight[j] = 1 / diagonal[j] if j < self.n else -diagonal[j]
            self.scale[j] = sqrt(self.weight[j])
        self.first_accuracy = self.first_accuracy or self.accuracy
        if self.has_basis or 0 < self.accuracy < DIAGONAL_RANGE * self.first_accuracy:
            with gil:
                self.raise_volume()
        else:
            for j in range(self.m):
                total = 0
                for e in range(self.basis.rows.indptr[j], self.basis.rows.indptr[j + 1]):
                    total += self.basis.rows.data[e] ** 2 * self.weight[self.basis.rows.indices[e]]
                self.row_scale[j] = 1 / sqrt(total)
        return not monitor.interrupted()

    cdef int solve(self, const double[::1] b, double[::1] x) except -1 nogil:
        cdef Py_ssize_t j
        if not (self.has_basis or self.conjugate_gradients(b, MAX_DIAGONAL_STEPS) or not self.accuracy):
            with gil:
                self.raise_volume()
        if self.has_basis:
            self.conjugate_gradients(b, MAX_STEPS)
        self.to_multipliers(self.z)
        for j in range(self.n):
            self.v[j] = self.weight[j] * (b[j] - row_dot(self.basis.columns, j, self.y))
        for j in range(self.m):
            self.v[self.n + j], x[self.n + j] = b[self.n + j] + self.weight[self.n + j] * self.y[j], self.y[j]
        if self.has_basis:
            self.basis.solve_basics(self.v)
        x[:self.n] = self.v[:self.n]
        return 0

    cdef bint conjugate_gradients(self, const double[::1] b, int most_steps) except -1 nogil:
        """Solve the preconditioned system for z. False if that takes more steps."""
        cdef Py_ssize_t i, j, _
        cdef double square = 0, previous, largest = 0, curvature, length, target
        for j in range(self.n + self.m):
            self.v[j] = self.weight[j] * b[j] if j < self.n else b[j]
        self.basis.rows.multiply(self.v, self.r)
        self.precondition(self.r)
        for i in range(self.m):
            self.z[i], self.p[i] = 0, self.r[i]
            square, largest = square + self.r[i] * self.r[i], max(largest, fabs(self.r[i]))
        target = self.accuracy if self.has_basis and self.accuracy else RELATIVE_ACCURACY * largest
        for _ in range(most_steps):
            if not largest > target or self.basis.monitor.interrupted():
                return True
            self.basis.monitor.ncg += 1
            self.multiply()
            curvature = 0
            for i in range(self.m):
                curvature += self.p[i] * self.image[i]
            length, previous, square, largest = square / curvature, square, 0, 0
            for i in range(self.m):
                self.z[i] += length * self.p[i]
                self.r[i] -= length * self.image[i]
                square, largest = square + self.r[i] * self.r[i], max(largest, fabs(self.r[i]))
            for i in range(self.m):
                self.p[i] = self.r[i] + square / previous * self.p[i]
        return False

    cdef void multiply(self) noexcept nogil:
        """image = the preconditioned matrix times p. The basic columns give the identity."""
        cdef Py_ssize_t i, j
        cdef offset_t e
        cdef double term
        self.to_multipliers(self.p)
        self.image[:] = 0
        for j in range(self.n + self.m):
            if not self.has_basis or self.basis.position[j] < 0:
                term = self.weight[j] * row_dot(self.basis.columns, j, self.y)
                for e in range(self.basis.columns.indptr[j], self.basis.columns.indptr[j + 1]):
                    self.image[self.basis.columns.indices[e]] += term * self.basis.columns.data[e]
        self.precondition(self.image)
        for i in range(self.m if self.has_basis else 0):
            self.image[i] += self.p[i]

    cdef void to_multipliers(self, const double[::1] z) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.m):
            self.y[i] = self.row_scale[i] * z[i]
        if self.has_basis:
            self.basis.lu.solve_dense_transposed(self.y)

    cdef void precondition(self, double[::1] r) noexcept nogil:
        cdef Py_ssize_t i
        if self.has_basis:
            self.basis.lu.solve_dense(r)
        for i in range(self.m):
            r[i] *= self.row_scale[i]

    cdef int raise_volume(self) except -1:
        """Exchange variables until no column of T seems to have a large entry."""
        cdef Py_ssize_t j, _
        if not self.has_basis:
            self.has_basis = True
            self.basis.choose(np.argsort(-np.asarray(self.weight), kind="stable")[:self.m])
        for _ in range(MAX_PASSES):
            self.scale_rows()
            self.to_multipliers(self.random.choice([-1.0, 1.0], self.m))
            for j in range(self.n + self.m):  # each is about the length of its column of T
                self.v[j] = fabs(row_dot(self.basis.columns, j, self.y)) * self.scale[j]
            lengths = np.where(np.asarray(self.basis.position) < 0, self.v, 0)
            candidates = np.flatnonzero(lengths > MIN_GAIN)
            if not self.exchange(candidates[np.argsort(-lengths[candidates], kind="stable")]):
                break
        with nogil:
            if self.basis.lu.updates:
                self.basis.refactor()
        self.scale_rows()
        return 0

    cdef void scale_rows(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.m):
            self.row_scale[i] = 1 / self.scale[self.basis.basic[i]]

    cdef Py_ssize_t exchange(self, const Py_ssize_t[::1] candidates) except -1:
        """Each replaces the variable at the largest entry of its column of T. Returns how many do."""
        cdef Py_ssize_t s, exchanges = 0, misses = 0
        cdef index_t j, k, p, best
        cdef double size, largest
        with nogil:
            for s in range(candidates.shape[0]):
                if misses > MAX_MISSES + exchanges // 20 or self.basis.monitor.interrupted():
                    break
                j = <index_t>candidates[s]
                if self.basis.position[j] >= 0:
                    continue
                self.basis.load_column(j)
                best, largest, misses = -1, MIN_GAIN / self.scale[j], misses + 1
                for k in range(self.basis.column.count):
                    p = self.basis.column.index[k]
                    size = fabs(self.basis.column.value[p])
                    if size > largest * self.scale[self.basis.basic[p]] and size > MIN_PIVOT:
                        best, largest = p, size / self.scale[self.basis.basic[p]]
                if best >= 0:
                    self.basis.load_inverse_row(best)
                    if self.basis.trusts(best, j):
                        self.basis.exchange(best, j)
                        exchanges, misses = exchanges + 1, 0
        return exchanges
