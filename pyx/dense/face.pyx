"""The inner loop of a primal active-set method, on a triangular factor of the free variables' Hessian.

P. E. Gill, G. H. Golub, W. Murray and M. A. Saunders (1974), "Methods for modifying matrix factorizations".
"""

cimport cython
from libc.math cimport INFINITY, hypot
from libc.string cimport memmove
from scipy.linalg.cython_blas cimport dgemm, dsyrk, dtrsm
from scipy.linalg.cython_lapack cimport dpotrf

from ..base.checks cimport blas_size, check_indices, check_sizes
from ..base.threads cimport vectorized
from .matrix cimport add_dot, axpy, gather

import numpy as np


cdef class DenseFace:
    """The free variables, and an R for which RᵀR is their Hessian. A subclass adds variables."""

    cdef int allocate(self, Py_ssize_t capacity, Py_ssize_t width) except -1:
        """In two arrays, since a tiny fit takes less time than a few allocations."""
        self.numbers = np.empty((capacity + 2) * (capacity + width) + 1)
        self.indices = np.empty(capacity + 1, np.intp)
        cdef double[::1] numbers = self.numbers
        cdef Py_ssize_t[::1] indices = self.indices
        self.capacity, self.width, self.free, self.R = capacity, width, &indices[0], &numbers[0]
        self.z = self.R + capacity * capacity
        self.direction = self.z + capacity
        self.Qt = self.direction + capacity
        self.rest = self.Qt + capacity * width
        return 0

    @property
    def variables(self):
        """A view of the free variables' indices."""
        return self.indices[:self.size]

    cdef double descend(
        self, double* x, const double* lb, const double* ub, double* step, Monitor monitor
    ) except -1 nogil:
        """Move x to the minimizer on the face, and remove each variable that meets a bound on the way.

        The move is added to `step`, if given, without the rounding of x. Returns the entries of R read.
        At a limit it stops short of the minimizer, at a point that is no worse than the first.
        """
        cdef Py_ssize_t i, j
        cdef double* d = self.direction
        cdef double* row
        cdef double alpha = 0, known, before, work = 0
        cdef bint is_blocked
        while self.size and alpha < 1:
            alpha, work = 1, work + self.size * self.size
            for i in range(self.size - 1, -1, -1):  # d = R⁻¹z
                row, known, j = self.R + i * self.capacity, 0, self.free[i]
                add_dot(self.size - i - 1, row + i + 1, d + i + 1, &known)
                d[i] = (self.z[i] - known) / row[i]
                alpha = min(alpha, room(x[j], d[i], lb[j], ub[j]))
            for i in range(self.size):
                self.z[i] *= 1 - alpha
            for i in range(self.size - 1, -1, -1):
                j = self.free[i]
                before, is_blocked = x[j], room(x[j], d[i], lb[j], ub[j]) <= alpha
                x[j] = (ub[j] if d[i] > 0 else lb[j]) if is_blocked else before + alpha * d[i]
                x[j] = min(max(x[j], lb[j]), ub[j])
                if step:
                    step[j] += x[j] - before if is_blocked else alpha * d[i]
                d[i] = is_blocked
            for i in range(self.size - 1, -1, -1):
                if d[i]:
                    if monitor.interrupted():
                        return work
                    self.remove(i)
        return work

    cdef void remove(self, Py_ssize_t position) noexcept nogil:
        """Delete a column of R, and restore the triangle by Givens rotations."""
        cdef Py_ssize_t i, last = self.size - 1, width = self.width
        cdef double* upper
        cdef double* lower
        cdef double length, c, s
        for i in range(position + 1):
            upper = self.R + i * self.capacity + position
            memmove(upper, upper + 1, (last - position) * sizeof(double))
        for i in range(position, last):
            upper = self.R + i * self.capacity + i
            lower = upper + self.capacity
            memmove(lower, lower + 1, (last - i) * sizeof(double))
            length = hypot(upper[0], lower[0])
            c, s = upper[0] / length, lower[0] / length
            rotate(last - i, upper, lower, c, s)
            rotate(1, self.z + i, self.z + i + 1, c, s)
            rotate(width, self.Qt + i * width, self.Qt + (i + 1) * width, c, s)
            self.free[i] = self.free[i + 1]
        axpy(width, self.z[last], self.Qt + last * width, self.rest)
        self.size = last


@cython.final
cdef class CholeskyFace(DenseFace):
    """R is a Cholesky factor. To LAPACK, which reads it by columns, it is the lower triangle."""

    def __init__(self):
        self.allocate(0, 0)

    def clear(self):
        self.size = 0

    @property
    def last_pivot(self):
        """The curvature that the last variable adds to that of the others."""
        return self.R[(self.size - 1) * (self.capacity + 1)] ** 2 if self.size else INFINITY

    def reserve(self, Py_ssize_t size):
        if size > self.capacity:
            R, variables = self.factor(), self.variables
            self.allocate((size + size // 8 + 64) | 8, 0)  # rows a power of two apart would share cache lines
            self.factor()[:], self.variables[:] = R, variables

    cdef factor(self):
        """A view of R. The entries below the diagonal are arbitrary."""
        return self.numbers[:self.size * self.capacity].reshape(self.size, self.capacity)[:, :self.size]

    def append(self, entering, const double[:, ::1] P, columns, double penalty, const double[::1] diagonal):
        """Free more variables. Their Hessian is P + penalty·columns·columnsᵀ, but with this diagonal.

        Returns False, and changes nothing, if it is not positive definite on the larger face.
        """
        cdef int total = blas_size(self.size + len(entering)), m = blas_size(columns.shape[1])
        cdef int i, failure, old = self.size, new = total - old
        cdef double one = 1, minus_one = -1
        check_sizes(len(P) == P.shape[1])
        self.reserve(total)
        self.indices[old:total] = entering
        check_indices[Py_ssize_t](self.indices[old:total], len(diagonal))
        cdef double[:, ::1] C = columns[self.indices[:total]]
        cdef int stride = blas_size(self.capacity)
        cdef double* border = self.R + old
        cdef double* corner = border + old * self.capacity
        with nogil:
            for i in range(total):
                gather(P, self.free[i], self.free + old, new, border + i * self.capacity)
            if m:
                dgemm(
                    "T", "N", &new, &total, &m, &penalty, &C[old, 0], &m, &C[0, 0], &m, &one, border, &stride
                )
            for i in range(new):
                corner[i * self.capacity + i] = diagonal[self.free[old + i]]
            dtrsm("R", "L", "T", "N", &new, &old, &one, self.R, &stride, border, &stride)
            dsyrk("L", "N", &new, &old, &minus_one, border, &stride, &one, corner, &stride)
            dpotrf("L", &new, corner, &stride, &failure)
        self.size = old if failure else total
        return not failure

    def minimize(
        self, const double[::1] gradient, double[::1] x, const double[::1] lb, const double[::1] ub,
        Monitor monitor not None,
    ):
        """`descend` from a point with this gradient. Returns (the step, the entries of R read)."""
        check_sizes(len(gradient) == len(x) == len(lb) == len(ub))
        check_indices[Py_ssize_t](self.variables, len(x))
        step = np.zeros(x.shape[0])
        cdef double[::1] total = step
        cdef double* row
        cdef double work
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.size):
                self.z[i] = -gradient[self.free[i]]
            for i in range(self.size):  # z = -R⁻ᵀ gradient
                row = self.R + i * self.capacity
                self.z[i] /= row[i]
                axpy(self.size - i - 1, -self.z[i], row + i + 1, self.z + i + 1)
            work = self.descend(&x[0], &lb[0], &ub[0], &total[0], monitor)
        return step, work


cdef inline double room(double x, double d, double lb, double ub) noexcept nogil:
    """The multiple of d that takes x to a bound."""
    return (ub - x) / d if d > 0 else (lb - x) / d if d < 0 else INFINITY


cdef vectorized rotate(Py_ssize_t n, double* x, double* y, double c, double s) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        x[i], y[i] = c * x[i] + s * y[i], c * y[i] - s * x[i]
    return 0
