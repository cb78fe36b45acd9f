"""Projected conjugate gradients for least squares, on the columns of the matrix.

CGLS (M. R. Hestenes and E. Stiefel 1952, section 10) with the β of Polak and Ribière, which lets it go on
without a restart when the face changes. A column whose variable rests on a bound is seldom read.
"""
# build: reorder sums

cimport cython
from libc.math cimport INFINITY, fabs, isfinite

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr
from ..base.monitor cimport Monitor, as_stop
from ..base.threads cimport IndexSet, kernel_t, vectorized
from ..base.types cimport CONVERGED, PAUSED, RUNNING, STALLED, Outcome, flag_t
from ..box.point cimport clip, is_free, moved, projected_gradient

import numpy as np


cdef int RELEASE = 4  # iterations between two looks at the variables on their bounds
cdef double DESCENT = 1e-3  # least slope of a direction, relative to that of the gradient
cdef double DELTA = 1e-4  # sufficient decrease
cdef double MIN_REDUCTION = 10  # of the residual in one window of iterations
cdef int MAX_TRIALS = 60


cdef class Columns:
    """A matrix S with m rows."""

    cdef Py_ssize_t m

    cdef bint has_columns(self, Py_ssize_t n) noexcept:
        """Products that go through NumPy are checked there."""
        return True

    cdef int add_product(self, const double[::1] v, double[::1] w) except -1 nogil:
        """w += S v"""
        raise NotImplementedError

    cdef int correlate(self, const double[::1] w, const flag_t[::1] wanted, double[::1] out) except -1 nogil:
        """out = Sᵀw, at least where it is wanted."""
        raise NotImplementedError


@cython.final
cdef class SparseColumns(Columns):
    cdef Csr St
    cdef IndexSet everything
    cdef const double[::1] w  # arguments of the kernel that is running
    cdef const flag_t[::1] wanted
    cdef double[::1] out

    def __init__(self, Csr St, int threads=1):
        self.St, self.m, self.everything = St, St.columns, IndexSet(St.rows, threads)

    cdef bint has_columns(self, Py_ssize_t n) noexcept:
        return n == self.St.rows

    cdef int add_product(self, const double[::1] v, double[::1] w) except -1 nogil:
        self.St.add_transposed(1, v, w)
        return 0

    cdef int correlate(self, const double[::1] w, const flag_t[::1] wanted, double[::1] out) except -1 nogil:
        self.w, self.wanted, self.out = w, wanted, out
        self.everything.run(<kernel_t>correlate_span, <void*>self)
        return 0


cdef int correlate_span(SparseColumns self, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    cdef Py_ssize_t first
    while lo < hi:
        first = lo
        while lo < hi and self.wanted[lo]:
            lo += 1
        if lo > first:
            self.St.multiply_rows(self.w, self.out, first, lo)
        lo += 1
    return 0


@cython.final
cdef class OperatorColumns(Columns):
    """Two Python functions that return checked vectors, and leave their argument alone."""

    cdef object times, transposed_times

    def __init__(self, Py_ssize_t m, times, transposed_times):
        self.m, self.times, self.transposed_times = m, times, transposed_times

    cdef int add_product(self, const double[::1] v, double[::1] w) except -1 nogil:
        with gil:
            np.add(w, self.times(np.asarray(v)), out=np.asarray(w))
        return 0

    cdef int correlate(self, const double[::1] w, const flag_t[::1] wanted, double[::1] out) except -1 nogil:
        with gil:
            np.asarray(out)[:] = self.transposed_times(np.asarray(w))
        return 0


@cython.final
cdef class ProjectedCgls:
    """Lowers f = ½‖Su‖² + ½Σ ridge·u² + qᵀu in a box, by changing u in place. It must start as 0."""

    cdef Columns S
    cdef Monitor monitor
    cdef Py_ssize_t n
    cdef const double[::1] ridge, q, lb, ub
    cdef double[::1] u, Su, StSu
    cdef flag_t[::1] free
    cdef double[::1] z  # the gradient of the variables that may move, and 0 for the others
    cdef double[::1] d, cut  # the step is α(d + cut), with cut nonzero where the projection stops it
    cdef double[::1] Sd
    cdef double f, zz, beta, alpha
    cdef double residual  # ‖P(u - z) - u‖∞

    def __init__(self, Columns S, ridge, q, u, lb, ub, Monitor monitor):
        self.S, self.monitor, self.n = S, monitor, len(q)
        self.ridge, self.q, self.u, self.lb, self.ub = ridge, q, u, lb, ub
        check_sizes(S.has_columns(self.n) and self.n == len(ridge) == len(u) == len(lb) == len(ub))
        self.StSu, self.z, self.d, self.cut = np.zeros((4, self.n))
        self.Su, self.Sd = np.zeros((2, S.m))
        self.free = np.empty(self.n, np.uint8)

    def run(self, double tol, Py_ssize_t window, double budget=INFINITY):
        """Iterate until the residual is `tol`, at most `budget` times, and return why it stopped.

        It stalls if `window` iterations do not cut the residual tenfold.
        """
        cdef Outcome outcome
        with nogil:
            outcome = self.iterate(tol, window, budget)
        return as_stop(outcome)

    cdef Outcome iterate(self, double tol, Py_ssize_t window, double budget) except? RUNNING nogil:
        cdef Py_ssize_t k = 0, next_check = 0
        cdef double least = INFINITY, marked = INFINITY
        while not self.monitor.interrupted():
            if k >= budget:
                return PAUSED
            if self.look(k % RELEASE == 0, tol):
                return CONVERGED
            if k % RELEASE == 0:
                least = min(least, self.residual)
            if k == next_check:
                if not MIN_REDUCTION * least < marked:
                    return STALLED
                marked, next_check = least, k + window
            if not (self.search() or self.beta > 0 and self.search_afresh()):
                return STALLED
            k += 1
            self.monitor.ncg += 1
            self.monitor.step(self.u, self.f, self.residual, "cg")
        return self.monitor.reached

    cdef bint look(self, bint release, double tol) except -1 nogil:
        """Find z and β. True if the residual is `tol` or less, over all the variables."""
        if self.find_gradient(release) > tol:
            return False
        if not release:  # the face is solved, so its directions are of no more use
            self.zz = 0
            self.find_gradient(True)
        return self.residual <= tol

    cdef double find_gradient(self, bint release) except? -1 nogil:
        """For the free variables, or for all. Returns the residual."""
        cdef double sums[3]
        cdef Py_ssize_t i
        for i in range(self.n):
            self.free[i] = release | (self.lb[i] < self.u[i]) & (self.u[i] < self.ub[i])
        self.S.correlate(self.Su, self.free, self.StSu)
        measure(self, sums)
        self.beta = max(0.0, (sums[0] - sums[1]) / self.zz) if self.zz > 0 else 0
        self.zz, self.residual = sums[0], sums[2]
        return self.residual

    cdef bint search_afresh(self) except -1 nogil:
        self.beta = 0
        return self.search()

    cdef bint search(self) except -1 nogil:
        """Step to the minimizer along d, projected; halve the step until that lowers f enough."""
        cdef double sums[3]
        cdef double change, squares
        combine(self, sums)
        if not sums[0] <= -DESCENT * self.zz:
            return False
        squares = self.multiply_direction()
        self.alpha = -sums[0] / (squares + sums[1])
        for _ in range(MAX_TRIALS):
            if not isfinite(self.alpha):
                break
            project(self, sums)
            if sums[2]:
                self.S.add_product(self.cut, self.Sd)
                squares = squared_length(self.Sd)
            change = self.alpha * (sums[0] + 0.5 * self.alpha * (squares + sums[1]))
            if change < 0 and change <= DELTA * self.alpha * sums[0]:
                advance(self)
                self.f += change
                return True
            self.alpha *= 0.5
            squares = self.multiply_direction()
        return False

    cdef double multiply_direction(self) except? -1 nogil:
        """Find Sd. Returns its squared length."""
        self.Sd[:] = 0
        self.S.add_product(self.d, self.Sd)
        return squared_length(self.Sd)


cdef vectorized measure(ProjectedCgls cg, double* sums) noexcept nogil:
    """The new z. The sums are zᵀz, its product with the old z, and the residual."""
    cdef Py_ssize_t i
    cdef double u, z, zz = 0, cross = 0
    for i in range(cg.n):
        u = cg.u[i]
        z = projected_gradient(u, cg.StSu[i] + cg.ridge[i] * u + cg.q[i], cg.lb[i], cg.ub[i])
        z = z if cg.free[i] else 0.0
        zz += z * z
        cross += z * cg.z[i]
        cg.z[i] = z
    sums[0], sums[1], sums[2] = zz, cross, 0
    for i in range(cg.n):
        if fabs(cg.z[i]) > sums[2]:
            sums[2] = max(sums[2], fabs(clip(-cg.z[i], cg.lb[i] - cg.u[i], cg.ub[i] - cg.u[i])))
    return 0


cdef vectorized combine(ProjectedCgls cg, double* sums) noexcept nogil:
    """d = βd - z. The sums are the slope along d, and the curvature that the ridge adds."""
    cdef Py_ssize_t i
    cdef double d, beta = cg.beta, slope = 0, curvature = 0
    for i in range(cg.n):
        d = beta * cg.d[i] - cg.z[i]
        cg.d[i] = d
        slope += cg.z[i] * d
        curvature += cg.ridge[i] * d * d
    sums[0], sums[1] = slope, curvature
    return 0


cdef vectorized project(ProjectedCgls cg, double* sums) noexcept nogil:
    """Find `cut`. The sums are those of `combine` for d + cut, and the number of variables stopped."""
    cdef Py_ssize_t i
    cdef double d, step, kept, alpha = cg.alpha, inverse = 1 / alpha, slope = 0, curvature = 0, stopped = 0
    for i in range(cg.n):
        step = alpha * cg.d[i]
        kept = clip(step, cg.lb[i] - cg.u[i], cg.ub[i] - cg.u[i])
        d = cg.d[i] if kept == step else kept * inverse
        cg.cut[i] = d - cg.d[i]
        slope += cg.z[i] * d
        curvature += cg.ridge[i] * d * d
        stopped += 0.0 if kept == step else 1.0
    sums[0], sums[1], sums[2] = slope, curvature, stopped
    return 0


cdef vectorized advance(ProjectedCgls cg) noexcept nogil:
    """Take the step. A variable that meets a bound leaves d."""
    cdef Py_ssize_t i
    cdef double alpha = cg.alpha
    for i in range(cg.n):
        cg.u[i] = moved(cg.u[i], alpha * cg.d[i], cg.lb[i], cg.ub[i])
        cg.d[i] *= is_free(cg.u[i], cg.lb[i], cg.ub[i])
    for i in range(cg.S.m):
        cg.Su[i] += alpha * cg.Sd[i]
    return 0


cdef double squared_length(const double[::1] v) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(v.shape[0]):
        total += v[i] * v[i]
    return total
