"""A search for negative curvature by preconditioned CG on a random right-hand side.

CG cannot reduce the residual's part along a direction of negative curvature without meeting such a direction.
So the search ends when it has met one, or when the residual is far below the part that any direction gets.
"""
# build: reorder sums

cimport cython
from libc.math cimport INFINITY

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr
from ..base.monitor cimport Monitor
from ..base.threads cimport kernel_t, vectorized
from ..box.point cimport Face
from ..precond.preconditioner cimport Preconditioner

import numpy as np


cdef double MEAN_PART = 4  # of the right-hand side along the ones, to which the softest mode is often close


@cython.final
cdef class CurvatureProbe:
    """Looks for a d on the preconditioner's face with dᵀHd < −Σ allowanceᵢdᵢ².

    H is a `Csr`, or a function that multiplies by it. `scale` is about its diagonal. `risk` is the
    probability with which a given direction may be missed.
    """

    cdef Csr H
    cdef object product
    cdef Preconditioner preconditioner
    cdef Face face
    cdef const double[::1] allowance
    cdef double[::1] r, z, p, Hp
    cdef double rz, alpha, beta, unit, risk
    cdef readonly double remaining  # the least squared residual so far, in which each direction began with 1
    cdef readonly Py_ssize_t steps
    cdef readonly bint is_finished
    cdef readonly object direction  # of negative curvature, or None

    def __init__(self, H, Preconditioner preconditioner not None, scale, allowance, double risk=1e-3):
        self.preconditioner, self.face, self.allowance = preconditioner, preconditioner.face, allowance
        self.risk = risk
        cdef Py_ssize_t n = self.face.point.n
        self.H, self.product = (H, None) if isinstance(H, Csr) else (None, H)
        check_sizes(len(scale) == len(allowance) == n)
        check_sizes(self.H is None or self.H.rows == self.H.columns == n)
        with nogil:
            self.face.identify(False)
            preconditioner.prepare()
        mean = MEAN_PART / max(self.face.size, MEAN_PART ** 2) ** 0.5
        r = np.random.default_rng(0).uniform(mean - 3 ** 0.5, mean + 3 ** 0.5, n)
        r *= np.sqrt(scale)
        r *= self.face.free
        self.r, self.z, self.p, self.Hp = r, np.zeros(n), np.zeros(n), np.zeros(n)
        self.remaining = INFINITY

    def run(self, double steps, Monitor monitor not None):
        """Go on until it is finished, or has taken so many steps in all. It may raise CutShort."""
        with nogil:
            while self.steps < steps and not self.is_finished and not monitor.interrupted():
                self.is_finished = not self.step()
        monitor.check_time()

    cdef bint step(self) except -1 nogil:
        """False if it was the last."""
        cdef double rz = self.preconditioner.apply(self.r, self.z), curvature
        if not 0 < rz < INFINITY:
            return False
        if self.steps:
            self.remaining = 1 / (1 / self.remaining + 1 / (self.unit * rz))  # that of MINRES
            if self.remaining < self.risk * self.risk:
                return False
        self.beta, self.rz = rz / self.rz if self.steps else 0, rz
        self.face.region.run(<kernel_t>update_direction, <void*>self)
        if self.H is None:
            with gil:
                np.asarray(self.Hp)[:] = self.product(np.array(self.p))
        curvature = self.face.region.run(<kernel_t>multiply, <void*>self)[0]
        self.steps += 1
        if curvature < 0:
            with gil:
                self.direction = np.asarray(self.p)
        if not 0 < curvature < INFINITY:
            return False
        self.alpha = rz / curvature
        if self.steps == 1:  # the first step's length shows by what factor M differs from H
            self.unit, self.remaining = self.alpha, self.alpha * rz
        self.face.region.run(<kernel_t>update_residual, <void*>self)
        return True


cdef vectorized update_direction(
    CurvatureProbe self, Py_ssize_t lo, Py_ssize_t hi, double* _sums
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double beta = self.beta
    for i in range(lo, hi):
        self.p[i] = self.z[i] + beta * self.p[i]
    return 0


cdef vectorized multiply(CurvatureProbe self, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    """Hp = (H + allowance) p on the face. Adds pᵀHp."""
    cdef Py_ssize_t i
    cdef double curvature = 0
    if self.H is not None:
        self.H.multiply_rows(self.p, self.Hp, lo, hi)
    for i in range(lo, hi):
        self.Hp[i] = self.face.free[i] * (self.Hp[i] + self.allowance[i] * self.p[i])
        curvature += self.p[i] * self.Hp[i]
    sums[0] += curvature
    return 0


cdef vectorized update_residual(
    CurvatureProbe self, Py_ssize_t lo, Py_ssize_t hi, double* _sums
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double alpha = self.alpha
    for i in range(lo, hi):
        self.r[i] -= alpha * self.Hp[i]
    return 0
