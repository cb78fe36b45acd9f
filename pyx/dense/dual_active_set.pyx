# build: reorder sums
"""The dual active-set method for a convex QP, which starts from the active set and factors of its last solve.

D. Goldfarb and A. Idnani (1983), "A numerically stable dual method for solving strictly convex quadratic
programs". Constraint k is the box of variable k if k < n, and otherwise row k - n of A.

A singular P takes the proximal point method, with a weight that falls whenever the sequence is slow.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs, log, sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from ..base.checks cimport check_sizes
from ..base.csr cimport Rows, rows_of
from ..base.types cimport offset_t
from .columns cimport Columns, add_product, row_products, solve_lower, solve_transposed, transposed_product
from .matrix cimport axpy


cdef double ROUNDING = 8 * DBL_EPSILON
cdef double UPDATE_ROUNDING = 1e-13  # of what is computed with factors that have been updated many times
cdef double MIN_PIVOT = 1e-9  # relative to the diagonal; with less, P may be singular
cdef double MIN_REFINED_STEP = 1e-10  # relative to x; after a shorter Newton step another would gain nothing
cdef double MAX_WRONG_SIGN = 1e-9  # of a multiplier beside the largest, that is put down to rounding
cdef double MAX_ACTIVE_SLACK = 1e-8  # at a given start, relative to the constraint's terms
cdef double FIRST_SHARE = 1e-6  # of the diagonal, in the proximal term
cdef double SHARE_FALL = 1e-4
cdef double MIN_PROXIMAL_GAIN = 10  # by which a step on one active set must reduce the proximal term's force
cdef double MAX_PROXIMAL_GROWTH = 100  # of x; beyond it x may follow a ray, and its size excuses nothing
cdef int MAX_PROXIMAL_STEPS = 30
cdef int MAX_REFINEMENTS = 3  # on one active set
cdef int STEPS_PER_VARIABLE = 20
cdef int UPDATES_PER_VARIABLE = 200  # after which the factors are computed anew


@cython.final
cdef class DualActiveSet:
    def __init__(self, P, Csr A):
        """P is a `Csr` or a dense array. After a change to its entries, `factor` must run again."""
        cdef Py_ssize_t n = A.columns, m = A.rows
        if isinstance(P, Csr):
            self.sparse_P = P
            check_sizes(self.sparse_P.rows == self.sparse_P.columns == n)
        else:
            self.dense_P = P
            check_sizes(self.dense_P.shape[0] == self.dense_P.shape[1] == n)
        check_sizes(n > 0 and n + m < 2**31 and self.x == NULL)
        self.A, self.n, self.m, self.factors = A, n, m, DualFactors(n)
        self.max_steps = STEPS_PER_VARIABLE * n + m
        self.x = <double*>calloc(9 * n + 4 * m, sizeof(double))  # an array is slower to make
        self.active = <index_t*>calloc(2 * (n + m), sizeof(index_t))
        if self.x == NULL or self.active == NULL:
            raise MemoryError
        self.centre, self.diagonal, self.u = self.x + n, self.x + 2 * n, self.x + 3 * n
        self.r, self.work, self.values = self.x + 4 * n, self.x + 5 * n, self.x + 6 * n
        self.length = self.values + m
        self.spread, self.waived = self.length + (n + m), self.length + 2 * (n + m)
        self.candidates, self.side = self.active + n, self.active + n + m

    def __dealloc__(self):
        free(self.x)
        free(self.active)

    # Factoring

    cdef bint factor(self) except -1 nogil:
        """With the constraints that `side` names as the active set. False if P is indefinite or zero."""
        self.is_factored = False
        return self.measure_diagonal() and (not self.share and self.refactor(0) or self.refactor(FIRST_SHARE))

    cdef bint is_definite(self, double share) except -1 nogil:
        """Whether P is, with this share of its diagonal added. It overwrites the factors.

        The variables on an active bound are eliminated last, so that those bounds can join at no cost.
        """
        cdef Py_ssize_t i, j, place, n = self.n, held = 0, first = n
        cdef offset_t e
        cdef const double* row = self.work
        cdef double* column
        self.is_factored = False
        for j in range(n):  # `active` lists the variables, from the last to be eliminated to the first
            if self.side[j]:
                self.active[held], held = j, held + 1
            else:
                self.active[first - 1], first = j, first - 1
        for place in range(n):
            j, column = self.active[n - 1 - place], self.factors.J + place * self.factors.stride
            if self.sparse_P is None:
                row = &self.dense_P[j, 0]
            else:
                memset(self.work, 0, n * sizeof(double))
                for e in range(self.sparse_P.indptr[j], self.sparse_P.indptr[j + 1]):
                    self.work[self.sparse_P.indices[e]] = self.sparse_P.data[e]
            for i in range(n):
                column[i] = row[self.active[n - 1 - i]]
            column[place] += share * self.diagonal[j]
            self.r[place] = self.diagonal[j]
        if not self.factors.factor(self.r, 0 if share else MIN_PIVOT, self.monitor):
            return False
        self.factors.hold(held, self.active, self.side)
        return True

    cdef bint measure_diagonal(self) noexcept nogil:
        """A variable without curvature gets the others' geometric mean. False if P is zero or indefinite."""
        cdef Py_ssize_t i, j, flat = 0
        cdef offset_t e
        cdef double logarithms = 0
        cdef bint has_entries
        for j in range(self.n):
            self.diagonal[j], has_entries = 0, False
            if self.sparse_P is None:
                self.diagonal[j] = self.dense_P[j, j]
                for i in range(0 if self.diagonal[j] > 0 else self.n):
                    has_entries |= self.dense_P[j, i] != 0
            else:
                for e in range(self.sparse_P.indptr[j], self.sparse_P.indptr[j + 1]):
                    has_entries |= self.sparse_P.data[e] != 0
                    if self.sparse_P.indices[e] == j:
                        self.diagonal[j] = self.sparse_P.data[e]
            if not self.diagonal[j] > 0:
                if has_entries:
                    return False
                flat += 1
        if flat == self.n:
            return False
        for j in range(self.n if flat else 0):
            logarithms += log(self.diagonal[j] or 1)
        for j in range(self.n if flat else 0):
            self.diagonal[j] = self.diagonal[j] or exp(logarithms / (self.n - flat))
        return True

    cdef void measure_normals(self) noexcept nogil:
        cdef Py_ssize_t i, j, n = self.n
        cdef offset_t e
        cdef Rows A = rows_of(self.A)
        cdef double length, spread
        cdef const double* column
        memset(self.spread, 0, n * sizeof(double))
        for j in range(n):
            column = self.factors.J + j * self.factors.stride
            for i in range(n):
                self.spread[i] += column[i] * column[i]
        for j in range(n):
            self.length[j], self.spread[j] = 1 / sqrt(self.diagonal[j]), sqrt(self.spread[j])
        for i in range(self.m):
            length = spread = 0
            for e in range(A.indptr[i], A.indptr[i + 1]):
                length += (A.data[e] * self.length[A.indices[e]]) ** 2
                spread += fabs(A.data[e]) * self.spread[A.indices[e]]
            self.length[n + i], self.spread[n + i] = sqrt(length) or 1, spread

    cdef bint refactor(self, double share) except -1 nogil:
        cdef Py_ssize_t k
        if not self.is_definite(share):
            self.share = FIRST_SHARE  # so that `factor` need not try P itself again
            return False
        self.share, self.is_factored = share, True
        self.measure_normals()
        memset(self.u, 0, self.n * sizeof(double))
        for k in range(self.n, self.n + self.m):
            if self.side[k]:
                self.admit(k, self.side[k])
        return True

    cdef void forget(self) noexcept nogil:
        """Make the next solve a cold one."""
        memset(self.side, 0, (self.n + self.m) * sizeof(index_t))
        memset(self.centre, 0, self.n * sizeof(double))
        self.is_factored = False

    cdef void guess(self, const double* x, const double* lower, const double* upper) noexcept nogil:
        """Make the next solve start from the constraints that are active at x."""
        cdef Py_ssize_t k
        cdef double near
        self.lower, self.upper, self.is_factored = lower, upper, False
        memcpy(self.x, x, self.n * sizeof(double))
        memcpy(self.centre, x, self.n * sizeof(double))
        for k in range(self.n + self.m):
            near = MAX_ACTIVE_SLACK * self.terms(k)
            self.side[k] = 1 if fabs(self.violation(k, 1)) <= near else -(fabs(self.violation(k, -1)) <= near)

    # Solving

    cdef bint start(self, const double* q, const double* lower, const double* upper) except -1 nogil:
        """Take up new vectors. False if bounds cross, or if P has no factor."""
        cdef Py_ssize_t i, k
        cdef bint is_worn = self.factors.updates > UPDATES_PER_VARIABLE * self.n
        self.q, self.lower, self.upper, self.steps = q, lower, upper, 0
        if (is_worn or 0 < self.share < FIRST_SHARE or not self.is_factored) and not self.factor():
            return False
        for i in range(self.factors.size - 1, -1, -1):
            if not fabs(self.bound(self.active[i], self.side[self.active[i]])) < INFINITY:
                self.drop(i)
        cdef bint is_cold = self.factors.size == 0
        for k in range(self.n + self.m):
            if not (lower[k] <= upper[k] and lower[k] < INFINITY and upper[k] > -INFINITY):
                return False
            if is_cold and self.is_equality(k):
                self.admit(k, 1)
        memcpy(self.x, self.centre, self.n * sizeof(double))
        memset(self.u, 0, self.n * sizeof(double))
        memset(self.waived, 0, (self.n + self.m) * sizeof(double))
        return True

    cdef void admit(self, Py_ssize_t k, int side) noexcept nogil:
        """Make a constraint active without a step, unless it depends on those that are."""
        self.side[k] = 0
        self.transform(k, side)
        if not self.is_dependent(k):
            self.factors.find_direction()
            self.add(k, side, 0)

    cdef int run(self) except -1 nogil:
        """A `Finding`. It goes on until the proximal term's force is as small as the gradient's rounding."""
        cdef Py_ssize_t j, steps, _
        cdef int finding
        cdef double force, terms, last_force = INFINITY, max_terms = INFINITY
        cdef double least_share = ROUNDING * self.n  # with which a factorization is sure to succeed
        for _ in range(MAX_PROXIMAL_STEPS):
            steps, finding = self.steps, self.iterate()
            if finding != SUCCESS or self.share == 0:
                return finding
            force = terms = 0
            for j in range(self.n):
                force = max(force, self.share * fabs(self.x[j] - self.centre[j]) / self.length[j])
                terms = max(terms, fabs(self.x[j]) / self.length[j])
                if not self.side[j]:  # the cost of a variable on a bound reaches no other
                    terms = max(terms, self.length[j] * fabs(self.q[j]))
                self.centre[j] = self.x[j]
            if force <= ROUNDING * min(terms, max_terms):
                return SUCCESS
            max_terms = min(max_terms, MAX_PROXIMAL_GROWTH * terms)
            if steps == self.steps and MIN_PROXIMAL_GAIN * force > last_force and self.share > least_share:
                if not self.refactor(max(SHARE_FALL * self.share, least_share)):
                    break
                force = INFINITY
            last_force = force
        return FAILURE

    cdef int iterate(self) except -1 nogil:
        """From the minimizer on the active set, add the most violated constraint until there is none."""
        cdef int finding, refinements = 0
        cdef Py_ssize_t updates
        cdef double step, tolerance = 0
        while self.steps <= self.max_steps:
            step, updates = self.refine(), self.factors.updates
            self.release(tolerance)
            self.list_candidates()
            while self.choose_entering():
                finding = self.enforce()
                if finding != SUCCESS:
                    return finding
            if self.is_hasty:
                return SUCCESS
            tolerance, refinements = MAX_WRONG_SIGN, refinements + 1
            if updates != self.factors.updates:
                refinements = 0
            elif step <= MIN_REFINED_STEP or refinements == MAX_REFINEMENTS:
                return SUCCESS
        return FAILURE

    cdef void release(self, double tolerance) noexcept nogil:
        """Drop the inequalities whose multipliers are negative, and keep x the minimizer on the others."""
        cdef Py_ssize_t i, j, leaving, size
        cdef double force, least, largest
        cdef double* d = self.factors.d
        cdef bint has_gradient = False
        while True:
            leaving, least, largest, size = -1, 0, 0, self.factors.size
            for i in range(size):
                force = self.u[i] * self.length[self.active[i]]
                largest = max(largest, fabs(force))
                if force < least and not self.is_equality(self.active[i]):
                    leaving, least = i, force
            if leaving < 0 or least >= -tolerance * largest:
                return
            for i in range(0 if has_gradient else size):  # d₁ = Ru is J₁ᵀ times the gradient
                force = 0
                for j in range(i, size):
                    force += self.factors.R[i * self.factors.stride + j] * self.u[j]
                d[i] = force
            has_gradient, size = True, size - 1
            self.steps += 1
            self.drop(leaving)
            axpy(self.n, -d[size], self.factors.J + size * self.factors.stride, self.x)
            memcpy(self.u, d, size * sizeof(double))
            solve_transposed(self.factors.triangle(), self.u)

    cdef void list_candidates(self) noexcept nogil:
        cdef Py_ssize_t i
        self.candidate_count = 0
        for i in range(self.m):
            self.candidates[self.candidate_count] = i
            self.candidate_count += self.side[self.n + i] == 0

    cdef bint choose_entering(self) noexcept nogil:
        """The most violated bound or candidate. With many rows, those that are met cease to be candidates."""
        cdef Py_ssize_t place, k, count = self.candidate_count, n = self.n
        cdef double value, violation, largest = self.noise
        cdef bint keeps_all = 2 * self.A.nnz <= n * n  # their test then costs less than a step does
        if keeps_all:
            self.list_candidates()
            count = self.candidate_count
        row_products(rows_of(self.A), count, self.candidates, self.x, self.values)
        self.entering, self.candidate_count = -1, 0
        for place in range(-n, count):
            k = n + (place if place < 0 else self.candidates[place])
            value = self.x[k] if k < n else self.values[k - n]
            violation = max(self.lower[k] - value, value - self.upper[k])
            if violation > self.waived[k] and self.side[k] == 0:
                if k >= n:
                    self.candidates[self.candidate_count] = k - n
                    self.candidate_count += 1
                if violation > largest * self.length[k] and violation > ROUNDING * self.terms(k):
                    self.entering, largest = k, violation / self.length[k]
                    self.entering_side = 1 if value < self.lower[k] else -1
        return self.entering >= 0

    cdef int enforce(self) except -1 nogil:
        """Step 2: raise the entering constraint's multiplier until it is met, and drop those that reach 0."""
        cdef Py_ssize_t i, leaving, k = self.entering
        cdef int side = self.entering_side
        cdef double partial, full, step, multiplier = 0
        cdef bint is_first = True
        self.transform(k, side)
        self.factors.find_direction()
        while self.steps < self.max_steps and not self.monitor.interrupted():
            self.steps += 1
            full = INFINITY
            if not self.is_dependent(k):
                full = max(self.violation(k, side), 0.0) / self.factors.curvature()
            elif is_first and self.is_implied(k, side):
                self.waive()
                return SUCCESS
            else:
                self.discard_noise(k)
            partial, leaving, is_first = INFINITY, -1, False
            for i in range(self.factors.size):
                if self.r[i] > 0 and self.u[i] < partial * self.r[i] and not self.is_equality(self.active[i]):
                    partial, leaving = max(self.u[i], 0.0) / self.r[i], i
            step = min(partial, full)
            if not step < INFINITY:
                return CONFLICT
            if full < INFINITY:
                axpy(self.n, step, self.factors.z, self.x)
            axpy(self.factors.size, -step, self.r, self.u)
            multiplier += step
            if full <= partial:
                self.add(k, side, multiplier)
                return SUCCESS
            self.drop(leaving)
            i = self.factors.size
            axpy(self.n, self.factors.d[i], self.factors.J + i * self.factors.stride, self.factors.z)
        return FAILURE

    cdef bint is_dependent(self, Py_ssize_t k) noexcept nogil:
        """Whether the normal that gave d lies in the span of the active ones, to rounding. It sets r."""
        cdef Py_ssize_t i
        cdef double spread = self.spread[k]
        memcpy(self.r, self.factors.d, self.factors.size * sizeof(double))
        solve_transposed(self.factors.triangle(), self.r)
        for i in range(self.factors.size):
            spread += fabs(self.r[i]) * self.spread[self.active[i]]
        return not sqrt(self.factors.curvature()) > UPDATE_ROUNDING * spread

    cdef bint is_implied(self, Py_ssize_t k, int side) noexcept nogil:
        """Whether a dependent constraint holds wherever the active ones do, as at a degenerate vertex."""
        cdef Py_ssize_t i
        cdef double excess = self.violation(k, side), terms = self.terms(k)
        for i in range(self.factors.size):
            k = self.active[i]
            if self.r[i] != 0:
                excess -= self.r[i] * self.violation(k, self.side[k])
                terms += fabs(self.r[i]) * self.terms(k)
        return excess <= ROUNDING * terms

    cdef void discard_noise(self, Py_ssize_t k) noexcept nogil:
        """From r. A constraint that takes no part must be neither dropped nor named in a conflict."""
        cdef Py_ssize_t i
        cdef double largest = self.length[k]
        for i in range(self.factors.size):
            largest = max(largest, fabs(self.r[i]) * self.length[self.active[i]])
        for i in range(self.factors.size):
            if fabs(self.r[i]) * self.length[self.active[i]] <= UPDATE_ROUNDING * largest:
                self.r[i] = 0

    cdef void waive(self) noexcept nogil:
        """Put up with the entering constraint's violation."""
        self.waived[self.entering] = 2 * max(
            self.violation(self.entering, self.entering_side), self.waived[self.entering]
        )

    cdef void add(self, Py_ssize_t k, int side, double multiplier) noexcept nogil:
        self.active[self.factors.size], self.u[self.factors.size], self.side[k] = k, multiplier, side
        self.factors.add()

    cdef void drop(self, Py_ssize_t place) noexcept nogil:
        cdef Py_ssize_t i
        self.side[self.active[place]] = 0
        self.factors.drop(place)
        for i in range(place, self.factors.size):
            self.active[i], self.u[i] = self.active[i + 1], self.u[i + 1]

    cdef double refine(self) noexcept nogil:
        """A Newton step on the KKT equations of the active set. Returns its length, relative to x."""
        cdef Py_ssize_t i, k, n = self.n, size = self.factors.size
        cdef double step = 0, extent = 0
        cdef double* d = self.factors.d
        if self.sparse_P is None:
            memset(self.work, 0, n * sizeof(double))
            add_product(Columns(<double*>&self.dense_P[0, 0], n, n, n), self.x, self.work)
        else:
            row_products(rows_of(self.sparse_P), n, NULL, self.x, self.work)
        for i in range(n):
            self.work[i] += self.q[i] + self.share * self.diagonal[i] * (self.x[i] - self.centre[i])
        for i in range(size):
            k = self.active[i]
            self.add_normal(k, -self.side[k] * self.u[i], self.work)
            self.r[i] = self.violation(k, self.side[k])
        transposed_product(self.factors.columns(0, n), self.work, d)
        solve_lower(self.factors.triangle(), self.r)
        for i in range(n):  # the step is J times r
            self.r[i] = self.r[i] if i < size else -d[i]
            d[i] += self.r[i]
        memset(self.work, 0, n * sizeof(double))
        add_product(self.factors.columns(0, n), self.r, self.work)
        solve_transposed(self.factors.triangle(), d)
        axpy(size, 1, d, self.u)
        for i in range(n):
            self.x[i] += self.work[i]
            step = max(step, fabs(self.work[i]) / self.length[i])
            extent = max(extent, fabs(self.x[i]) / self.length[i])
        self.noise = ROUNDING * step
        return step / extent if extent else 0

    # The results. A multiplier or weight is negative at a lower bound, and positive at an upper one.

    cdef void write_solution(self, double* x, double* multipliers) noexcept nogil:
        cdef Py_ssize_t i, k
        memset(multipliers, 0, (self.n + self.m) * sizeof(double))
        for i in range(self.n):
            x[i] = min(max(self.x[i], self.lower[i]), self.upper[i])
        for i in range(self.factors.size):
            k = self.active[i]
            if self.u[i] > 0 or (self.u[i] != 0 and self.is_equality(k)):
                multipliers[k] = -self.side[k] * self.u[i]
            if k < self.n:
                x[k] = self.bound(k, self.side[k])

    cdef void write_conflict(self, double* weights) noexcept nogil:
        """The combination of normals that is 0, after a step of iterative refinement."""
        cdef Py_ssize_t i, k, size = self.factors.size
        memset(self.work, 0, self.n * sizeof(double))
        self.add_normal(self.entering, self.entering_side, self.work)
        for i in range(size):
            self.add_normal(self.active[i], -self.side[self.active[i]] * self.r[i], self.work)
        transposed_product(self.factors.columns(0, size), self.work, self.factors.d)
        solve_transposed(self.factors.triangle(), self.factors.d)
        axpy(size, 1, self.factors.d, self.r)
        self.discard_noise(self.entering)
        memset(weights, 0, (self.n + self.m) * sizeof(double))
        weights[self.entering] = -self.entering_side
        for i in range(size):
            k = self.active[i]
            if self.r[i] < 0 or (self.r[i] != 0 and self.is_equality(k)):
                weights[k] = self.side[k] * self.r[i]

    # One constraint

    cdef inline void transform(self, Py_ssize_t k, int side) noexcept nogil:
        if k < self.n:
            self.factors.transform_bound(k, side)
        else:
            self.factors.transform_row(rows_of(self.A), k - self.n, side)

    cdef inline void add_normal(self, Py_ssize_t k, double weight, double* out) noexcept nogil:
        cdef offset_t e
        if k < self.n:
            out[k] += weight
        elif weight != 0:
            for e in range(self.A.indptr[k - self.n], self.A.indptr[k - self.n + 1]):
                out[self.A.indices[e]] += weight * self.A.data[e]

    cdef inline double violation(self, Py_ssize_t k, int side) noexcept nogil:
        cdef index_t i = k - self.n
        if i >= 0:
            row_products(rows_of(self.A), 1, &i, self.x, self.values)
        return side * (self.bound(k, side) - (self.x[k] if i < 0 else self.values[i]))

    cdef inline double terms(self, Py_ssize_t k) noexcept nogil:
        """|a|ᵀ|x|"""
        cdef offset_t e
        cdef double total = 0
        if k < self.n:
            return fabs(self.x[k])
        for e in range(self.A.indptr[k - self.n], self.A.indptr[k - self.n + 1]):
            total += fabs(self.A.data[e] * self.x[self.A.indices[e]])
        return total
