# build: reorder sums
"""A regularized primal-dual interior method for LP and convex QP.

The predictor-corrector step is Mehrotra's (1992), and the further correctors are Gondzio's (1996). Each step
is a Newton step on the problem with proximal terms ½ρ‖x - xₖ‖² and ½δ‖y - yₖ‖² (Friedlander and Orban
2012), which make the system quasi-definite whatever the rank of A and leave the solution where it is.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from ..base.monitor cimport Monitor, as_stop
from ..base.types cimport CONVERGED, DIVERGED, RUNNING, STALLED, Outcome
from ..ldl.numeric cimport Ldl
from .interior_iterate cimport Iterate, PrimalDual
from .interior_start cimport find_start, resume_from
from .kkt cimport NewtonSystem

import numpy as np


cdef double FIRST_PROXIMAL = 1e-7, MOST_PROXIMAL = 1e-6  # ρ and δ, relative to the terms of their equation
cdef double REFINED_PROXIMAL = 1e-2  # the share of them that refinement leaves in the system
cdef double INEXACTNESS = 0.05  # the error of a Newton system, relative to that of the iterate
cdef double SUSPECT = 1e4  # a point that is this good a certificate deserves a closer look
cdef double CORRECTOR_EFFORT = 40  # a factorization this dear, beside a solve, pays for another corrector

cdef enum:
    PATIENCE = 20  # iterations without progress
    FINAL_PATIENCE = 3  # the same, when the best point is nearly good enough
    LOCKSTEP_AFTER = 3  # and before a QP takes equal primal and dual steps, which are slower but do not cycle


cdef struct Lengths:
    double primal, dual


cdef struct StepParameters:
    double least_proximal
    double least_centering  # the least share of μ that a step aims to keep
    double to_boundary  # the share of the longest step that is taken, until near the end


cdef StepParameters BOLD = StepParameters(3e-10, 0, 0.998), CAREFUL = StepParameters(1e-8, 0.1, 0.9)


@cython.final
cdef class Interior:
    cdef readonly PrimalDual best
    cdef Iterate now
    cdef NewtonSystem system
    cdef PrimalDual step, trial
    cdef Monitor monitor
    cdef StepParameters parameters
    cdef bint started, lockstep
    cdef int correctors, idle
    cdef double room, best_error, tolerance, proximal, solve_error
    cdef double records[4]  # the least values so far of the measures of progress
    cdef double[::1] theta  # Σ z/t for each variable; its inverse for each row, and 0 for an equality
    cdef double[::1] diagonal, pull, b, u
    cdef double[::1] target, inverse_t  # for each side

    def __init__(self, Iterate now, Ldl ldl, bint careful, double room):
        """`room` is the least first value of a slack."""
        self.parameters, self.room = CAREFUL if careful else BOLD, room
        self.lockstep = careful and now.P.nnz > 0
        self.now, self.system = now, NewtonSystem(now.K, ldl)
        self.best, self.step, self.trial = PrimalDual(now), PrimalDual(now), PrimalDual(now)
        self.best.assign(now.point)
        self.best_error, self.proximal = INFINITY, FIRST_PROXIMAL
        self.theta, self.diagonal, self.pull, self.b, self.u = np.zeros((5, now.K.rows))
        self.target, self.inverse_t = np.zeros((2, now.n_bounds))
        effort = ldl.pattern.flops / (ldl.pattern.entries + now.K.nnz + 10.0 * now.K.rows) / CORRECTOR_EFFORT
        self.correctors = (effort > 1) + (effort > 3) + (effort > 9)

    def start_near(self, const double[::1] v, const double[::1] multipliers):
        """Start from the solution (x, Ax), (z_box, y) of a similar problem."""
        resume_from(self.now, v, multipliers)
        self.started = True
        self.measure()

    def run(self, Monitor monitor, double tolerance, bint detect_infeasibility):
        """Iterate until the error is below `tolerance`, and return why it stopped. It may be run again.

        If `detect_infeasibility`, stop as diverged when the point suggests that there is no solution.
        """
        cdef double[::1] x = self.now.point.v[:self.now.n]
        cdef Outcome outcome = RUNNING
        self.monitor, self.tolerance, self.idle = monitor, tolerance, 0
        self.records[:] = [INFINITY, INFINITY, INFINITY, INFINITY]
        with nogil:
            if not self.started and find_start(self.now, self.room, self.system.ldl, self.b, self.u, monitor):
                self.started = True
                self.measure()
            while self.started:
                outcome = self.outcome(detect_infeasibility)
                if outcome != RUNNING or monitor.interrupted() or not self.factor():
                    break
                self.take_step()
                self.measure()
                if monitor.step(x, self.now.objective, self.now.error(), "interior"):
                    break
        return as_stop(monitor.reached if outcome == RUNNING else outcome)

    cdef void measure(self) noexcept nogil:
        self.now.measure()
        if self.now.error() < self.best_error:
            self.best_error = self.now.error()
            self.best.assign(self.now.point)

    cdef Outcome outcome(self, bint detect_infeasibility) noexcept nogil:
        if self.best_error <= self.tolerance:
            return CONVERGED
        if self.now.error() == INFINITY or detect_infeasibility and self.now.infeasibility_measure > SUSPECT:
            return DIVERGED
        self.idle += 1
        self.note_progress(0, self.now.primal_norm, self.now.primal_error)
        self.note_progress(1, self.now.dual_norm, self.now.dual_error)
        self.note_progress(2, self.now.mu, self.now.complementarity_error)
        self.note_progress(3, self.best_error, self.best_error)
        if self.idle > LOCKSTEP_AFTER and self.now.P.nnz:
            self.lockstep = True
        if self.idle > (FINAL_PATIENCE if self.best_error < 30 * self.tolerance else PATIENCE):
            return STALLED
        return RUNNING

    cdef void note_progress(self, int which, double value, double error) noexcept nogil:
        if value < 0.8 * self.records[which] and error > self.tolerance:
            self.records[which], self.idle = value, 0

    cdef bint factor(self) except -1 nogil:
        """Factor K + diag(θ + ρ, -1/θ - δ). False if the monitor cut that short.

        Each variable has its own ρ and each row its own δ, such that doubling it disturbs its equation by
        the same small share. One value for all would hold back the entries that must grow large.
        """
        cdef Py_ssize_t j, k, n = self.now.n
        cdef double weight, rho
        cdef double primal = self.allowance(self.now.primal_error), dual = self.allowance(self.now.dual_error)
        if self.system.ldl.repaired and self.solve_error > 10:
            self.proximal = min(10 * self.proximal, MOST_PROXIMAL)
        else:
            self.proximal = max(self.proximal / 3, self.parameters.least_proximal)
        for j in range(n + self.now.m):
            self.theta[j] = 0
        for k in range(self.now.n_bounds):
            self.inverse_t[k] = 1 / self.now.point.t[k]
            self.theta[self.now.owner[k]] += self.now.point.z[k] * self.inverse_t[k]
        for j in range(n):
            rho = self.proximal * (1 + self.now.size[j]) / (1 + fabs(self.now.xy[j]))
            self.diagonal[j] = self.theta[j] + rho
            self.system.diagonal[j] = self.theta[j] + REFINED_PROXIMAL * rho
            self.system.weight[j] = 1 / (dual * self.now.size[j])
        for j in range(n, n + self.now.m):
            weight = (1 + self.now.size[j]) / (1 + fabs(self.now.xy[j]))
            if not self.now.equality[j - n]:
                self.theta[j] = weight / (weight * self.theta[j] + REFINED_PROXIMAL * self.proximal)
            self.diagonal[j] = -self.theta[j] - self.proximal * weight
            self.system.diagonal[j] = -self.theta[j] - REFINED_PROXIMAL * self.proximal * weight
            self.system.weight[j] = 1 / (primal * self.now.size[j])
        return self.system.ldl.factor(self.diagonal, self.monitor)

    cdef double allowance(self, double error) noexcept nogil:
        """The relative error that a step may leave in equations that now have this one."""
        return INEXACTNESS * max(1e-3 * error, min(error, self.now.gap_error), self.tolerance)

    cdef int take_step(self) except -1 nogil:
        """Predict, correct, and go as far as the limits allow."""
        cdef double goal = self.predict() if self.now.n_bounds else 0
        self.solve_error = self.solve(self.step, True)
        cdef Lengths lengths = self.longest(self.step)
        cdef int count
        for count in range(self.correctors + 1):
            if min(lengths.primal, lengths.dual) > (0.9 if count < self.correctors else 0.5):
                break
            if self.monitor.interrupted() or not self.recenter(goal, &lengths):
                break
        self.move(lengths)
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
        goal = mu * max(min(products / (self.now.n_bounds * mu), 1) ** 3, self.parameters.least_centering)
        # A μ far below the tolerance, or below the residuals' part of the gap, only traps the iterate.
        least = max(0.01 * self.tolerance, 0.03 * (self.now.gap_error - self.now.complementarity_error))
        goal = max(goal, min(mu, least * self.now.objective_size / self.now.n_bounds))
        for k in range(self.now.n_bounds):
            self.target[k] += goal - self.step.t[k] * self.step.z[k]
        return goal

    cdef bint recenter(self, double goal, Lengths* lengths) except -1 nogil:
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
        # Eliminate dt = sign dv + residual and dz = (target - z dt) / t, then ds = (pull + dy) / θ.
        for j in range(size):
            self.pull[j] = -self.now.dual_residual[j]
        for k in range(self.now.n_bounds):
            change = (self.target[k] - self.now.point.z[k] * self.now.side_residual[k]) * self.inverse_t[k]
            self.pull[self.now.owner[k]] += self.now.sign[k] * change
        for j in range(n):
            self.b[j] = self.pull[j]
        for j in range(n, size):
            self.b[j] = self.theta[j] * self.pull[j] - self.now.row_residual[j - n]
        self.system.ldl.solve(self.b, self.u)
        if refined:
            error = self.system.refine(self.b, self.u, self.monitor)
        for j in range(n):
            step.v[j] = self.u[j]
        for j in range(n, size):
            step.y[j - n] = self.u[j]
            step.v[j] = self.theta[j] * (self.pull[j] + self.u[j])
        for k in range(self.now.n_bounds):
            step.t[k] = self.now.sign[k] * step.v[self.now.owner[k]] + self.now.side_residual[k]
            step.z[k] = (self.target[k] - self.now.point.z[k] * step.t[k]) * self.inverse_t[k]
        return error

    cdef Lengths longest(self, PrimalDual step) noexcept nogil:
        """The lengths at which a slack and a multiplier reach zero, or 2 if that is less."""
        cdef Py_ssize_t k
        cdef double t_rate = 0.5, z_rate = 0.5
        for k in range(self.now.n_bounds):
            t_rate = max(t_rate, -step.t[k] * self.inverse_t[k])
            z_rate = max(z_rate, -step.z[k] / self.now.point.z[k])
        if self.lockstep:
            t_rate = z_rate = max(t_rate, z_rate)
        return Lengths(1 / t_rate, 1 / z_rate)

    cdef void move(self, Lengths lengths) noexcept nogil:
        cdef double share = max(self.parameters.to_boundary, 1 - max(self.now.complementarity_error, 1e-6))
        lengths = shortened(lengths, share)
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
