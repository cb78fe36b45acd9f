"""Bounded least squares on a dense matrix, by updating a thin QR factorization of its free columns.

C. L. Lawson and R. J. Hanson (1974), "Solving Least Squares Problems", chapter 23, with the two-sided bounds
of P. B. Stark and R. L. Parker (1995). Here a variable may also be held inside the box, so any start will do.
Columns are orthogonalized as by J. W. Daniel, W. B. Gragg, L. Kaufman and G. W. Stewart (1976).
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemv, dnrm2

from ..base.checks cimport blas_size, check_indices, check_sizes
from ..base.monitor cimport Monitor, as_stop
from ..base.types cimport CONVERGED, NOT_FINITE, PAUSED, Outcome
from .face cimport DenseFace
from .matrix cimport add_dot, axpy

from functools import partial

import numpy as np
from scipy.linalg import qr


cdef double DEPENDENT = 20 * DBL_EPSILON  # a unit column this close to the span of others lies in it
cdef double MAX_CANCELLATION = 0.5  # a vector that shrinks by more is orthogonalized again
cdef double MIN_SQUARE = 1e-280  # a smaller sum of squares may have underflowed


@cython.final
cdef class Bvls(DenseFace):
    """Minimizes ‖Ax - b‖ in a box, for one A and any number of b."""

    cdef const double[:, ::1] A
    cdef int m, n
    cdef object vectors  # owns the memory
    cdef double* lengths  # of the columns
    cdef double* gradient  # as cosines between the columns and the residual
    cdef double* untried  # 0 for a variable that is free, or has been freed since the last progress; else 1
    cdef double* x
    cdef double* lb
    cdef double* ub
    cdef double* scratch
    cdef double residual_norm

    def __init__(self, const double[:, ::1] A):
        cdef Py_ssize_t i, j, m = A.shape[0], n = A.shape[1]
        check_sizes(m > 0 and n > 0)
        self.A, self.m, self.n = A, blas_size(m), blas_size(n)
        self.allocate(min(m, n), m)
        self.vectors = np.zeros(6 * n + m)
        cdef double[::1] vectors = self.vectors
        self.lengths, self.gradient, self.untried = &vectors[0], &vectors[n], &vectors[2 * n]
        self.x, self.lb, self.ub = &vectors[3 * n], &vectors[4 * n], &vectors[5 * n]
        self.scratch = &vectors[6 * n]
        for i in range(m):
            for j in range(n):
                self.lengths[j] += A[i, j] * A[i, j]
        for j in range(n):
            if is_accurate_square(self.lengths[j]):
                self.lengths[j] = sqrt(self.lengths[j])
            else:
                for i in range(m):  # with a stride, the BLAS's 32-bit position could overflow
                    self.scratch[i] = A[i, j]
                self.lengths[j] = norm(self.m, self.scratch)

    def start(self, const double[::1] x, const double[::1] lb, const double[::1] ub):
        """Take a point and its box. The free variables stay so."""
        cdef Py_ssize_t j
        check_sizes(self.n == len(x) == len(lb) == len(ub))
        for j in range(self.n):
            self.x[j], self.lb[j], self.ub[j] = x[j], lb[j], ub[j]

    def free_at_once(self, variables, double least_sine=0, run=None):
        """By one QR factorization. A column within `least_sine` of the span of the others stays held.

        `run(call, entries)` makes that call, so that it can be interrupted.
        """
        lengths = self.vectors[variables]
        columns = np.asarray(self.A)[:, variables] / np.where(lengths > 0, lengths, 1)
        factor = partial(qr, columns, mode="economic", pivoting=True, check_finite=False)
        Q, R, order = factor() if run is None else run(factor, columns.size)
        self.set_free(variables[order], Q, R[:np.count_nonzero(abs(R.diagonal()) > least_sine)])

    def set_free(self, const Py_ssize_t[::1] variables, const double[:, :] Q, const double[:, :] R):
        """Free these variables, given a QR factorization of their columns scaled to length 1."""
        cdef Py_ssize_t i, j
        check_sizes(len(Q) == self.m and len(R) <= min(self.capacity, len(variables), Q.shape[1], R.shape[1]))
        check_indices(variables, self.n)
        self.size = 0
        while self.size < R.shape[0] and fabs(R[self.size, self.size]) > DEPENDENT:
            j = self.size
            self.free[j] = variables[j]
            for i in range(self.m):
                self.Qt[j * self.m + i] = Q[i, j]
            for i in range(j + 1):
                self.R[i * self.capacity + j] = R[i, j] * self.lengths[variables[j]]
            self.size += 1

    @property
    def point(self):
        return self.vectors[3 * <Py_ssize_t>self.n:4 * <Py_ssize_t>self.n].copy()

    def run(self, const double[::1] b, Monitor monitor, double budget=INFINITY):
        """Go on from the present point for up to `budget` iterations. Returns why it stopped."""
        cdef Outcome outcome
        check_sizes(len(b) == self.m)
        with nogil:
            outcome = <Outcome>self.solve(&b[0], monitor, monitor.nit + budget)
        return as_stop(outcome)

    def nonnegative(self, const double[:, ::1] B, double[:, ::1] X, double[::1] norms, double max_iter):
        """Fit each row of B with x ≥ 0, into a row of X. It stops at the first failure, and returns why."""
        cdef Monitor monitor = Monitor()
        cdef Py_ssize_t j, k
        check_sizes(len(B) == len(X) == len(norms) and B.shape[1] == self.m and X.shape[1] == self.n)
        for j in range(self.n):
            if not isfinite(self.lengths[j]):
                return as_stop(NOT_FINITE)
            self.lb[j], self.ub[j] = 0, INFINITY
        cdef Outcome outcome = CONVERGED
        with nogil:
            for k in range(B.shape[0]):
                self.size = 0
                memset(self.x, 0, self.n * sizeof(double))
                outcome = <Outcome>self.solve(&B[k, 0], monitor, monitor.nit + max_iter)
                if outcome != CONVERGED:
                    break
                for j in range(self.n):
                    X[k, j] = self.x[j]
                norms[k] = self.residual_norm
        return as_stop(outcome)

    cdef int solve(self, const double* b, Monitor monitor, double last_iteration) except -1 nogil:
        """The second pass starts from a fresh residual, and so is a step of iterative refinement."""
        cdef double negligible = DBL_EPSILON * norm(self.m, b), least, orthogonalized
        cdef Py_ssize_t j, _
        if not isfinite(negligible):
            return NOT_FINITE
        for _ in range(2):
            if monitor.interrupted():
                return monitor.reached
            self.recompute_residual(b)
            self.descend(self.x, self.lb, self.ub, NULL, monitor)
            least, orthogonalized = INFINITY, norm(self.m, self.rest)
            while True:
                self.residual_norm = norm(self.m, self.rest)
                if self.residual_norm < MAX_CANCELLATION * orthogonalized:
                    self.residual_norm = orthogonalized = self.orthogonalize(self.rest, self.z, 1)
                if self.residual_norm < least * (1 - 8 * DBL_EPSILON):  # so nothing cycles
                    least = self.residual_norm
                    for j in range(self.n):
                        self.untried[j] = 1
                if not self.residual_norm > negligible or not self.free_steepest():
                    break
                if monitor.interrupted():
                    return monitor.reached
                if monitor.nit >= last_iteration:
                    return PAUSED
                self.descend(self.x, self.lb, self.ub, NULL, monitor)
                if self.report(monitor):
                    return monitor.reached
        if monitor.reached:  # it may have ended a descent
            return monitor.reached
        return CONVERGED if isfinite(self.residual_norm) else NOT_FINITE

    cdef void recompute_residual(self, const double* b) noexcept nogil:
        memcpy(self.rest, b, self.m * sizeof(double))
        self.multiply("T", -1, self.x, 1, self.rest)
        memset(self.z, 0, self.size * sizeof(double))
        self.orthogonalize(self.rest, self.z, 1)

    cdef void multiply(self, char* form, double alpha, double* v, double beta, double* out) noexcept nogil:
        """out = alpha Av + beta out with the form "T", since the BLAS sees Aᵀ, and alpha Aᵀv + … with "N"."""
        cdef int one = 1
        dgemv(form, &self.n, &self.m, &alpha, <double*>&self.A[0, 0], &self.n, v, &one, &beta, out, &one)

    cdef double orthogonalize(self, double* v, double* weights, Py_ssize_t stride) noexcept nogil:
        """Take Q's part out of v, and add its coordinates to `weights`. Returns the length that is left."""
        cdef Py_ssize_t i, _
        cdef double weight, before, after = norm(self.m, v)
        for _ in range(3):
            for i in range(self.size):
                weight = 0
                add_dot(self.m, self.Qt + i * self.width, v, &weight)
                axpy(self.m, -weight, self.Qt + i * self.width, v)
                weights[i * stride] += weight
            before, after = after, norm(self.m, v)
            if after >= MAX_CANCELLATION * before:
                break
        return after

    cdef bint free_steepest(self) noexcept nogil:
        """Free the variable that lowers the residual fastest. False if none does."""
        cdef Py_ssize_t i, j, best
        cdef double steepest, slope
        if self.size == self.capacity:
            return False
        for i in range(self.m):
            self.scratch[i] = -self.rest[i] / self.residual_norm
        self.multiply("N", 1, self.scratch, 0, self.gradient)
        for i in range(self.size):
            self.untried[self.free[i]] = 0
        for j in range(self.n):
            slope = self.gradient[j]
            slope = max(slope if self.x[j] > self.lb[j] else 0, -slope if self.x[j] < self.ub[j] else 0)
            self.gradient[j] = slope / self.lengths[j] if slope > 0 else 0
        while True:
            best, steepest = -1, DBL_EPSILON
            for j in range(self.n):
                if self.gradient[j] * self.untried[j] > steepest:
                    best, steepest = j, self.gradient[j]
            if best < 0:
                return False
            self.untried[best] = 0
            if self.append(best):
                return True

    cdef bint append(self, Py_ssize_t j) noexcept nogil:
        """Add a column to the factorization, unless it depends on the others."""
        cdef Py_ssize_t i, k = self.size
        cdef double* q = self.Qt + k * self.width
        cdef double* column = self.R + k
        for i in range(self.m):
            q[i] = self.A[i, j]
        for i in range(k):
            column[i * self.capacity] = 0
        cdef double length = self.orthogonalize(q, column, self.capacity)
        if not length > DEPENDENT * self.lengths[j]:
            return False
        for i in range(self.m):
            q[i] /= length
        column[k * self.capacity], self.free[k], self.z[k], self.size = length, j, 0, k + 1
        add_dot(self.m, q, self.rest, self.z + k)
        axpy(self.m, -self.z[k], q, self.rest)
        return True

    cdef bint report(self, Monitor monitor) except -1 nogil:
        """Count an iteration. The observer sees the cost, and the largest cosine before the step."""
        cdef Py_ssize_t j
        cdef double steepest = 0
        if not monitor.observed:
            monitor.nit += 1
            return False
        for j in range(self.n):
            steepest = max(steepest, self.gradient[j])
        with gil:
            return monitor.step(self.point, 0.5 * norm(self.m, self.rest) ** 2, steepest, "active set")


cdef inline double norm(int n, const double* v) noexcept nogil:
    """The BLAS's norm neither overflows nor underflows, but is slow."""
    cdef double square = 0
    cdef int one = 1
    add_dot(n, v, v, &square)
    return sqrt(square) if is_accurate_square(square) else dnrm2(&n, <double*>v, &one)


cdef inline bint is_accurate_square(double square) noexcept nogil:
    return MIN_SQUARE < square < INFINITY or square != square
