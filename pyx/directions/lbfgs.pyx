"""The limited-memory BFGS direction on a face.

J. Nocedal (1980), "Updating quasi-Newton matrices with limited storage". The diagonal that it starts from is
that of J. C. Gilbert and C. Lemaréchal (1989), "Some numerical experiments with variable-storage
quasi-Newton algorithms". It takes the steps out of the span of the gradients, so it is used only once it has
predicted new pairs far better than a multiple of the identity has.
"""
# build: reorder sums

cimport cython
from libc.math cimport INFINITY, log

from ..base.threads cimport kernel_t, vectorized
from ..box.point cimport clip
from ..objectives.quadratic cimport Quadratic
from ..precond.preconditioner cimport Diagonal

import numpy as np


cdef double MAX_SPREAD = 1e16  # between an entry of D and the inverse curvature of the latest step
# A cumulative sum test on log(misfit), tuned so that variables within a factor of 4 in scale do not pass.
cdef double MIN_EVIDENCE = 4  # the sum at which it passes
cdef double DISCOUNT = 1  # from each term
cdef int GAMMA_INTERVAL = 4  # pairs for which a preconditioner keeps its γ, which takes an application
cdef double MAX_SINGLE = 1e38  # about the largest number in single precision

cdef enum:  # the sums of `store_pair`; B is D⁻¹
    YDY, SBS, YY, SS


@cython.final
cdef class LimitedBfgs:
    """The latest steps s and changes y in the gradient, cut down to the path's face.

    Reading the pairs is most of the work, so they are held in single precision, each with its own scale.
    """

    def __init__(self, Path path, Preconditioner preconditioner, Py_ssize_t capacity):
        self.path, self.point, self.face = path, path.point, path.face
        self.preconditioner, self.capacity = preconditioner, capacity
        self.learns_diagonal = isinstance(preconditioner, Diagonal)
        self.uses_diagonal = isinstance(path.objective, Quadratic)
        self.S, self.Y = np.zeros((2, capacity, self.point.n), np.float32)
        self.exact_Y = np.zeros((0 if self.learns_diagonal else capacity, self.point.n))
        self.ratio, self.sy, self.weight = np.zeros((3, capacity))
        self.D, self.q = np.zeros((2, self.point.n))
        self.mask = np.zeros(self.point.n, np.float32)
        self.forget()

    cdef Py_ssize_t row(self, Py_ssize_t age) noexcept nogil:
        return (self.updates - 1 - age) % self.capacity

    cdef void forget(self) noexcept nogil:
        cdef Py_ssize_t i
        self.updates, self.gamma = 0, 1
        for i in range(self.point.n):
            self.D[i] = self.point.metric[i]
            self.uses_diagonal |= self.D[i] != 1

    cdef void learn(self) noexcept nogil:
        """Take in the path's trial step, before it is accepted. One without curvature is skipped."""
        cdef Py_ssize_t i
        cdef double misfit, sy = self.path.end_linear - self.path.linear
        self.per_s = 1 / (self.path.alpha * self.path.d_norm)
        self.per_y = 1 / (sy * self.per_s)
        if not 0 < self.per_y < INFINITY:
            return
        self.updates += 1
        self.added = self.row(0)
        self.ratio[self.added] = self.per_y / self.per_s
        cdef double* sums = self.point.everything.run(<kernel_t>store_pair, <void*>self)
        if not self.learns_diagonal:
            for i in range(self.point.n):
                self.exact_Y[self.added, i] = self.per_y * (self.path.trial_g[i] - self.point.g[i])
            return
        if not (0 < sums[<int>YDY] < INFINITY and 0 < sums[<int>SBS] < INFINITY):
            return
        self.gamma = sy / sums[<int>YY]
        misfit = sums[<int>YY] / sums[<int>YDY] * (sums[<int>SS] / sums[<int>SBS])
        self.evidence = max(0.0, self.evidence + log(misfit) - DISCOUNT)
        self.uses_diagonal |= self.evidence > MIN_EVIDENCE
        self.per_sy, self.stiffening, self.per_sBs = 1 / sy, sums[<int>YDY] / sy, 1 / sums[<int>SBS]
        self.least, self.greatest = sy / sums[<int>YY] / MAX_SPREAD, sums[<int>SS] / sy * MAX_SPREAD
        self.point.everything.run(<kernel_t>update_diagonal, <void*>self)

    cdef int solve(self) except -1 nogil:
        """Write d to the path, by the two loops. Each pass adds one pair and measures the next."""
        cdef Py_ssize_t age, k, count = min(self.updates, self.capacity)
        cdef double* sums
        self.point.everything.run(<kernel_t>load_gradient, <void*>self)
        self.added, self.factor = self.row(0) if count else 0, 0
        for age in range(count):
            k = self.measured = self.row(age)
            sums = self.face.region.run(<kernel_t>add_change, <void*>self)
            self.sy[k] = sums[1] if 0 < sums[1] < INFINITY else 0
            self.weight[k] = sums[0] / sums[1] if self.sy[k] else 0
            self.added, self.factor = k, -self.weight[k]
        self.face.region.run(<kernel_t>add_change, <void*>self)
        self.apply_initial()
        self.factor = 0
        for age in range(count - 1, -1, -1):
            k = self.measured = self.row(age)
            sums = self.face.region.run(<kernel_t>add_step, <void*>self)
            self.added = k
            self.factor = self.weight[k] * self.ratio[k] - sums[0] / self.sy[k] if self.sy[k] else 0
        self.face.region.run(<kernel_t>add_step, <void*>self)
        return 0

    cdef int apply_initial(self) except -1 nogil:
        """d = Dq, or γM⁻¹q with γ = sᵀy / yᵀM⁻¹y for a recent pair.

        Where the Hessian is singular, M⁻¹ would turn the single-precision error of y into a long step in the
        null space. So q is formed again, from the exact y.
        """
        cdef Py_ssize_t i, k = self.row(0)
        self.path.follow()
        if self.learns_diagonal:
            self.face.region.run(<kernel_t>apply_diagonal, <void*>self)
            return 0
        self.preconditioner.prepare()
        if self.updates and self.sy[k] and (self.updates - 1) % GAMMA_INTERVAL == 0:
            for i in range(self.point.n):  # D is spare
                self.D[i] = self.mask[i] * self.exact_Y[k, i]
            self.gamma = self.ratio[k] * self.sy[k] / self.preconditioner.apply(self.D, self.path.d)
        self.point.everything.run(<kernel_t>load_exactly, <void*>self)
        self.preconditioner.apply(self.q, self.path.d)
        return 0


cdef vectorized store_pair(LimitedBfgs self, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    cdef Py_ssize_t i, k = self.added
    cdef double largest = MAX_SINGLE
    cdef double s, y, per_s = self.per_s, per_y = self.per_y, yDy = 0, sBs = 0, yy = 0, ss = 0
    for i in range(lo, hi):
        s, y = self.path.trial_x[i] - self.point.x[i], self.path.trial_g[i] - self.point.g[i]
        self.S[k, i] = <float>(s * per_s)
        self.Y[k, i] = <float>clip(y * per_y, -largest, largest)
    for i in range(lo, hi):
        s = self.path.trial_x[i] - self.point.x[i]
        y = self.mask[i] * (self.path.trial_g[i] - self.point.g[i])
        yDy += y * y * self.D[i]
        sBs += s * s / self.D[i]
        yy += y * y
        ss += s * s
    sums[<int>YDY] += yDy
    sums[<int>SBS] += sBs
    sums[<int>YY] += yy
    sums[<int>SS] += ss
    return 0


cdef vectorized update_diagonal(LimitedBfgs self, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    """B is scaled to the new pair, and then becomes the diagonal of its own BFGS update."""
    cdef Py_ssize_t i
    cdef double s, y, D, kept, stiffening = self.stiffening, per_sBs = self.per_sBs, per_sy = self.per_sy
    cdef double least = self.least, greatest = self.greatest
    for i in range(lo, hi):
        s, D = self.path.trial_x[i] - self.point.x[i], self.D[i]
        y = self.mask[i] * (self.path.trial_g[i] - self.point.g[i])
        kept = stiffening * clip(1 - s * s * per_sBs / D, 0, 1)
        self.D[i] = clip(D / (kept + y * y * per_sy * D), least, greatest)
    return 0


cdef vectorized load_gradient(LimitedBfgs self, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(lo, hi):
        self.mask[i] = self.face.free[i]
    for i in range(lo, hi):
        self.q[i] = -self.point.g[i]
    return 0


cdef vectorized load_exactly(LimitedBfgs self, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    """γq at the end of the first loop, from the exact y."""
    cdef Py_ssize_t i, j
    cdef double weight, gamma = self.gamma
    for i in range(lo, hi):
        self.q[i] = -self.point.g[i]
    for j in range(min(self.updates, self.capacity)):
        weight = self.weight[j]
        for i in range(lo, hi):
            self.q[i] -= weight * self.exact_Y[j, i]
    for i in range(lo, hi):
        self.q[i] *= gamma * self.mask[i]
    return 0


cdef vectorized add_change(LimitedBfgs self, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    """q += factor y for one pair; sums sᵀq and sᵀy for the next."""
    cdef Py_ssize_t i, j = self.added, k = self.measured
    cdef double s, factor = self.factor, sq = 0, sy = 0
    for i in range(lo, hi):
        self.q[i] += factor * self.Y[j, i]
        s = self.mask[i] * self.S[k, i]
        sq += s * self.q[i]
        sy += s * self.Y[k, i]
    sums[0] += sq
    sums[1] += sy
    return 0


cdef vectorized apply_diagonal(LimitedBfgs self, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef double gamma = self.gamma
    cdef bint diagonal = self.uses_diagonal
    for i in range(lo, hi):
        self.path.d[i] = self.mask[i] * (self.D[i] if diagonal else gamma) * self.q[i]
    return 0


cdef vectorized add_step(LimitedBfgs self, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    """d += factor s for one pair; sums yᵀd for the next."""
    cdef Py_ssize_t i, j = self.added, k = self.measured
    cdef double factor = self.factor, yd = 0
    for i in range(lo, hi):
        self.path.d[i] += factor * (self.mask[i] * self.S[j, i])
        yd += self.Y[k, i] * self.path.d[i]
    sums[0] += yd
    return 0
