"""The Hessian of an objective at a point: from its entries, its products, or differences of gradients."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from ..base.checks cimport check_sizes
from ..base.threads cimport kernel_t
from ..box.point cimport clip

import numpy as np
import scipy.sparse as sp


MAX_ASSEMBLED = 2000  # variables, for a matrix made of products
cdef double MAX_ERROR = 1e-6  # assumed of a gradient, relative; f may be near 0 by chance


@cython.final
cdef class NewtonModel(Quadratic):
    """½dᵀHd + gᵀd for steps d on a face. Call `update` whenever the face's point has moved."""

    def __init__(self, Objective objective, Face face):
        super().__init__(None, face.point.g)
        self.objective, self.face, self.point = objective, face, face.point
        self.constant_hessian = isinstance(objective, Quadratic)
        self.entries = objective.hessian(self.point.x) if self.constant_hessian else None
        self.nearby_x, self.nearby_g = np.empty((2, self.n))

    cdef int update(self) except -1 nogil:
        self.typical = max(self.typical, min(self.point.x_norm, 1.0))
        if not self.constant_hessian:
            with gil:
                self.entries = self.objective.hessian(self.point.x)
                check_sizes(self.entries is None or self.entries.rows == self.entries.columns == self.n)
        return 0

    cdef int multiply(self, const double[::1] v, double[::1] out) except -1 nogil:
        """out = H v, on the face at least."""
        if self.entries is not None:
            self.source, self.target = v, out
            self.face.region.run(<kernel_t>multiply_rows, <void*>self)
        elif not self.objective.hessian_product(self.point.x, v, out):
            self.difference(v, out)
        return 0

    def matrix(self):
        """H as a sparse matrix. Without entries it takes a product for each variable that is not fixed."""
        self.update()
        if self.entries is not None:
            return self.entries.as_scipy()
        if self.n > MAX_ASSEMBLED:
            raise ValueError(
                f"with more than {MAX_ASSEMBLED} variables this method needs the Hessian as a sparse matrix"
            )
        H, unit = np.zeros((self.n, self.n)), np.zeros(self.n)
        for i in np.flatnonzero(np.less(self.point.lb, self.point.ub)):
            unit[i] = 1
            self.multiply(unit, H[i])
            unit[i] = 0
        H[~np.isfinite(H)] = 0
        return sp.csr_array(0.5 * H + 0.5 * H.T)

    cdef int difference(self, const double[::1] v, double[::1] out) except -1 nogil:
        """Hv from the gradient at x + hv. The variables that have no room for that step back instead."""
        cdef Py_ssize_t i
        cdef double vv = 0, xv = 0, widest = INFINITY, x
        for i in range(self.n):
            out[i], x = 0, self.point.x[i]
            if v[i] != 0:
                vv += v[i] * v[i]
                xv += fabs(x * v[i])
                widest = min(widest, max(self.point.ub[i] - x, x - self.point.lb[i]) / fabs(v[i]))
        if vv == 0:
            return 0
        cdef double size = max(xv / sqrt(vv), 1e-3 * max(self.point.x_norm, self.typical)) or 1.0  # along v
        # The best step is the root of the gradient's relative error, which is taken to be that of f.
        cdef double error = DBL_EPSILON * max(1.0, self.objective.noise_scale / fabs(self.point.f))
        error = min(sqrt(error) if self.objective.differenced else error, MAX_ERROR)
        cdef double h = sqrt(error) * size / sqrt(vv)
        self.add_change(v, min(h, widest), 1, out)
        return self.add_change(v, min(h, widest), -1, out)

    cdef int add_change(self, const double[::1] v, double h, double sign, double[::1] out) except -1 nogil:
        """Add the part of the product that comes from the variables that step in the direction `sign`."""
        cdef Py_ssize_t i
        cdef double x, low, high
        cdef bint any_moved = False
        for i in range(self.n):
            x, low, high = self.point.x[i], self.point.lb[i], self.point.ub[i]
            self.nearby_x[i] = x
            if v[i] != 0 and (low <= x + h * v[i] <= high) == (sign > 0):
                self.nearby_x[i], any_moved = clip(x + sign * h * v[i], low, high), True
        if any_moved:
            self.objective.value(self.nearby_x)
            self.objective.gradient(self.nearby_x, self.nearby_g)
            for i in range(self.n):
                out[i] += (self.nearby_g[i] - self.point.g[i]) * (sign / h)
        return 0


cdef int multiply_rows(NewtonModel self, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    return self.entries.multiply_rows(self.source, self.target, lo, hi)
