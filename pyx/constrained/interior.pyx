# build: reorder sums
"""A regularized primal-dual interior-point method for LP and convex QP.

The predictor-corrector step is Mehrotra's (1992), and the further correctors are Gondzio's (1996). Each step
is a Newton step on the problem with proximal terms ½ρ‖x - xₖ‖² and ½δ‖y - yₖ‖² (Friedlander and Orban
2012), which make the system quasi-definite whatever the rank of A and leave the solution where it is.

The damped variant adds Tikhonov terms ½τ‖x‖² and ½τ‖y‖², and follows the path on which t z = τ as τ falls.
That path exists for every problem. It stays bounded where the solutions do not, and where there is no
solution it runs off along a certificate.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs, sqrt

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr, row_dot
from ..base.monitor cimport Monitor, as_stop
from ..base.types cimport CONVERGED, DIVERGED, RUNNING, STALLED, Outcome, flag_t, offset_t
from ..ldl.solver cimport HELD, ShiftedSolver
from .active_set cimport ActiveSetSolve
from .interior_iterate cimport QpIterate, PrimalDual
from .interior_start cimport centre_start, find_start, place_at, resume_from
from .kkt cimport KktSystem

import numpy as np


cdef double FIRST_PROXIMAL = 1e-7  # ρ and δ, relative to the terms of their equation
cdef double MAX_PROXIMAL = 1e-6
cdef double ITERATIVE_ERROR = 0.2  # of a step, relative to the slack or the multiplier that it changes
cdef double SHORT_STEP = 0.1
cdef double SUFFICIENT_DECREASE = 0.01  # of the products t z, for a whole step
cdef double SAFE_CENTRING = 0.3  # the goal for μ of a safeguarded step, relative to μ
cdef double NEAR_BOUNDS = 1e3  # the start ignores a bound that is so many times further away
cdef double ALL_BOUNDS = 1e13  # the same, for a new start if the first proves too small
cdef double MULTIPLIER_GROWTH = 100  # when the first multipliers prove too small
cdef double MIN_DAMPING = 1e-20  # below this a fall of τ is no progress
cdef double ACTIVE_SLACK = 1e-4  # in a given point, a bound this near is taken to be active
cdef double MIN_CERTIFICATE_SHARE = 1e-3  # of the largest multiplier; a smaller one is taken not to grow
cdef double CERTIFICATE_PROXIMAL = 1e-9

cdef enum:
    MAX_STALLED_ITERATIONS = 20
    MAX_FINAL_ITERATIONS = 3  # without progress, when the best point is nearly good enough
    MAX_UNEQUAL_STEPS = 3  # without progress; a QP then takes equal primal and dual steps, which do not cycle
    MAX_ENLARGEMENTS = 4
    CERTIFICATE_STEPS = 3  # the proximal terms leave a share of the error after each
    MEASURES = 5  # of progress


cdef struct Lengths:
    double primal, dual


cdef struct StepParameters:
    double min_proximal
    double refined_proximal  # the share of the proximal terms that refinement leaves in the system
    double inexactness  # the error of a Newton system, relative to that of the iterate
    double to_boundary  # the share of the longest step that is taken, until near the end


cdef StepParameters PLAIN = StepParameters(3e-10, 1e-2, 0.05, 0.998)
cdef StepParameters DAMPED = StepParameters(1e-10, 1e-5, 1e-5, 0.9)


@cython.final
cdef class Interior:
    cdef readonly PrimalDual best
    cdef readonly double best_error
    cdef QpIterate now
    cdef KktSystem system
    cdef PrimalDual step, trial
    cdef Monitor monitor
    cdef StepParameters parameters
    cdef bint started, equal_steps, ignored_bounds
    cdef int correctors, stalled, short_steps, enlargements
    cdef double damping  # τ, or 0
    cdef double tolerance, proximal, solve_error
    cdef double records[MEASURES]  # the least values so far
    cdef double[::1] theta  # Σ z/t for each variable; its inverse for each constraint, and 0 for an equality
    cdef double[::1] diagonal, rhs, b, u
    cdef double[::1] target, inverse_t  # for each bound
    cdef flag_t[::1] active, best_active  # the bounds that the predictor took to be so

    def __init__(self, QpIterate now, ShiftedSolver solver, bint damped):
        self.parameters, self.damping, self.equal_steps = DAMPED if damped else PLAIN, damped, damped
        self.now, self.system = now, KktSystem(now.K, solver)
        self.best, self.step, self.trial = PrimalDual(now), PrimalDual(now), PrimalDual(now)
        self.best.assign(now.point)
        self.best_error, self.proximal = INFINITY, FIRST_PROXIMAL
        cdef double[:, ::1] rows = np.zeros((5, now.K.rows))
        self.theta, self.diagonal, self.rhs, self.b, self.u = rows[0], rows[1], rows[2], rows[3], rows[4]
        self.target, self.inverse_t = np.zeros((2, now.n_bounds))
        self.active, self.best_active = np.zeros((2, now.n_bounds), np.uint8)
        self.correctors = (solver.effort > 1) + (solver.effort > 3) + (solver.effort > 9)

    def start_near(self, const double[::1] v, const double[::1] multipliers):
        """Start from the solution (x, Ax), (z_box, y) of a similar problem."""
        cdef Py_ssize_t k
        check_sizes(len(v) == len(multipliers) == self.now.K.rows)
        place_at(self.now, v, multipliers)
        for k in range(self.now.n_bounds):
            self.active[k] = self.now.point.t[k] <= max(self.now.point.z[k], ACTIVE_SLACK)
        resume_from(self.now)
        self.started, self.best_error = True, INFINITY
        self.measure()

    def run(self, Monitor monitor, double tolerance, double max_infeasibility):
        """Iterate until the error is below `tolerance`, and return why it stopped. It may be run again.

        It stops as diverged when the point is a better sign than `max_infeasibility` of no solution.
        """
        cdef double[::1] x = self.now.point.v[:self.now.n]
        cdef Outcome outcome = RUNNING
        self.monitor, self.tolerance = monitor, tolerance
        self.forget_progress()
        with nogil:
            if not self.started:
                self.start(NEAR_BOUNDS)
                self.measure()
            while self.started:
                outcome = self.outcome(max_infeasibility)
                if outcome != RUNNING or monitor.interrupted() or not self.factor():
                    break
                self.take_step()
                self.measure()
                if monitor.step(x, self.now.objective, self.now.error(), "interior"):
                    break
        return as_stop(monitor.reached if outcome == RUNNING else outcome)

    def polished(self, Monitor monitor, bint exact):
        """The solution on the active set of the best point. The method can go on afterwards."""
        cdef PrimalDual result = PrimalDual(self.now)
        cdef ActiveSetSolve solve = ActiveSetSolve(self.now, self.system, np.array(self.best_active), exact)
        with nogil:
            self.trial.assign(self.now.point)
            self.system.solver.accuracy = 0
            # Without damping, constraints that disagree slightly have left huge multipliers.
            solve.run(self.best, not (exact or self.damping), monitor)
            result.assign(self.now.point)
            self.now.point.assign(self.trial)
            self.now.measure()
        return result

    def without_cost(self, y, z_box):
        """The y of an LP's iterate, changed as little as makes Aᵀy + z_box = 0, by the latest factor.

        Multipliers that grow along a certificate of infeasibility still balance the cost, which spoils it.
        """
        cdef Py_ssize_t j, n = self.now.n, _
        check_sizes(len(y) == self.now.m and len(z_box) == n)
        cdef double[::1] weights = np.concatenate([np.zeros(n), y]), z = np.array(z_box)
        with nogil:
            for _ in range(CERTIFICATE_STEPS):
                for j in range(n + self.now.m):
                    self.b[j] = -row_dot(self.now.K, j, weights) - z[j] if j < n else 0
                self.system.solver.solve(self.b, self.u)
                for j in range(n):
                    z[j] += self.theta[j] * self.u[j]
                for j in range(n, n + self.now.m):
                    weights[j] += self.u[j]
        return np.asarray(weights[n:])

    def exact_farkas(self, Monitor monitor):
        """The y of a QP's iterate without its small entries, projected so that Aᵀy = 0 where z_box is small.

        P keeps the latest factor from doing that, so it takes one of its own.
        """
        cdef Py_ssize_t j, n = self.now.n, size = n + self.now.m, _
        cdef offset_t k
        cdef Csr K = self.now.K
        cdef const double[::1] scale = self.now.P.scale
        cdef double[::1] weights = np.zeros(size)
        cdef double terms, least = 0
        with nogil:
            for j in range(n, size):
                least = max(least, MIN_CERTIFICATE_SHARE * fabs(self.now.xy[j]))
            for j in range(n, size):
                weights[j], terms = self.now.xy[j] if fabs(self.now.xy[j]) > least else 0, DBL_MIN
                for k in range(K.indptr[j], K.indptr[j + 1]):
                    terms += K.data[k] * K.data[k] / scale[K.indices[k]]
                self.diagonal[j] = -CERTIFICATE_PROXIMAL * terms if weights[j] else -HELD
            for j in range(n):
                terms = 0
                for k in range(K.indptr[j], K.indptr[j + 1]):
                    terms += fabs(K.data[k] * weights[K.indices[k]])
                self.diagonal[j] = scale[j]
                if fabs(self.now.bound_multipliers[j]) > MIN_CERTIFICATE_SHARE * terms:
                    self.diagonal[j] = HELD
            for _ in range(CERTIFICATE_STEPS * self.system.solver.factor(self.diagonal, monitor)):
                for j in range(size):
                    self.b[j] = -row_dot(K, j, weights) if j < n and self.diagonal[j] < HELD else 0
                self.system.solver.solve(self.b, self.u)
                for j in range(n, size):
                    weights[j] += self.u[j] if weights[j] else 0
        return np.asarray(weights[n:])

    cdef int start(self, double max_distance) except -1 nogil:
        self.system.solver.accuracy = 0
        cdef int ignored = find_start(
            self.now, max_distance, self.system.solver, self.b, self.u, self.monitor
        )
        self.started, self.ignored_bounds = ignored >= 0, ignored > 0 and max_distance == NEAR_BOUNDS
        if self.damping:
            self.damping = centre_start(self.now)
        return 0

    cdef void measure(self) noexcept nogil:
        cdef Py_ssize_t k
        self.now.measure()
        if self.started and self.now.error() < self.best_error:
            self.best_error = self.now.error()
            self.best.assign(self.now.point)
            for k in range(self.now.n_bounds):
                self.best_active[k] = self.active[k]

    cdef Outcome outcome(self, double max_infeasibility) noexcept nogil:
        if self.best_error <= self.tolerance:
            return CONVERGED
        if self.now.error() == INFINITY or self.now.infeasibility_measure > max_infeasibility:
            return DIVERGED
        self.stalled += 1
        self.note_progress(0, self.now.primal_norm, self.now.primal_error)
        self.note_progress(1, self.now.dual_norm, self.now.dual_error)
        self.note_progress(2, self.now.mu, self.now.complementarity_error)
        self.note_progress(3, self.best_error, self.best_error)
        self.note_progress(4, self.damping, self.damping > MIN_DAMPING)
        if self.stalled > MAX_UNEQUAL_STEPS and self.now.P.nnz:
            self.equal_steps = True
        if self.best_error < 30 * self.tolerance and self.stalled > MAX_FINAL_ITERATIONS:
            return STALLED
        return STALLED if self.stalled > MAX_STALLED_ITERATIONS else RUNNING

    cdef void note_progress(self, int which, double value, double error) noexcept nogil:
        if value < 0.8 * self.records[which] and error > self.tolerance:
            self.records[which], self.stalled = value, 0

    cdef void forget_progress(self) noexcept nogil:
        cdef int which
        self.stalled = self.short_steps = 0
        for which in range(MEASURES):
            self.records[which] = INFINITY

    cdef bint factor(self) except -1 nogil:
        """Factor K + diag(θ + ρ + τ, -1/θ - δ - τ). False if the monitor cut that short.

        Each variable has its own ρ and each constraint its own δ, such that doubling it disturbs its equation
        by the same small share. One value for all would hold back the entries that must grow large.
        """
        cdef Py_ssize_t j, k, n = self.now.n
        cdef double weight, sign, refined = self.parameters.refined_proximal
        cdef double primal = self.allowance(self.now.primal_error), dual = self.allowance(self.now.dual_error)
        # A residual adds to the gap in proportion to its variable or multiplier, which may be huge.
        cdef double gap = self.allowance(self.now.gap_error) * self.now.objective_size
        if self.system.solver.repaired and self.solve_error > 10:
            self.proximal = min(10 * self.proximal, MAX_PROXIMAL)
        else:
            self.proximal = max(self.proximal / 3, self.parameters.min_proximal)
        for j in range(n + self.now.m):
            self.theta[j] = 0
        for k in range(self.now.n_bounds):
            self.inverse_t[k] = 1 / self.now.point.t[k]
            self.theta[self.now.owner[k]] += self.now.point.z[k] * self.inverse_t[k]
        for j in range(n + self.now.m):
            weight, sign = self.now.size[j] / (1 + fabs(self.now.xy[j])), 1 if j < n else -1
            if j >= n and not self.now.equality[j - n]:
                self.theta[j] = weight / (weight * self.theta[j] + refined * self.proximal)
            self.diagonal[j] = sign * (self.theta[j] + self.damping + self.proximal * weight)
            self.system.diagonal[j] = sign * (self.theta[j] + self.damping + refined * self.proximal * weight)
            self.system.weight[j] = 1 / ((dual if j < n else primal) * self.now.size[j])
            self.system.weight[j] = max(self.system.weight[j], fabs(self.now.xy[j]) / gap)
        self.system.solver.accuracy = ITERATIVE_ERROR * sqrt(self.now.mu)
        return self.system.solver.factor(self.diagonal, self.monitor)

    cdef double allowance(self, double error) noexcept nogil:
        """The relative error that a step may leave in equations that now have this one."""
        return self.parameters.inexactness * max(1e-3 * error, min(error, self.now.gap_error), self.tolerance)

    cdef int take_step(self) except -1 nogil:
        """Predict, correct, and go as far as the bounds allow."""
        cdef double goal = self.predict() if self.now.n_bounds else 0
        self.solve_error = self.solve(self.step, True)
        cdef Lengths lengths = self.longest(self.step)
        cdef int count
        for count in range(self.correctors + 1):
            if min(lengths.primal, lengths.dual) > (0.9 if count < self.correctors else 0.5):
                break
            if self.monitor.interrupted() or not self.recentre(goal, &lengths):
                break
        if self.may_cycle(lengths):
            self.safeguard(&lengths)
        self.move(lengths)
        if self.damping and lengths.primal < 0.3:
            self.activate_blocking_bounds(lengths.primal)
        self.short_steps = self.short_steps + 1 if min(lengths.primal, lengths.dual) < SHORT_STEP else 0
        if self.short_steps >= 2 and not self.damping:
            self.enlarge_start()
        return 0

    cdef bint may_cycle(self, Lengths lengths) noexcept nogil:
        """Whether the step fails to lower the products t z, although they are most of the duality gap.

        In a QP a step adds dxᵀP dx to them, so the heuristic steps can go round for ever.
        """
        cdef Py_ssize_t k
        cdef double products = 0
        if self.damping or not self.now.P.nnz:
            return False
        if self.now.complementarity_error < max(0.5 * self.now.gap_error, self.tolerance):
            return False
        lengths = shortened(lengths, self.parameters.to_boundary)
        for k in range(self.now.n_bounds):
            products += self.product_after(k, lengths)
        return products > (1 - SUFFICIENT_DECREASE * lengths.primal) * self.now.n_bounds * self.now.mu

    cdef int safeguard(self, Lengths* lengths) except -1 nogil:
        """Take a plain path-following step, with one length for x and z that is sure to lower the products.

        They are a parabola in that length, whose slope at 0 is negative (Wright 1997, chapter 6).
        """
        cdef Py_ssize_t k
        cdef double slope = (1 - SAFE_CENTRING) * self.now.n_bounds * self.now.mu, bend = 0
        for k in range(self.now.n_bounds):
            self.target[k] = SAFE_CENTRING * self.now.mu - self.now.point.t[k] * self.now.point.z[k]
        self.solve_error, self.equal_steps = self.solve(self.step, True), True
        for k in range(self.now.n_bounds):
            bend += self.step.t[k] * self.step.z[k]
        cdef double length = min(self.longest(self.step).primal, 0.5 * slope / bend if bend > 0 else 2)
        lengths[0] = Lengths(length, length)
        return 0

    cdef void activate_blocking_bounds(self, double length) noexcept nogil:
        """A bound that was very distant has a multiplier too small to stop x, and Newton steps jam on it.

        The curvature is at least τ, which gives the force that it must supply.
        """
        cdef Py_ssize_t k
        cdef double force
        for k in range(self.now.n_bounds):
            force = -0.1 * self.damping * self.step.t[k]
            if self.now.point.t[k] < -0.2 * length * self.step.t[k] and force > 1e3 * self.now.point.z[k]:
                self.now.point.z[k] = force

    cdef int enlarge_start(self) except -1 nogil:
        """Steps are short while the residuals outweigh t z if the solution is far larger than the start.

        A dual residual shows that x must grow, and a primal one that the multipliers must.
        """
        cdef Py_ssize_t k
        cdef double mu = self.now.mu, large = 0.3 * mu * self.now.n_bounds
        if self.now.priced_dual > large and self.ignored_bounds:
            self.start(ALL_BOUNDS)
            self.equal_steps = False
            self.forget_progress()
        elif self.now.priced_primal > large and self.enlargements < MAX_ENLARGEMENTS:
            self.enlargements += 1
            for k in range(self.now.n_bounds):
                self.now.point.z[k] += MULTIPLIER_GROWTH * mu / self.now.point.t[k]
            self.forget_progress()
        return 0

    cdef double predict(self) except? -1 nogil:
        """Aim at t z = 0. From how far that gets, set the corrector's `target` and return its goal for μ."""
        cdef Py_ssize_t k
        cdef double products = 0, goal, least, mu = self.now.mu
        for k in range(self.now.n_bounds):
            self.target[k] = -self.now.point.t[k] * self.now.point.z[k]
        self.solve(self.step, False)
        cdef Lengths lengths = shortened(self.longest(self.step), 1)
        for k in range(self.now.n_bounds):
            products += self.product_after(k, lengths)
            # Tapia's indicator. It tends to -1 at an active bound, and to -½ at one without a multiplier.
            self.active[k] = self.step.t[k] < -0.75 * self.now.point.t[k]
        # The second-order term is that of a whole step, and misleads when only a short one is possible.
        cdef double trust = min(lengths.primal, lengths.dual)
        if self.damping:
            goal, trust = max(self.damping, 0.03 * mu), trust * trust
        else:
            goal, trust = mu * min(products / (self.now.n_bounds * mu), 1) ** 3, min(trust / SHORT_STEP, 1)
            # A μ far below the tolerance, or below the residuals' part of the gap, only traps the iterate.
            least = max(0.01 * self.tolerance, 0.03 * (self.now.gap_error - self.now.complementarity_error))
            goal = max(goal, min(mu, least * self.now.objective_size / self.now.n_bounds))
        for k in range(self.now.n_bounds):
            self.target[k] += goal - trust * self.step.t[k] * self.step.z[k]
        return goal

    cdef bint recentre(self, double goal, Lengths* lengths) except -1 nogil:
        """Draw toward the goal the products that a longer step would leave far from it. True if it helps."""
        cdef Lengths further = shortened(Lengths(1.5 * lengths.primal + 0.2, 1.5 * lengths.dual + 0.2), 1)
        cdef Py_ssize_t k
        cdef double product
        for k in range(self.now.n_bounds):
            product = self.product_after(k, further)
            self.target[k] += max(min(max(product, 0.1 * goal), 10 * goal) - product, -10 * goal)
        self.solve(self.trial, True)
        further = self.longest(self.trial)
        if merit(further) < 1.02 * merit(lengths[0]):
            return False
        lengths[0] = further
        self.step.assign(self.trial)
        return True

    cdef inline double product_after(self, Py_ssize_t k, Lengths lengths) noexcept nogil:
        cdef double t = self.now.point.t[k] + lengths.primal * self.step.t[k]
        return t * (self.now.point.z[k] + lengths.dual * self.step.z[k])

    cdef double solve(self, PrimalDual step, bint refined) except? -1 nogil:
        """The Newton step that changes each t z by its `target`. Returns its error over what is allowed."""
        cdef Py_ssize_t j, k, n = self.now.n, size = self.now.n + self.now.m
        cdef double change, error = 0
        # Eliminate dt = sign dv + residual and dz = (target - z dt) / t, then ds = (rhs + dy) / θ.
        for j in range(size):
            self.rhs[j] = -self.now.dual_residual[j]
        for k in range(self.now.n_bounds):
            change = (self.target[k] - self.now.point.z[k] * self.now.bound_residual[k]) * self.inverse_t[k]
            self.rhs[self.now.owner[k]] += self.now.sign[k] * change
        for j in range(n):
            self.b[j] = self.rhs[j] - self.damping * self.now.xy[j]
        for j in range(n, size):
            self.b[j] = self.theta[j] * self.rhs[j] - self.now.row_residual[j - n]
            self.b[j] += self.damping * self.now.xy[j]
        self.system.solver.solve(self.b, self.u)
        if refined and not self.system.solver.is_iterative:
            error = self.system.refine(self.b, self.u, self.monitor)
        for j in range(n):
            step.v[j] = self.u[j]
        for j in range(n, size):
            step.y[j - n] = self.u[j]
            step.v[j] = self.theta[j] * (self.rhs[j] + self.u[j])
        for k in range(self.now.n_bounds):
            step.t[k] = self.now.sign[k] * step.v[self.now.owner[k]] + self.now.bound_residual[k]
            step.z[k] = (self.target[k] - self.now.point.z[k] * step.t[k]) * self.inverse_t[k]
        if self.system.solver.is_iterative:
            self.absorb_error(step)
        return error

    cdef void absorb_error(self, PrimalDual step) noexcept nogil:
        """Make an inexact step meet the linear equations, so that its error is only in the products t z.

        Each dz is that of the dv which the dual equations ask for, and each dt that of the primal ones' dv.
        """
        cdef Py_ssize_t j, k, n = self.now.n
        cdef double change
        for j in range(n):
            self.rhs[j] = (self.b[j] - row_dot(self.now.K, j, self.u)) / self.diagonal[j] - self.u[j]
        for j in range(n, n + self.now.m):
            self.rhs[j] = 0
            if not self.now.equality[j - n]:
                step.v[j] = row_dot(self.now.K, j, self.u) + self.now.row_residual[j - n]
        for k in range(self.now.n_bounds):
            change = self.now.sign[k] * self.rhs[self.now.owner[k]]
            step.z[k] -= change * self.now.point.z[k] * self.inverse_t[k]
            step.t[k] = self.now.sign[k] * step.v[self.now.owner[k]] + self.now.bound_residual[k]

    cdef Lengths longest(self, PrimalDual step) noexcept nogil:
        """The lengths at which a slack and a multiplier reach zero, or 2 if that is less."""
        cdef Py_ssize_t k
        cdef double t_rate = 0.5, z_rate = 0.5
        for k in range(self.now.n_bounds):
            t_rate = max(t_rate, -step.t[k] * self.inverse_t[k])
            z_rate = max(z_rate, -step.z[k] / self.now.point.z[k])
        if self.equal_steps:
            t_rate = z_rate = max(t_rate, z_rate)
        return Lengths(1 / t_rate, 1 / z_rate)

    cdef void move(self, Lengths lengths) noexcept nogil:
        cdef double share = max(self.parameters.to_boundary, 1 - max(self.now.complementarity_error, 1e-6))
        lengths = shortened(lengths, share)
        if lengths.primal > 0.5 and self.now.mu < 100 * self.damping:  # the iterate is near the path
            self.damping *= 0.1 if lengths.primal > 0.9 else 0.3
        advance(self.now.point.v, lengths.primal, self.step.v)
        advance(self.now.point.t, lengths.primal, self.step.t)
        advance(self.now.point.y, lengths.dual, self.step.y)
        advance(self.now.point.z, lengths.dual, self.step.z)


cdef inline Lengths shortened(Lengths lengths, double share) noexcept nogil:
    return Lengths(min(share * lengths.primal, 1), min(share * lengths.dual, 1))


cdef inline double merit(Lengths lengths) noexcept nogil:
    return min(lengths.primal, 1) * min(lengths.dual, 1)


cdef inline void advance(double[::1] values, double length, const double[::1] direction) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(values.shape[0]):
        values[i] += length * direction[i]
