# build: reorder sums
"""The dual active-set method for a small, convex QP.

D. Goldfarb and A. Idnani (1983), "A numerically stable dual method for solving strictly convex quadratic
programs". With P = LLᵀ and the normals N of the active constraints, it keeps J = L⁻ᵀQ and R, where L⁻¹N = QR.
Constraint k is the box of variable k if k < n, and otherwise row k - n of A.

A singular P takes the proximal point method: each of its problems starts from the active set of the last.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs, log, sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memset

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr
from ..base.monitor cimport Monitor
from ..base.types cimport offset_t

import numpy as np


cdef double MIN_PIVOT = 1e-9  # relative to the diagonal; with less, P may be singular
cdef double MAX_NEGATIVE_CURVATURE = 1e-10  # likewise; more could make x a saddle point
cdef double MIN_SINE = 1e-10  # of the angle between a normal and the span of the active ones
cdef double ROUNDING = 8 * DBL_EPSILON
cdef double MIN_REFINED_STEP = 1e-13  # relative to x; after a shorter Newton step another would gain nothing
cdef double PROXIMAL = 1e-6  # relative to the diagonal; a lower eigenvalue of P makes the sequence slow
cdef int STEPS_PER_VARIABLE = 20
cdef int MAX_PROXIMAL_STEPS = 20
cdef Py_ssize_t MAX_BRIEF_SIZE = 100  # variables; such a solve is too short to spend time on the clock
cdef object zeros = np.zeros


@cython.final
cdef class DualActiveSet:
    cdef Csr P, A
    cdef Monitor monitor
    cdef const double[::1] q, lb, ub, row_lb, row_ub
    cdef Py_ssize_t n, size  # variables, and active constraints
    cdef Py_ssize_t steps
    cdef readonly bint is_convex  # as a factorization has shown; otherwise a solution may be a saddle point
    cdef double* J  # by columns, and so is R
    cdef double* R
    cdef double* x
    cdef double* u  # the multipliers, in the order of `active`
    cdef double* d  # Jᵀ times the entering normal
    cdef double* r
    cdef double* work
    cdef double* length  # of each constraint's normal, in variables with unit curvature
    cdef double* weight  # of each variable's proximal term
    cdef double* centre
    cdef int* active
    cdef int* side  # of each constraint: 1 at its lower bound, -1 at its upper one, or 0

    def __init__(self, Csr P, Csr A, problem, Monitor monitor):
        self.monitor = monitor
        cdef Py_ssize_t n = P.rows, m = A.rows
        self.P, self.A, self.n, self.q, self.lb, self.ub = P, A, n, problem.q, problem.lb, problem.ub
        check_sizes(n == P.columns == A.columns == len(self.q) == len(self.lb) == len(self.ub))
        if m:
            self.row_lb, self.row_ub = problem.row_lb, problem.row_ub
            check_sizes(m == len(self.row_lb) == len(self.row_ub))
        self.J = <double*>calloc(2 * n * n + 8 * n + m + 1, sizeof(double))  # an array is slower to make
        self.active = <int*>calloc(2 * n + m + 1, sizeof(int))
        if self.J == NULL or self.active == NULL:
            raise MemoryError
        self.R, self.x, self.side = self.J + n * n, self.J + 2 * n * n, self.active + n
        self.u, self.d, self.r = self.x + n, self.x + 2 * n, self.x + 3 * n
        self.work, self.weight, self.centre = self.x + 4 * n, self.x + 5 * n, self.x + 6 * n
        self.length = self.x + 7 * n

    def __dealloc__(self):
        free(self.J)
        free(self.active)

    def solve(self):
        """(x, y, z_box, steps). None if P is indefinite or zero, or if there seems to be no solution."""
        cdef Py_ssize_t i, k, n = self.n
        cdef bint is_solved
        cdef double multiplier
        with nogil:
            self.is_convex = self.factor(MIN_PIVOT)
            if self.is_convex:
                is_solved = self.iterate()
            else:
                self.is_convex = self.factor_shifted(MAX_NEGATIVE_CURVATURE)
                is_solved = self.factor_shifted(PROXIMAL) and self.iterate_proximally()
        if not is_solved:
            return None
        answer = zeros(n), zeros(self.A.rows), zeros(n), self.steps
        cdef double[::1] x = answer[0], y = answer[1], z_box = answer[2]
        for i in range(n):
            x[i] = min(max(self.x[i], self.lb[i]), self.ub[i])
        for i in range(self.size):
            k = self.active[i]
            multiplier = 0 - self.side[k] * (self.u[i] if self.is_equality(k) else max(self.u[i], 0.0))
            if k < n:
                x[k], z_box[k] = self.bound(k, self.side[k]), multiplier
            else:
                y[k - n] = multiplier
        return answer

    cdef inline bint is_interrupted(self) except -1 nogil:
        return self.n > MAX_BRIEF_SIZE and self.monitor.interrupted()

    cdef bint factor(self, double min_pivot) except -1 nogil:
        """J = L⁻ᵀ, by Gram and Schmidt's process in the inner product of P. R holds PJ meanwhile."""
        cdef Py_ssize_t i, j, n = self.n
        cdef offset_t e
        cdef double pivot, diagonal, weight
        cdef double* column
        cdef double* image
        for j in range(n):
            column, image = self.J + j * n, self.R + j * n
            for e in range(self.P.indptr[j], self.P.indptr[j + 1]):
                image[self.P.indices[e]] = self.P.data[e]
            image[j] += self.weight[j]
            column[j], diagonal = 1, image[j]
            for i in range(j):
                weight = self.R[i * n + j]
                if weight != 0:
                    add_multiple(i + 1, -weight, self.J + i * n, column)
                    add_multiple(n - j, -weight, self.R + i * n + j, image + j)
            pivot = image[j]
            if not (pivot > min_pivot * diagonal and diagonal > 0) or self.is_interrupted():
                return False
            self.length[j] = 1 / sqrt(self.weight[j] / PROXIMAL or diagonal)
            weight = 1 / sqrt(pivot)
            for i in range(n):
                column[i], image[i] = weight * column[i], weight * image[i]
        for i in range(self.A.rows):
            for e in range(self.A.indptr[i], self.A.indptr[i + 1]):
                self.length[n + i] += fabs(self.A.data[e]) * self.length[self.A.indices[e]]
        return True

    cdef bint factor_shifted(self, double share) except -1 nogil:
        """With this share of the diagonal added. A variable without one gets the others' geometric mean."""
        cdef Py_ssize_t j, n = self.n, curved = 0
        cdef offset_t e
        cdef double logarithms = 0
        memset(self.J, 0, 2 * n * n * sizeof(double))
        memset(self.weight, 0, n * sizeof(double))
        memset(self.length, 0, (n + self.A.rows) * sizeof(double))
        for j in range(n):
            for e in range(self.P.indptr[j], self.P.indptr[j + 1]):
                if self.P.indices[e] == j and self.P.data[e] > 0:
                    self.weight[j], curved = share * self.P.data[e], curved + 1
                    logarithms += log(self.weight[j])
            for e in range(self.P.indptr[j], self.P.indptr[j + 1]):
                if self.weight[j] == 0 and self.P.data[e] != 0:  # P is indefinite, whatever the units
                    return False
        for j in range(n if curved else 0):
            self.weight[j] = self.weight[j] or exp(logarithms / curved)
        return curved and self.factor(0)

    cdef bint iterate_proximally(self) except -1 nogil:
        """Until the proximal term's force is as small as the rounding of the gradient."""
        cdef Py_ssize_t j, _
        cdef double force, terms
        for _ in range(MAX_PROXIMAL_STEPS):
            if not self.iterate():
                return False
            force = terms = 0
            for j in range(self.n):
                force = max(force, self.length[j] * self.weight[j] * fabs(self.x[j] - self.centre[j]))
                terms = max(terms, fabs(self.x[j]) / self.length[j])
                if not self.side[j]:  # the cost of a variable on a bound reaches no other
                    terms = max(terms, self.length[j] * fabs(self.q[j]))
                self.centre[j] = self.x[j]
            if force <= ROUNDING * terms:
                return True
        return False

    cdef void restore_dual_feasibility(self) noexcept nogil:
        """Minimize on the active set, and drop the inequalities whose multipliers are negative there."""
        cdef Py_ssize_t i, leaving
        cdef double force, least
        while True:
            self.refine()
            leaving, least = -1, 0
            for i in range(self.size):
                force = self.u[i] * self.length[self.active[i]]
                if force < least and not self.is_equality(self.active[i]):
                    leaving, least = i, force
            if leaving < 0:
                return
            self.drop(leaving)

    cdef bint iterate(self) except -1 nogil:
        """From a minimizer on the active set, add the most violated constraint until there is none."""
        cdef Py_ssize_t k
        cdef int side = 0
        for k in range(self.n + self.A.rows):
            if self.bound(k, 1) > self.bound(k, -1):
                return False
        self.restore_dual_feasibility()
        while True:
            k = self.most_violated(&side)
            if k < 0:
                if self.refine() > MIN_REFINED_STEP:
                    self.refine()
                k = self.most_violated(&side)
            if k < 0 or not self.enforce(k, side):
                return k < 0

    cdef Py_ssize_t most_violated(self, int* side) noexcept nogil:
        cdef Py_ssize_t k, worst = -1
        cdef double value, terms = 0, below, above, largest = 0
        for k in range(self.n + self.A.rows):
            if self.side[k] == 0:
                value = self.value(k, &terms)
                below, above = self.bound(k, 1) - value, value - self.bound(k, -1)
                if max(below, above) > max(ROUNDING * terms, largest * self.length[k]):
                    worst, largest = k, max(below, above) / self.length[k]
                    side[0] = 1 if below > above else -1
        return worst

    cdef bint enforce(self, Py_ssize_t k, int side) except -1 nogil:
        """Step 2: raise the multiplier of constraint k until it is met, and drop those that reach 0."""
        cdef Py_ssize_t i, leaving, n = self.n
        cdef double curvature, partial, full, step, terms = 0, multiplier = 0
        while self.steps < STEPS_PER_VARIABLE * n and not self.is_interrupted():
            self.steps += 1
            self.transform(k, side)
            curvature = dot(n - self.size, self.d + self.size, self.d + self.size)
            full = INFINITY
            if curvature > MIN_SINE * MIN_SINE * dot(n, self.d, self.d):
                full = side * (self.bound(k, side) - self.value(k, &terms)) / curvature
            self.back_substitute(self.d)
            partial, leaving = INFINITY, -1
            for i in range(self.size):
                if self.r[i] > 0 and self.u[i] < partial * self.r[i] and not self.is_equality(self.active[i]):
                    partial, leaving = max(self.u[i], 0.0) / self.r[i], i
            step = min(partial, full)
            if not step < INFINITY:
                return False
            if full < INFINITY:
                for i in range(self.size, n):
                    add_multiple(n, step * self.d[i], self.J + i * n, self.x)
            add_multiple(self.size, -step, self.r, self.u)
            multiplier += step
            if full <= partial:
                self.add(k, side, multiplier)
                return True
            self.drop(leaving)
        return False

    cdef void add(self, Py_ssize_t k, int side, double multiplier) noexcept nogil:
        """A reflection of the last columns of J leaves one entry of d below those of R."""
        cdef Py_ssize_t i, n = self.n, place = self.size
        cdef double norm = sqrt(dot(n - place, self.d + place, self.d + place))
        norm = -norm if self.d[place] > 0 else norm
        self.d[place] -= norm
        memset(self.work, 0, n * sizeof(double))
        for i in range(place, n):
            add_multiple(n, self.d[i] / (norm * self.d[place]), self.J + i * n, self.work)
        for i in range(place, n):
            add_multiple(n, self.d[i], self.work, self.J + i * n)
        for i in range(place):
            self.R[place * n + i] = self.d[i]
        self.R[place * n + place] = norm
        self.active[place], self.side[k], self.u[place] = k, side, multiplier
        self.size += 1

    cdef void drop(self, Py_ssize_t place) noexcept nogil:
        """Without its column R is upper Hessenberg, and rotations make it triangular again."""
        cdef Py_ssize_t i, j, n = self.n
        cdef double a, b, norm
        self.side[self.active[place]] = 0
        self.size -= 1
        for j in range(place, self.size):
            self.active[j], self.u[j] = self.active[j + 1], self.u[j + 1]
            for i in range(j + 2):
                self.R[j * n + i] = self.R[(j + 1) * n + i]
        for j in range(place, self.size):
            a, b = self.R[j * n + j], self.R[j * n + j + 1]
            norm = sqrt(a * a + b * b)
            rotate(self.size - j, a / norm, b / norm, self.R + j * n + j, self.R + j * n + j + 1, n)
            rotate(n, a / norm, b / norm, self.J + j * n, self.J + (j + 1) * n, 1)

    cdef double refine(self) noexcept nogil:
        """A Newton step on the KKT equations of the active set. Returns its length, relative to x."""
        cdef Py_ssize_t i, k, n = self.n
        cdef offset_t e
        cdef double terms = 0, weight, step = 0, size = 0
        for i in range(n):
            self.work[i] = self.q[i] + self.weight[i] * (self.x[i] - self.centre[i])
            for e in range(self.P.indptr[i], self.P.indptr[i + 1]):
                self.work[i] += self.P.data[e] * self.x[self.P.indices[e]]
        for i in range(self.size):
            k = self.active[i]
            weight = self.side[k] * self.u[i]
            if k < n:
                self.work[k] -= weight
            else:
                for e in range(self.A.indptr[k - n], self.A.indptr[k - n + 1]):
                    self.work[self.A.indices[e]] -= weight * self.A.data[e]
        for i in range(n):
            self.d[i] = dot(n, self.J + i * n, self.work)
        for i in range(self.size):  # the step is J times `work`
            k = self.active[i]
            weight = self.side[k] * (self.bound(k, self.side[k]) - self.value(k, &terms))
            self.work[i] = (weight - dot(i, self.R + i * n, self.work)) / self.R[i * n + i]
            self.d[i] += self.work[i]
        for i in range(n):
            weight = self.work[i] if i < self.size else -self.d[i]
            add_multiple(n, weight, self.J + i * n, self.x)
            step, size = max(step, fabs(weight)), max(size, fabs(self.x[i]) / self.length[i])
        self.back_substitute(self.d)
        add_multiple(self.size, 1, self.r, self.u)
        return step / size if size else 0

    cdef void transform(self, Py_ssize_t k, int side) noexcept nogil:
        cdef Py_ssize_t i, n = self.n
        cdef offset_t e
        for i in range(n):
            if k < n:
                self.d[i] = side * self.J[i * n + k]
            else:
                self.d[i] = 0
                for e in range(self.A.indptr[k - n], self.A.indptr[k - n + 1]):
                    self.d[i] += side * self.A.data[e] * self.J[i * n + self.A.indices[e]]

    cdef void back_substitute(self, const double* rhs) noexcept nogil:
        """r = R⁻¹ rhs"""
        cdef Py_ssize_t j
        for j in range(self.size):
            self.r[j] = rhs[j]
        for j in range(self.size - 1, -1, -1):
            self.r[j] /= self.R[j * self.n + j]
            add_multiple(j, -self.r[j], self.R + j * self.n, self.r)

    cdef inline double value(self, Py_ssize_t k, double* terms) noexcept nogil:
        cdef offset_t e
        cdef double term, total = 0
        if k < self.n:
            terms[0] = fabs(self.x[k])
            return self.x[k]
        terms[0] = 0
        for e in range(self.A.indptr[k - self.n], self.A.indptr[k - self.n + 1]):
            term = self.A.data[e] * self.x[self.A.indices[e]]
            total += term
            terms[0] += fabs(term)
        return total

    cdef inline double bound(self, Py_ssize_t k, int side) noexcept nogil:
        if k < self.n:
            return self.lb[k] if side > 0 else self.ub[k]
        return self.row_lb[k - self.n] if side > 0 else self.row_ub[k - self.n]

    cdef inline bint is_equality(self, Py_ssize_t k) noexcept nogil:
        return self.bound(k, 1) == self.bound(k, -1)


cdef inline double dot(Py_ssize_t n, const double* u, const double* v) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(n):
        total += u[i] * v[i]
    return total


cdef inline void add_multiple(Py_ssize_t n, double weight, const double* v, double* out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] += weight * v[i]


cdef void rotate(Py_ssize_t n, double c, double s, double* u, double* v, Py_ssize_t stride) noexcept nogil:
    cdef Py_ssize_t i
    cdef double a, b
    for i in range(n):
        a, b = u[i * stride], v[i * stride]
        u[i * stride], v[i * stride] = c * a + s * b, c * b - s * a
