"""The objective ½xᵀHx + qᵀx, for a sparse H or an operator."""
# build: reorder sums

cimport cython
from libc.math cimport fabs

from ..base.checks cimport check_sizes
from ..base.threads cimport kernel_t, vectorized
from ..base.types cimport offset_t

import numpy as np

from ..base.csr import nonzero


PROBES = 8  # random products for each estimate of an operator's row norms
EQUILIBRATED_SPREAD = 30  # a ratio between such estimates that their sampling error can explain
MAX_EQUILIBRATIONS = 10  # each about halves the logarithm of the ratio
SUM_ROUNDING = 1e-12  # the relative error allowed for in a row sum
ROW_SUM_FACTOR = 1.5  # a row's 1-norm over its 2-norm, on a typical sparse matrix


cdef class Quadratic(Objective):
    """H is a symmetric `Csr`. A subclass may pass None, implement `multiply` and call `estimate_rows`."""

    def __init__(self, Csr H or None, const double[::1] q, int threads=1):
        super().__init__(len(q))
        self.H, self.q = H, q
        self.everything = IndexSet(self.n, threads)
        self.Hx = np.empty(self.n)
        if H is not None:
            check_sizes(H.rows == H.columns == self.n)
            self.measure_rows()
        elif type(self) is Quadratic:
            raise TypeError("H must be a Csr")

    def set_linear_term(self, const double[::1] q):
        check_sizes(len(q) == self.n)
        self.q = q

    cdef int measure_rows(self) except -1:
        """A badly scaled neighbour inflates a row sum, so it is also taken with a unit diagonal."""
        diagonal, row_size = self.H.row_measures()
        self.scale, self.dominant = self.H.scale, is_dominant(diagonal, row_size)
        if not self.dominant:
            root, balanced = np.sqrt(self.H.scale), np.empty(self.n)
            self.term_sizes(1 / root, balanced)
            with np.errstate(over="ignore"):
                balanced *= root
            self.dominant, row_size = is_dominant(diagonal, balanced), np.minimum(row_size, balanced)
        self.row_size = row_size
        return 0

    def estimate_rows(self):
        """Ruiz's equilibration of an operator, with each row's 2-norm estimated from random products."""
        random, product, scale = np.random.default_rng(0), np.empty(self.n), np.ones(self.n)
        for _ in range(MAX_EQUILIBRATIONS):
            root, norm = np.sqrt(scale), np.zeros(self.n)
            for _ in range(PROBES):
                self.multiply(random.standard_normal(self.n) / root, product)
                np.hypot(norm, product, out=norm)
            norm /= root * PROBES ** 0.5
            row_size = scale * norm
            scale = nonzero(row_size, row_size)
            if norm.max(initial=0) / EQUILIBRATED_SPREAD <= norm.min(where=norm > 0, initial=np.inf):
                break
        self.row_size, self.scale = ROW_SUM_FACTOR * row_size, ROW_SUM_FACTOR * scale

    cdef int multiply(self, const double[::1] v, double[::1] out) except -1 nogil:
        """out = H v"""
        self.source, self.target = v, out
        self.everything.run(<kernel_t>multiply_rows, <void*>self)
        return 0

    cdef int term_sizes(self, const double[::1] x, double[::1] out) except -1 nogil:
        """out = |H||x|, or an estimate. The rounding error of the gradient is proportional to it."""
        cdef Py_ssize_t i
        if self.H is None:
            for i in range(self.n):  # pseudorandom signs avoid the cancellation in Hx
                self.Hx[i] = x[i] if (<unsigned int>i * <unsigned int>i * 2654435761U) >> 31 else -x[i]
            self.multiply(self.Hx, out)
            for i in range(self.n):
                out[i] = max(fabs(out[i]), self.row_size[i] * fabs(x[i]))
        else:
            self.source, self.target = x, out
            self.everything.run(<kernel_t>multiply_magnitudes, <void*>self)
        return 0

    cdef double value(self, const double[::1] x) except? -1 nogil:
        self.nfev += 1
        self.multiply(x, self.Hx)
        self.source = x
        return self.everything.run(<kernel_t>sum_value, <void*>self)[0]

    cdef int gradient(self, const double[::1] x, double[::1] g) except -1 nogil:
        self.njev += 1
        self.target = g
        self.everything.run(<kernel_t>add_linear_term, <void*>self)
        return 0

    cdef double value_and_gradient(self, const double[::1] x, double[::1] g) except? -1 nogil:
        if self.H is None:
            return Objective.value_and_gradient(self, x, g)
        self.nfev, self.njev = self.nfev + 1, self.njev + 1
        self.source, self.target = x, g
        cdef double f = self.everything.run(<kernel_t>evaluate_rows, <void*>self)[0]
        self.source, self.target = self.Hx, self.Hx  # the caller may want to free x and g
        return f

    cdef Csr hessian(self, const double[::1] x):
        return self.H

    cdef bint hessian_product(
        self, const double[::1] x, const double[::1] v, double[::1] out
    ) except -1 nogil:
        self.multiply(v, out)
        return True


cdef bint is_dominant(diagonal, row_size) except -1:
    return (row_size <= (2 + SUM_ROUNDING) * diagonal).all()


cdef int multiply_rows(Quadratic self, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    return self.H.multiply_rows(self.source, self.target, lo, hi)


cdef vectorized sum_value(Quadratic self, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef double f = 0
    for i in range(lo, hi):
        f += self.source[i] * (0.5 * self.Hx[i] + self.q[i])
    sums[0] += f
    return 0


cdef vectorized evaluate_rows(Quadratic self, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef double f = 0
    self.H.multiply_rows(self.source, self.target, lo, hi)
    for i in range(lo, hi):
        f += self.source[i] * (0.5 * self.target[i] + self.q[i])
        self.target[i] += self.q[i]
    sums[0] += f
    return 0


cdef vectorized add_linear_term(Quadratic self, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(lo, hi):
        self.target[i] = self.Hx[i] + self.q[i]
    return 0


cdef int multiply_magnitudes(Quadratic self, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef offset_t k
    cdef double total
    for i in range(lo, hi):
        total = 0
        for k in range(self.H.indptr[i], self.H.indptr[i + 1]):
            total += fabs(self.H.data[k] * self.source[self.H.indices[k]])
        self.target[i] = total
    return 0


@cython.final
cdef class OperatorQuadratic(Quadratic):
    """H is a Python function that maps a vector to a checked vector."""

    cdef readonly object product

    def __init__(self, product, const double[::1] q):
        super().__init__(None, q)
        self.product = product
        self.estimate_rows()

    cdef int multiply(self, const double[::1] v, double[::1] out) except -1 nogil:
        with gil:
            np.asarray(out)[:] = self.product(np.array(v))
        return 0
