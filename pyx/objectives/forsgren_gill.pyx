"""The primal-dual merit function of Forsgren and Gill, as an objective in v = (x, z).

M(v) = f(x) - Σ μ ln s + μ ln zs - zs, over the slacks s of the finite bounds and their multipliers z. See
section 6.2 of Ferry, Gill, Wong and Zhang (2021).
"""

cimport cython
from libc.math cimport NAN, log

import numpy as np


@cython.final
cdef class Barrier(Objective):
    def __init__(self, Objective objective, lb, ub):
        """A fixed variable has no barrier."""
        lower, upper = (np.flatnonzero(np.isfinite(bound) & (lb < ub)) for bound in (lb, ub))
        super().__init__(objective.n + len(lower) + len(upper))
        self.objective, self.differenced = objective, objective.differenced
        self.variable = np.concatenate([lower, upper]).astype(np.int32)
        self.sign = np.repeat([1.0, -1.0], [len(lower), len(upper)])
        self.bound = np.concatenate([lb[lower], ub[upper]])
        self.g = np.empty(objective.n)

    cdef double value(self, const double[::1] v) except? -1 nogil:
        self.f = self.objective.value(v[:self.objective.n])
        return self.merit(v, self.f)

    cdef int gradient(self, const double[::1] v, double[::1] out) except -1 nogil:
        self.objective.gradient(v[:self.objective.n], self.g)
        self.merit_gradient(v, self.g, out)
        return 0

    cdef double merit(self, const double[::1] v, double f) noexcept nogil:
        """M(v), given f(x)."""
        cdef Py_ssize_t k
        cdef double s, centrality, total = 0
        for k in range(self.variable.shape[0]):
            s = slack(self, v, k)
            if not s > 0:  # rounding has put x on its bound
                return NAN
            centrality = v[self.objective.n + k] * s / self.mu
            total += centrality - log(centrality * s)
        return f + self.mu * total

    cdef void merit_gradient(self, const double[::1] v, const double[::1] g, double[::1] out) noexcept nogil:
        """∇M(v), given ∇f(x)."""
        cdef Py_ssize_t k, n = self.objective.n
        cdef double s
        for k in range(n):
            out[k] = g[k]
        for k in range(self.variable.shape[0]):
            s = slack(self, v, k)
            out[self.variable[k]] += self.sign[k] * (v[n + k] - 2 * self.mu / s)
            out[n + k] = s - self.mu / v[n + k]
