"""The quadratic model of the SQP method, and its minimizer within the constraints.

Its Hessian H is a dense quasi-Newton matrix.
The constraints are those of `SlackForm`: v holds x and then the value of each inequality.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from ..base.checks cimport check_indices, check_sizes
from ..base.csr cimport Csr, rows_of
from ..base.monitor cimport Monitor
from ..base.types cimport offset_t
from .columns cimport Columns, add_product, row_products, transposed_product
from .dual_active_set cimport CONFLICT, FAILURE, SUCCESS, DualActiveSet

import numpy as np


cdef double DAMPING = 0.2  # Powell's
cdef double ROUNDING = 16 * DBL_EPSILON  # of x
# The others are tuned.
cdef double MIN_FACTOR = 1e-2  # by which an update of rank one may multiply the curvature in some direction
cdef double MAX_FACTOR = 1e3
cdef double MIN_DISTANCE = 1e-2  # from a bound after a step, as a share of that before
cdef double LANDING_DISTANCE = 1e-7  # from which a step may reach the bound, relative to the variable's size
cdef double MAX_CUBIC = 1e-9  # the share of a change in f that a quadratic does not explain, if f is one
cdef double MAX_STIFF_SHARE = 0.4  # of H's curvature along a step; if f has less, H is too stiff there
cdef int MAX_STIFF_STEPS = 3  # in a row, after which H is taken to be too stiff everywhere
cdef double MIN_SELF_SCALE = 0.5
cdef double ROW_MARGIN = 3e-13  # relative to the sizes; less than any test of feasibility allows
cdef object empty = np.empty


@cython.final
cdef class SqpModel:
    cdef readonly Py_ssize_t updates  # of the Hessian, since it was diagonal
    # Of the step to the last target:
    cdef readonly bint is_approaching  # whether a bound that holds the target does not hold v yet
    cdef readonly double slope  # of the Lagrangian
    cdef readonly double row_slope  # its part that comes from the rows, whose values change only by rounding
    cdef readonly double reach  # its length, relative to v or the sizes
    cdef readonly double min_share  # of it, that moves v by more than its rounding
    cdef bint is_quadratic  # f, along the last step
    cdef int stiff_steps
    cdef DualActiveSet method
    cdef Csr A
    cdef Py_ssize_t n, m
    cdef const double[::1] lb, ub, b, sizes
    cdef const Py_ssize_t[::1] inequalities
    cdef double[:, ::1] H
    cdef double[::1] lower, upper, multipliers, step, work, origin, target_point

    def __init__(self, Csr A, form, const double[::1] sizes, Monitor monitor):
        """A is the part of the form's matrix that multiplies x."""
        self.A, self.n, self.m, self.sizes = A, A.columns, A.rows, sizes
        self.lb, self.ub, self.b, self.inequalities = form.lb, form.ub, form.b, form.inequalities
        check_sizes(len(self.lb) == len(self.ub) == len(sizes) == self.n + len(self.inequalities))
        check_sizes(len(self.inequalities) <= len(self.b) == A.rows)
        check_indices[Py_ssize_t](self.inequalities, A.rows)
        self.H = np.zeros((self.n, self.n))
        self.method = DualActiveSet(self.H, A)
        self.method.monitor = monitor
        cdef double[:, ::1] memory = np.zeros((6, self.n + self.m))
        self.lower, self.upper, self.multipliers = memory[0], memory[1], memory[2]
        self.step, self.work, self.origin = memory[3], memory[4], memory[5]

    @property
    def diagonal(self):
        return np.diagonal(self.H).copy()

    @property
    def freedom(self):
        """The dimension of the last target's face."""
        return self.n - self.method.factors.size

    def reset(self, const double[::1] diagonal):
        cdef Py_ssize_t j
        check_sizes(len(diagonal) == self.n)
        self.H[:, :], self.updates, self.method.is_factored = 0, 0, False
        for j in range(self.n):
            self.H[j, j] = diagonal[j]

    def learn(self, const double[::1] step, const double[::1] change_of_g, double change, double slope):
        """From a step toward the last target, along which the Lagrangian had this change and first slope.

        The symmetric update of rank one learns a quadratic in n steps of any length. It is taken where it
        keeps H well inside the definite matrices, and the damped BFGS update elsewhere. An update softens H
        in one direction only, so all of it is scaled if it stays too stiff (Oren and Luenberger 1974).
        """
        cdef Py_ssize_t i, j, n = self.n
        check_sizes(len(step) >= n and len(change_of_g) >= n)
        cdef double[::1] Hs = self.step, u = self.work, scaled = self.lower
        cdef double sHs = 0, sy = 0, norm = 0, scale
        cdef bint is_stiff
        transposed_product(Columns(&self.H[0, 0], n, n, n), &step[0], &Hs[0])
        for j in range(n):
            sHs, sy = sHs + step[j] * Hs[j], sy + step[j] * change_of_g[j]
        self.is_quadratic = fabs(slope + sy / 2 - change) <= MAX_CUBIC * fabs(change)
        if not 0 < sHs < INFINITY:
            return
        is_stiff = 0 < sy < MAX_STIFF_SHARE * sHs and not self.is_quadratic
        self.stiff_steps = self.stiff_steps + 1 if is_stiff else 0
        if self.updates == 0 and sy > 0 or self.stiff_steps >= MAX_STIFF_STEPS:
            scale = max(sy / sHs, MIN_SELF_SCALE if self.updates else 0)  # the first diagonal was a guess
            sHs *= scale
            for j in range(n):
                Hs[j] *= scale
                for i in range(n):
                    self.H[j, i] *= scale
        elif sy > 0 and self.method.is_factored and self.method.share == 0:
            for j in range(n):
                u[j] = change_of_g[j] - Hs[j]
            transposed_product(self.method.factors.columns(0, n), &u[0], &scaled[0])
            for j in range(n):
                norm += scaled[j] * scaled[j]  # uᵀH⁻¹u
            if MIN_FACTOR < 1 + norm / (sy - sHs) < MAX_FACTOR:
                self.updates += 1
                self.add_square(u, sy - sHs)
                return
        cdef double share = 1 if sy >= DAMPING * sHs else (1 - DAMPING) * sHs / (sHs - sy)
        for j in range(n):
            u[j] = share * change_of_g[j] + (1 - share) * Hs[j]
        self.updates += 1
        self.add_square(u, max(sy, DAMPING * sHs))
        self.add_square(Hs, -sHs)

    cdef void add_square(self, const double[::1] u, double divisor) noexcept:
        cdef Py_ssize_t i, j
        cdef double weight = 1 / divisor
        for i in range(self.n):
            for j in range(self.n):
                self.H[i, j] += u[i] * u[j] * weight

    def target(self, const double[::1] v, const double[::1] g):
        """(v, y) at the model's minimizer, or None. The model has the gradient g at v."""
        cdef Py_ssize_t j
        check_sizes(len(v) == len(g) == len(self.lb))
        for j in range(self.n):
            self.lower[j] = -self.permitted(v[j] - self.lb[j], j)
            self.upper[j] = self.permitted(self.ub[j] - v[j], j)
        if not self.minimize(v, &g[0]):
            return None
        self.measure_step(v, g)
        return np.asarray(self.target_point), np.array(self.multipliers[self.n:])

    cdef inline double permitted(self, double distance, Py_ssize_t j) noexcept:
        """The part of the distance to a bound that one step may cover.

        f may be singular there, unless it is quadratic. So the distance falls quadratically before it ends.
        """
        if self.is_quadratic or distance <= LANDING_DISTANCE * self.sizes[j]:
            return distance
        return distance * (1 - min(MIN_DISTANCE, distance / self.sizes[j]))

    cdef void measure_step(self, const double[::1] v, const double[::1] g) noexcept:
        cdef Py_ssize_t i, j, n = self.n
        cdef double move
        self.slope = self.row_slope = self.reach = 0
        self.min_share = 0 if self.is_approaching else INFINITY
        for j in range(len(v)):
            move = self.step[j] = self.target_point[j] - v[j]
            self.slope += g[j] * move
            self.reach = max(self.reach, fabs(move) / max(self.sizes[j], fabs(v[j])))
            if j >= n:
                self.row_slope -= self.multipliers[n + self.inequalities[j - n]] * move
            elif move != 0:
                move = max(fabs(v[j]), fabs(v[j] - self.origin[j])) / fabs(move)
                self.min_share = min(self.min_share, ROUNDING * move)
        row_products(rows_of(self.A), self.m, NULL, &self.step[0], &self.work[0])
        for i in range(self.m):
            self.row_slope += self.multipliers[n + i] * self.work[i]
        self.slope += self.row_slope

    def nearest(self, const double[::1] v, double push):
        """The nearest feasible point in the metric of H, with x `push` sizes inside its bounds; or None."""
        cdef Py_ssize_t j
        cdef double margin
        check_sizes(len(v) == len(self.lb))
        for j in range(self.n):
            margin = push * self.sizes[j] if self.lb[j] < self.ub[j] else 0
            self.lower[j], self.upper[j] = self.lb[j] - v[j] + margin, self.ub[j] - v[j] - margin
            self.work[j] = 0
        if not self.minimize(v, &self.work[0]):
            return None
        self.origin[:self.n] = self.target_point[:self.n]
        return np.asarray(self.target_point)

    def project(self, const double[::1] d):
        """The nearest direction in the metric of H that keeps the last target's active constraints."""
        check_sizes(len(d) == self.n)
        cdef double[::1] out = np.zeros(self.n)
        cdef Columns free = self.method.factors.columns(self.method.factors.size, self.n)
        if self.method.is_factored:
            transposed_product(Columns(&self.H[0, 0], self.n, self.n, self.n), &d[0], &self.step[0])
            transposed_product(free, &self.step[0], &self.work[0])
            add_product(free, &self.work[0], &out[0])
        return np.asarray(out)

    cdef bint minimize(self, const double[::1] v, const double* g) except -1:
        """Given the limits of the step in x. Rows conflict only by rounding, or else the caller finds out."""
        cdef Py_ssize_t i, k, n = self.n
        cdef int finding
        cdef double* values = &self.step[0] + n
        row_products(rows_of(self.A), self.m, NULL, &v[0], values)
        for i in range(self.m):
            self.lower[n + i] = self.upper[n + i] = self.b[i] - values[i]
        for k in range(len(self.inequalities)):
            i = self.inequalities[k]
            self.lower[n + i], self.upper[n + i] = self.lb[n + k] - values[i], self.ub[n + k] - values[i]
        self.method.is_factored, self.method.share = False, 0
        memset(self.method.centre, 0, n * sizeof(double))
        finding = self.search(v, g, False)
        if finding == CONFLICT:  # nearly parallel rows magnify their rounding, if they must hold exactly
            for k in range(n, n + self.m):
                self.lower[k] -= self.margin(v, k)
                self.upper[k] += self.margin(v, k)
            self.method.forget()
            finding = self.search(v, g, True)
        if finding != SUCCESS:
            return False
        self.method.write_solution(&self.step[0], &self.multipliers[0])
        self.target_point = self.point_after_step(v)
        return True

    cdef int search(self, const double[::1] v, const double* g, bint waives_all) except -1:
        """A `Finding`. A conflict within a row's margin is waived."""
        cdef int finding
        cdef Py_ssize_t k
        if not self.method.start(g, &self.lower[0], &self.upper[0]):
            return FAILURE
        while (finding := self.method.iterate()) == CONFLICT:
            k = self.method.entering
            if not waives_all and self.method.violation(k, self.method.entering_side) > self.margin(v, k):
                break
            self.method.waive()
        return finding

    cdef double margin(self, const double[::1] v, Py_ssize_t k) noexcept:
        """The violation that rounding explains in constraint k. A bound gets none."""
        cdef Py_ssize_t j
        cdef offset_t e
        cdef double total = 0
        if k >= self.n:
            for e in range(self.A.indptr[k - self.n], self.A.indptr[k - self.n + 1]):
                j = self.A.indices[e]
                total += fabs(self.A.data[e]) * (ROUNDING * fabs(v[j]) + ROW_MARGIN * self.sizes[j])
        return total

    cdef object point_after_step(self, const double[::1] v):
        """With each active bound met exactly."""
        cdef Py_ssize_t j, k, n = self.n
        cdef int side
        cdef double bound
        point = empty(len(v))
        cdef double[::1] out = point
        self.is_approaching = False
        for j in range(n):
            side, out[j] = self.method.side[j], min(max(v[j] + self.step[j], self.lb[j]), self.ub[j])
            bound = self.lb[j] if side > 0 else self.ub[j]
            if side and self.step[j] == bound - v[j]:
                out[j] = bound
            self.is_approaching |= side != 0 and v[j] != bound
        row_products(rows_of(self.A), self.m, NULL, &out[0], &self.work[0])
        for k in range(n, len(v)):
            j = self.inequalities[k - n]
            side, out[k] = self.method.side[n + j], min(max(self.work[j], self.lb[k]), self.ub[k])
            if side:
                out[k] = self.lb[k] if side > 0 else self.ub[k]
        return point
