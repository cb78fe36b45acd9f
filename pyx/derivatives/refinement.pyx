# build: reorder sums
"""Solves with the KKT matrix of a face, which may be singular, by refinement with a shifted factor.

The shift is +δ for the variables and -δ for the rows, so each step is one of the proximal method of
multipliers (Rockafellar 1976). If there is no solution, the steps converge to a null vector, and the residual
to the part of the right-hand side that no solution can meet. That part is then left out.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int8_t

from ..base.checks cimport check_rising, check_sizes
from ..base.csr cimport Csr, add_row, row_dot
from ..base.monitor cimport Monitor, poll
from ..base.types cimport flag_t, offset_t
from ..ldl.solver cimport HELD, ShiftedSolver

import numpy as np


cdef double ROUNDING = 16 * DBL_EPSILON  # of a residual, relative to its terms
cdef double MAX_NULL_IMAGE = 1e-14  # under the matrix, of a null vector of size 1
cdef double MAX_OBLIQUITY = 1e-3  # of the projection that leaves out a part of the right-hand side
cdef double MAX_RATE = 0.7  # of convergence
cdef int MAX_STEPS = 30
cdef int MAX_RESTARTS = 3
cdef int NULL_STEPS = 3  # that purify a null vector
cdef double MAX_NULL_SHARE = 1e-6  # of a solution, that may lie along null vectors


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


@cython.final
cdef class Refinement:
    """K is the part of [P Aᵀ; A 0] in the rows and columns `used`, times `scale` on either side.

    Rows that cancel to this share, the `dependence`, count as dependent. With 0, nothing is left out.
    """

    cdef Csr P, A, K
    cdef const Py_ssize_t[::1] used
    cdef const double[::1] scale
    cdef Py_ssize_t size, positive
    cdef ShiftedSolver solver
    cdef double[::1] diagonal, b, z, r, step, work
    cdef bint is_factored
    cdef readonly double dependence
    cdef double terms, change  # the largest of a residual's terms, and of its last change
    cdef double error, own_error  # of the residual: beside the terms of its part, and of its own equation

    def __init__(
        self, Csr P, Csr A, Csr K, const Py_ssize_t[::1] used, const double[::1] scale, double dependence
    ):
        check_sizes(P.rows == P.columns == A.columns and K.rows == K.columns == len(used) == len(scale))
        check_rising(used, P.rows + A.rows)
        cdef double[:, ::1] vectors = np.zeros((6, K.rows))
        self.P, self.A, self.K, self.used, self.scale, self.size = P, A, K, used, scale, K.rows
        self.diagonal, self.b, self.z = vectors[0], vectors[1], vectors[2]
        self.r, self.step, self.work = vectors[3], vectors[4], vectors[5]
        self.positive, self.dependence = 0, dependence
        while self.positive < self.size and used[self.positive] < P.rows:
            self.positive += 1

    def solve(
        self, ShiftedSolver solver, double shift, const int8_t[:, ::1] sides, const double[:, ::1] f,
        const double[:, ::1] g, double[:, ::1] u, double[:, ::1] w, flag_t[::1] is_solved, Monitor monitor,
    ):
        """Fill in (u, w) of `FaceSystems.solve` for the members that are not yet solved. True if all are."""
        cdef Py_ssize_t k, count = len(sides), n = self.P.rows, solved = 0
        check_sizes(count == len(f) == len(g) == len(u) == len(w) == len(is_solved) and n == f.shape[1])
        check_sizes(n + self.A.rows == sides.shape[1] == g.shape[1] == w.shape[1] and n == u.shape[1])
        check_sizes(solver.size == self.size)
        self.is_factored &= solver is self.solver
        self.solver = solver
        with nogil:
            for k in range(count):
                if not is_solved[k]:
                    self.factor(sides[k], shift, monitor)
                    self.load(sides[k], f[k], g[k], u[k])
                    is_solved[k] = self.is_factored and self.refine(shift)
                    is_solved[k] = is_solved[k] and (not self.dependence or self.shorten())
                    self.store(sides[k], f[k], u[k], w[k])
                solved += is_solved[k]
        return solved == count

    cdef int factor(self, const int8_t[::1] sides, double shift, Monitor monitor) except -1 nogil:
        cdef Py_ssize_t i
        cdef double entry
        for i in range(self.size):
            if i < self.positive:
                entry = HELD if sides[self.used[i]] else shift
            else:
                entry = -shift if sides[self.used[i]] else -HELD
            self.is_factored &= entry == self.diagonal[i]
            self.diagonal[i] = entry
        if not self.is_factored:
            self.is_factored = self.solver.factor(self.diagonal, monitor)
            poll(monitor)
        return 0

    cdef void load(
        self, const int8_t[::1] sides, const double[::1] f, const double[::1] g, double[::1] u
    ) noexcept nogil:
        """The variables at a bound move with it, which changes the right-hand side of the others."""
        cdef Py_ssize_t i, j, n = self.P.rows
        for j in range(n):
            u[j] = g[j] if sides[j] else 0
        for i in range(self.size):
            j, self.b[i] = self.used[i], 0
            if self.is_unknown(i):
                self.b[i] = f[j] - row_dot(self.P, j, u) if j < n else g[j] - row_dot(self.A, j - n, u)
                self.b[i] *= self.scale[i]

    cdef void store(
        self, const int8_t[::1] sides, const double[::1] f, double[::1] u, double[::1] w
    ) noexcept nogil:
        """The multipliers of the bounds take up what the other forces leave."""
        cdef Py_ssize_t i, j, n = self.P.rows
        w[:] = 0
        for i in range(self.size):
            j = self.used[i]
            if self.is_unknown(i) and j < n:
                u[j] = self.scale[i] * self.z[i]
            elif self.is_unknown(i):
                w[j] = self.scale[i] * self.z[i]
                add_row(self.A, j - n, -w[j], w)
        for j in range(n):
            w[j] = w[j] + f[j] - row_dot(self.P, j, u) if sides[j] else 0

    cdef bint refine(self, double shift) except -1 nogil:
        """Whether z has come to solve Kz = b to rounding. It gives up early if a smaller shift may help."""
        cdef Py_ssize_t i
        cdef double own_error, change
        cdef int _, __
        for _ in range(MAX_RESTARTS + 1):
            self.z[:], self.own_error, self.change = 0, INFINITY, INFINITY
            self.r[:] = self.b
            for __ in range(MAX_STEPS):
                self.solver.solve(self.r, self.step)
                for i in range(self.size):
                    self.step[i] = self.step[i] if self.is_unknown(i) else 0
                    self.z[i] += self.step[i]
                own_error, change = self.own_error, self.change
                if not self.measure():
                    return False
                if self.error <= ROUNDING:
                    if not ROUNDING < self.own_error < 0.5 * own_error:
                        return True
                elif DBL_EPSILON * self.terms < self.change < MAX_RATE * change:
                    continue
                elif self.dependence and self.change <= max(ROUNDING, self.dependence**2) * self.terms:
                    break
                elif shift > MAX_NULL_IMAGE:
                    return False
            else:
                return self.error <= ROUNDING
            if not (self.is_least_residual() and self.is_null(self.step)):
                return False
            for i in range(self.size):
                self.b[i] -= self.r[i]
        return False

    cdef bint shorten(self) except -1 nogil:
        """Whether z is now the shortest solution. The errors of a factor, over the shift, add null vectors.

        A solve magnifies that part of z, and refinement then takes away all the rest.
        """
        cdef Py_ssize_t i
        cdef int _, __
        cdef double length, along, least = MAX_NULL_SHARE**2 * self.inner(self.z, self.z)
        cdef double[::1] v = self.step, correction = self.r
        for _ in range(MAX_RESTARTS + 1):
            for i in range(self.size):
                self.work[i] = self.diagonal[i] * self.z[i] if self.is_unknown(i) else 0
            self.solver.solve(self.work, v)
            for __ in range(MAX_STEPS):
                length = self.inner(v, v)
                if length <= least:
                    return True
                self.purify(v, correction)
                if self.inner(correction, correction) <= MAX_NULL_SHARE**2 * length:
                    break
            along = self.inner(v, self.z) / self.inner(v, v)
            for i in range(self.size):
                self.z[i] -= along * v[i] if self.is_unknown(i) else 0
        return along * along * length <= least

    cdef int purify(self, double[::1] v, double[::1] correction) except -1 nogil:
        """A step of refinement on Kv = 0."""
        cdef Py_ssize_t i
        self.multiply(v)
        self.solver.solve(self.work, correction)
        for i in range(self.size):
            v[i] -= correction[i] if self.is_unknown(i) else 0
        return 0

    cdef double inner(self, const double[::1] a, const double[::1] b) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.size):
            total += a[i] * b[i] if self.is_unknown(i) else 0
        return total

    cdef bint measure(self) noexcept nogil:
        """Compute the residual of z. False if it is not finite.

        The rows are judged apart from the variables, since large multipliers must not excuse their residual.
        """
        cdef Py_ssize_t i, part
        cdef offset_t e
        cdef double residual, terms, term, load = 0
        cdef double residuals[2]
        cdef double sizes[2]
        residuals[0] = residuals[1] = sizes[0] = sizes[1] = self.own_error = self.change = 0
        for i in range(self.size):
            if self.is_unknown(i):
                residual, terms, part = self.b[i], fabs(self.b[i]), i < self.positive
                for e in range(self.K.indptr[i], self.K.indptr[i + 1]):
                    term = self.K.data[e] * self.z[self.K.indices[e]]
                    residual, terms = residual - term, terms + fabs(term)
                if not terms + fabs(self.z[i]) < INFINITY:
                    return False
                self.change, self.r[i] = max(self.change, fabs(residual - self.r[i])), residual
                residuals[part], sizes[part] = max(residuals[part], fabs(residual)), max(sizes[part], terms)
                self.own_error = max(self.own_error, fabs(residual) / (terms or 1))
                load = max(load, fabs(self.b[i]))
        self.terms = max(sizes[0], sizes[1])
        self.error = max(residuals[0] / (sizes[0] + load), residuals[1] / (sizes[1] + load)) if load else 0
        return True

    cdef bint is_least_residual(self) noexcept nogil:
        """Whether the shift takes the step to the residual, and not the errors of the factor."""
        cdef Py_ssize_t i
        cdef double size = 0, difference = 0
        for i in range(self.size):
            size += fabs(self.r[i])
            difference += fabs(self.r[i] - self.diagonal[i] * self.step[i])
        return difference <= MAX_OBLIQUITY * size + ROUNDING * self.terms * self.size

    cdef bint is_null(self, double[::1] v) except -1 nogil:
        """Whether v is near a null vector, and not merely one that the shift has slowed. It changes v."""
        cdef Py_ssize_t i
        cdef int _
        cdef double length = 0, image
        for _ in range(NULL_STEPS):
            self.purify(v, self.z)
        image = self.multiply(v)
        for i in range(self.size):
            length, v[i] = max(length, fabs(v[i])), (v[i] if i < self.positive else 0)
        if not image <= max(MAX_NULL_IMAGE, self.dependence**2) * length:
            return False
        return self.multiply(v) <= self.dependence * length  # the variables' part must be null by itself

    cdef double multiply(self, const double[::1] v) noexcept nogil:
        """Put Kv into `work`, and return its largest entry."""
        cdef Py_ssize_t i
        cdef double largest = 0
        for i in range(self.size):
            self.work[i] = row_dot(self.K, i, v) if self.is_unknown(i) else 0
            largest = max(largest, fabs(self.work[i]))
        return largest

    cdef inline bint is_unknown(self, Py_ssize_t i) noexcept nogil:
        return fabs(self.diagonal[i]) < HELD
