"""What every bound-constrained method minimizes, and its form for Python callables."""

cimport cython
from libc.stdint cimport INT64_MAX

import numpy as np


cdef class Objective:
    """A smooth function of n variables. Subclasses give the value and gradient, and count them."""

    def __init__(self, index_t n):
        self.n = n
        self.max_evaluations = INT64_MAX

    cdef double value(self, const double[::1] x) except? -1 nogil:
        raise NotImplementedError

    cdef int gradient(self, const double[::1] x, double[::1] g) except -1 nogil:
        raise NotImplementedError

    cdef double value_and_gradient(self, const double[::1] x, double[::1] g) except? -1 nogil:
        cdef double f = self.value(x)
        self.gradient(x, g)
        return f

    cdef Csr hessian(self, const double[::1] x):
        return None

    cdef bint hessian_product(
        self, const double[::1] x, const double[::1] v, double[::1] out
    ) except -1 nogil:
        return False

    cdef bint refine(self) except -1 nogil:
        return False

    cdef int estimate_noise(self, const double[::1] x, double f) except -1 nogil:
        return 0

    def evaluate(self, const double[::1] x):
        """(value, gradient) at x."""
        if len(x) != self.n:
            raise ValueError(f"x must have {self.n} entries, but has {len(x)}")
        g = np.empty(self.n)
        return self.value_and_gradient(x, g), g


@cython.final
cdef class HessianOnly(Objective):
    """For a preconditioner. `latest()` gives the Hessian at the current point."""

    cdef object latest

    def __init__(self, latest, index_t n):
        super().__init__(n)
        self.latest = latest

    cdef Csr hessian(self, const double[::1] x):
        return self.latest()


@cython.final
cdef class Callables(Objective):
    """The caller's functions, behind an `Evaluator` that checks what they return."""

    cdef readonly object functions

    def __init__(self, functions, index_t n):
        super().__init__(n)
        self.functions = functions
        self.differenced = functions.differences is not None

    cdef double value(self, const double[::1] x) except? -1 nogil:
        with gil:
            f = self.functions.value(np.asarray(x))
            self.nfev = self.functions.nfev
            return f

    cdef int gradient(self, const double[::1] x, double[::1] g) except -1 nogil:
        with gil:
            np.asarray(g)[:] = self.functions.gradient(np.asarray(x))
            self.nfev = self.functions.nfev
            self.noise_scale = self.functions.noise_scale(np.asarray(x), self.functions.latest_value)
        self.njev += 1
        return 0

    cdef Csr hessian(self, const double[::1] x):
        matrix = self.functions.model_hessian(np.asarray(x))
        self.nfev, self.nhev = self.functions.nfev, self.functions.nhev
        return None if matrix is None else Csr(matrix)

    cdef bint hessian_product(
        self, const double[::1] x, const double[::1] v, double[::1] out
    ) except -1 nogil:
        with gil:
            product = self.functions.hessian_product(np.asarray(x), np.asarray(v))
            if product is not None:
                np.asarray(out)[:] = product
            return product is not None

    cdef bint refine(self) except -1 nogil:
        with gil:
            return self.functions.refine()

    cdef int estimate_noise(self, const double[::1] x, double f) except -1 nogil:
        with gil:
            return self.measure_noise(np.asarray(x), f)

    def measure_noise(self, x, double f):
        """Update `noise_scale` at x, where the value is f. False if the last estimate still holds."""
        measured = self.functions.measure_noise(x, f)
        self.nfev, self.noise_scale = self.functions.nfev, self.functions.noise_scale(x, f)
        return measured
