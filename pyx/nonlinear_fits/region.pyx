"""A dense least-squares problem in a ball and a box, by a QR factorization and the SVD of its triangle.

J. J. Moré (1978), "The Levenberg–Marquardt algorithm: implementation and theory", sections 3 and 5.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, hypot, sqrt
from scipy.linalg.cython_lapack cimport dgeqrf, dgesdd, dorm2r

from ..base.checks cimport blas_size, check_sizes
from ..base.monitor cimport Monitor
from ..base.types cimport flag_t

import numpy as np

from ..dense.bvls import Bvls


cdef int MAX_NEWTON_STEPS = 30
cdef double RADIUS_ERROR = 1e-2  # relative
cdef int MAX_FACES = 4  # on which the damping is sought
cdef int MIN_WARM_SIZE = 40  # of the variables that the active-set method frees at once
cdef double MIN_WARM_SINE = 1e-6  # of the angle between one of their columns and the others
cdef double MAX_COLUMN_ERROR = 1e-2  # relative; a rougher column still shows the way
cdef double MIN_ROOT = 1e-14  # of the damping in the active-set method, relative to a column
cdef double DEPENDENT_ROOT = 1e-8  # likewise, where rounding could move x far along dependent columns


@cython.final
cdef class DenseRegion:
    """Minimizes ‖Au + b‖ with ‖u‖ ≤ radius in a box, where u = scales · p for the step p."""

    cdef int m, n, k  # the triangle has k rows
    cdef int rank  # the number of singular values of its free columns
    cdef double[::1, :] A, U, Vt, part
    cdef double[::1] reflectors, work, column, values, coordinates, errors, c, u, low, high
    cdef const double[::1] scales
    cdef int[::1] integers
    cdef flag_t[::1] is_free
    cdef bint is_decomposed
    cdef readonly bint is_truncated  # whether the latest step has ignored a direction

    def __init__(self, Py_ssize_t m, Py_ssize_t n):
        check_sizes(m > 0 and n > 0)
        self.m, self.n, self.k = blas_size(m), blas_size(n), min(m, n)
        self.A, self.U = np.zeros((m, n), order="F"), np.empty((self.k, self.k), order="F")
        self.Vt, self.part = np.empty((self.k, n), order="F"), np.empty((self.k, n), order="F")
        self.reflectors, self.values, self.coordinates, self.errors = np.zeros((4, n))
        self.c, self.u, self.low, self.high, self.scales = np.ones((5, n))
        self.work, self.integers = np.empty(blas_size(5 * n * n + 100 * n)), np.empty(8 * n, np.intc)
        self.column, self.is_free = np.empty(m), np.zeros(n, np.uint8)

    def factor(self, point, const double[::1] roots, const double[::1] scales, extra):
        """A is diag(roots) J / scales for the Jacobian of an `Iterate`, and then `extra` rows or zeros."""
        cdef const double[:, :] J = point.J
        cdef const double[::1] errors = point.errors[0], lengths = point.lengths
        cdef Py_ssize_t i, j
        cdef int info, size = len(self.work)
        cdef double square
        check_sizes(self.m >= J.shape[0] == len(roots))
        check_sizes(self.n == J.shape[1] == len(scales) == len(errors) == len(lengths))
        self.scales, self.is_decomposed = scales, False
        if self.m > J.shape[0]:
            np.asarray(self.A)[J.shape[0]:] = 0 if extra is None else extra
        with nogil:
            for j in range(self.n):
                square = 0
                for i in range(J.shape[0]):
                    self.A[i, j] = roots[i] * J[i, j] / scales[j]
                    square += self.A[i, j] * self.A[i, j]
                self.errors[j] = min(errors[j] / (lengths[j] or 1.0) + 4 * DBL_EPSILON, MAX_COLUMN_ERROR)
                self.errors[j] *= sqrt(square)
            dgeqrf(&self.m, &self.n, &self.A[0, 0], &self.m, &self.reflectors[0], &self.work[0], &size, &info)

    def minimize(
        self, const double[::1] b, const double[::1] lower, const double[::1] upper, double radius,
        Monitor monitor,
    ):
        """(p, the decrease of ½‖Au + b‖², whether the ball has shortened p, ‖u‖), for lower ≤ p ≤ upper."""
        cdef Py_ssize_t j
        cdef double damping = 0, left = radius, length
        cdef int _face
        check_sizes(len(b) <= self.m and len(lower) == len(upper) == self.n)
        self.compress(b)
        self.hold_pressed(lower, upper)
        for _face in range(MAX_FACES):
            damping = self.minimize_in_ball(left)
            if self.is_in_box():
                break
            self.minimize_in_box(damping, monitor)
            length = self.length(False)
            if length > radius:
                for j in range(self.n):
                    self.u[j] *= radius / length
                damping = damping or 1.0
                break
            # The bounds have shortened the step, so the other variables can do with less damping.
            for j in range(self.n):
                self.set_free(j, self.low[j] < self.u[j] < self.high[j])
            left = radius * sqrt(max(1 - (self.length(True) / radius) ** 2, 0))
            if not (damping and left):
                break
        found = np.zeros(self.n)
        cdef double[::1] p = found
        for j in range(self.n):
            if self.u[j] and self.low[j] < self.u[j] < self.high[j]:
                p[j] = self.u[j] / self.scales[j]
            elif self.u[j]:
                p[j] = lower[j] if self.u[j] < 0 else upper[j]
        return found, self.decrease(), damping > 0, self.length(False)

    cdef void compress(self, const double[::1] b) noexcept:
        """Find the c for which ‖Ru + c‖² differs from ‖Au + b‖² by a constant."""
        cdef int info, one = 1
        self.column[:len(b)] = b
        self.column[len(b):] = 0
        dorm2r(
            "L", "T", &self.m, &one, &self.k, &self.A[0, 0], &self.m, &self.reflectors[0], &self.column[0],
            &self.m, &self.work[0], &info,
        )
        self.c[:self.k] = self.column[:self.k]

    cdef void hold_pressed(self, const double[::1] lower, const double[::1] upper) noexcept:
        """A variable stays if the gradient presses it against its bound, or if it has no effect."""
        cdef Py_ssize_t i, j
        cdef double slope, size
        for j in range(self.n):
            slope = size = self.u[j] = 0
            for i in range(min(j + 1, self.k)):
                slope, size = slope + self.A[i, j] * self.c[i], size + fabs(self.A[i, j])
            self.set_free(j, size > 0 and (lower[j] < 0 or slope < 0) and (upper[j] > 0 or slope > 0))
            self.low[j] = lower[j] * self.scales[j] if self.is_free[j] else 0
            self.high[j] = upper[j] * self.scales[j] if self.is_free[j] else 0

    cdef inline void set_free(self, Py_ssize_t j, bint is_free) noexcept:
        self.is_decomposed &= self.is_free[j] == is_free
        self.is_free[j] = is_free

    cdef bint is_in_box(self) noexcept:
        cdef Py_ssize_t j
        for j in range(self.n):
            if self.u[j] < self.low[j] or self.u[j] > self.high[j]:
                return False
        return True

    cdef double length(self, bint only_held) noexcept:
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.n):
            total = total if only_held and self.is_free[j] else hypot(total, self.u[j])
        return total

    cdef double decrease(self) noexcept:
        cdef Py_ssize_t i, j
        cdef double change, total = 0
        for i in range(self.k):
            change = 0
            for j in range(i, self.n):
                change += self.A[i, j] * self.u[j]
            total -= change * (self.c[i] + 0.5 * change)
        return total

    cdef minimize_in_box(self, double damping, Monitor monitor):
        """For this damping, by the active-set method for linear fits."""
        R, zeros = np.triu(self.A[:self.k]), np.zeros(self.n)
        least = DEPENDENT_ROOT if self.is_truncated else MIN_ROOT
        roots = np.hypot(sqrt(damping), least * np.linalg.norm(R, axis=0))
        bvls, u = Bvls(np.vstack([R, np.diag(roots)])), np.asarray(self.u)
        inside = np.flatnonzero(np.less(self.low, u) & np.less(u, self.high))
        if len(inside) < MIN_WARM_SIZE:
            bvls.start(zeros, self.low, self.high)
        else:  # one factorization costs less than freeing these variables in turn
            bvls.start(u.clip(self.low, self.high), self.low, self.high)
            bvls.free_at_once(inside, MIN_WARM_SINE)
        bvls.run(np.concatenate([np.negative(self.c[:self.k]), zeros]), monitor.nested())
        u[:] = bvls.point

    cdef double minimize_in_ball(self, double radius) noexcept:
        """Over the free variables, whose length is at most `radius`. Returns their damping."""
        cdef Py_ssize_t i, j, place = 0
        cdef double damping, length = 0
        if not self.is_decomposed:
            with nogil:
                self.decompose()
        for i in range(self.k):
            self.column[i] = self.c[i]
            for j in range(i, self.n):
                self.column[i] += 0 if self.is_free[j] else self.A[i, j] * self.u[j]
        for j in range(self.rank):
            self.coordinates[j] = 0
            for i in range(self.k if self.values[j] else 0):
                self.coordinates[j] -= self.U[i, j] * self.column[i]
        damping = self.damping_for(radius)
        for j in range(self.rank):
            if self.values[j]:
                self.coordinates[j] /= self.values[j] + damping / self.values[j]
                length = hypot(length, self.coordinates[j])
        for j in range(self.n):
            if self.is_free[j]:
                self.u[j] = 0
                for i in range(self.rank):
                    self.u[j] += self.Vt[i, place] * self.coordinates[i]
                self.u[j] = self.u[j] / length * radius if damping and length else self.u[j]
                place += 1
        return damping

    cdef void decompose(self) noexcept nogil:
        """A singular value that the errors in A may explain becomes 0."""
        cdef Py_ssize_t i, j, place
        cdef int info = 0, count = 0, size = len(self.work)
        cdef double error
        for j in range(self.n):
            if self.is_free[j]:
                for i in range(self.k):
                    self.part[i, count] = self.A[i, j] if i <= j else 0
                count += 1
        if count:
            dgesdd(
                "S", &self.k, &count, &self.part[0, 0], &self.k, &self.values[0], &self.U[0, 0], &self.k,
                &self.Vt[0, 0], &self.k, &self.work[0], &size, &self.integers[0], &info,
            )
        self.rank, self.is_decomposed, self.is_truncated = 0 if info else min(self.k, count), True, False
        for i in range(self.rank - 1, -1, -1):
            error, place = count * DBL_EPSILON * self.values[0], 0
            for j in range(self.n):
                if self.is_free[j]:
                    error = hypot(error, self.errors[j] * self.Vt[i, place])
                    place += 1
            if 0 < self.values[i] <= error:
                self.values[i], self.is_truncated = 0, True

    cdef double damping_for(self, double radius) noexcept:
        """Newton's method for 1/length = 1/radius, which rises to the root from 0."""
        cdef Py_ssize_t j
        cdef int _step
        cdef double damping = 0, square, slope, share, curvature
        for _step in range(MAX_NEWTON_STEPS):
            square = slope = 0
            for j in range(self.rank):
                if self.values[j]:
                    curvature = self.values[j] * self.values[j] + damping
                    share = self.values[j] * (self.coordinates[j] / radius) / curvature
                    square += share * share
                    slope += share * share / curvature
            if not (square > 1 and (not damping or fabs(sqrt(square) - 1) > RADIUS_ERROR)):
                break
            damping += (sqrt(square) - 1) * (square / slope)
        return damping
