"""The penalized LP (3.6) of Friedlander and Martínez (1989), with multiplier shifts and a proximal term."""

cimport cython

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr
from ..objectives.objective cimport Objective
from ..simplex.basis cimport Basis

import numpy as np


@cython.final
cdef class PenalizedLp(Objective):
    """A function of the step s of the nonbasic variables, with T = diag(weight) B⁻¹N:

        d_Nᵀs + ‖s‖²/2ρ + min over below ≤ t ≤ above of (d_Bᵀt + ρ/2 ‖t + T s‖²).

    The basic variables move by -T s, and t is a move that keeps their bounds. Without the multipliers d_B
    and the term in ‖s‖², this is (3.6). The unknowns are steps so that rounding shrinks with them.
    """

    cdef Basis basis
    cdef Csr N
    cdef const double[::1] weight, d_N, d_B, below, above
    cdef double rho
    cdef double[::1] t, excess, work

    def __init__(self, Basis basis, N, weight, d_N, d_B, below, above, double rho):
        super().__init__(len(d_N))
        self.basis, self.N, self.weight = basis, Csr(N), weight
        self.d_N, self.d_B, self.below, self.above, self.rho = d_N, d_B, below, above, rho
        check_sizes(self.N.rows == self.n)
        check_sizes(self.N.columns == basis.m == len(weight) == len(d_B) == len(below) == len(above))
        self.t, self.excess, self.work = np.zeros((3, basis.m))

    @property
    def basic_step(self):
        """t and the excess -T s - t, at the latest evaluation."""
        return np.array(self.t), np.array(self.excess)

    cdef double value(self, const double[::1] x) except? -1 nogil:
        cdef Py_ssize_t j, p
        cdef double move, t, total = 0, rho = self.rho, softness = 1 / self.rho
        self.nfev += 1
        self.work[:] = 0
        self.N.add_transposed(-1, x, self.work)
        self.basis.lu.solve_dense(self.work)
        for p in range(self.basis.m):
            move = self.weight[p] * self.work[p]
            t = min(max(move - softness * self.d_B[p], self.below[p]), self.above[p])
            self.t[p], self.excess[p] = t, move - t
            total += self.d_B[p] * t + 0.5 * rho * (move - t) * (move - t)
        for j in range(self.n):
            total += (self.d_N[j] + 0.5 * softness * x[j]) * x[j]
        return total

    cdef int gradient(self, const double[::1] x, double[::1] g) except -1 nogil:
        cdef Py_ssize_t j, p
        cdef double softness = 1 / self.rho
        self.njev += 1
        for p in range(self.basis.m):
            self.work[p] = -self.rho * self.weight[p] * self.excess[p]
        self.basis.lu.solve_dense_transposed(self.work)
        self.N.multiply(self.work, g)
        for j in range(self.n):
            g[j] += self.d_N[j] + softness * x[j]
        return 0
