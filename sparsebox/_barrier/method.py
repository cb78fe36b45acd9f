"""The barrier method: Newton steps on f - μ Σ log(distance to a bound) with Bv = b, while μ falls to 0.

A. Wächter and L. T. Biegler (2006), "On the implementation of an interior-point filter line-search algorithm
for large-scale nonlinear programming". The iterates are feasible, so the barrier function needs no filter.
"""

from contextlib import suppress

import numpy as np

from sparsebox._barrier.curvature import Curvature
from sparsebox._barrier.iterate import Iterate, Step
from sparsebox._barrier.newton import Breakdown
from sparsebox._barrier.start import feasible_start
from sparsebox._barrier.stopping import BarrierStopping
from sparsebox._core.base.monitor import CutShort, Monitor, Stop
from sparsebox._types import Vector

ARMIJO = 1e-4
# The others are tuned.
FIRST_MU = 0.1  # relative to the mean fall of f that a variable's gradient promises
MIN_MU_FACTOR = 1e-2
MIN_GAP = 0.1  # relative to the fall of f that the latest step owed to curvature and to infeasibility
MAX_MULTIPLIER_RATIO = 1e10  # between a multiplier and its value on the central path
MIN_CENTRALITY = 1e-2  # no step lowers a multiplier below this share of that value
DRIFT_LENGTH = 100  # in sizes; beyond it the barrier stops pushing a variable that has one bound
MIN_CURVATURE = 1e-7  # in the preconditioner, relative to the gradient over the size of x
MAX_STEP = 1e3  # relative to x
MAX_X = 1e30  # relative to the sizes; beyond it the iterates diverge
MIN_CHANGE = 1e-5  # of f, over the size of a variable
MAX_GROWTH = 1e4  # in sizes; a variable that moves farther shows that μ and the curvature were misjudged
MAX_TRIALS = 30
ACTIVE_SHARE = 0.25  # of its distance; a Newton step for μ = 0 covers all, or half if the multiplier is 0
MAX_FACE_STEPS = 10
RESTART_PUSH = 1e-6
RESTART_MU = 1e-7  # in place of the first, which has pushed x out of the valley of x0


class BarrierMethod:
    def __init__(
        self,
        stopping: BarrierStopping,
        iterate: Iterate,
        sizes: Vector,
        curvature: Curvature,
        monitor: Monitor,
    ) -> None:
        self.lagrangian = lagrangian = stopping.lagrangian
        self.stopping, self.iterate, self.sizes, self.monitor = stopping, iterate, sizes, monitor
        self.form, self.test = lagrangian.form, stopping.test
        self.curvature = curvature
        self.face = iterate  # the iterate of the answer
        self.limits = MAX_X * np.maximum(sizes, 1)
        self.own_curvatures = np.full(len(sizes), np.inf)  # of each variable, once the final check gives them
        self.started = False
        self.first_mu = FIRST_MU

    def move_to(self, v: Vector) -> None:
        if not np.array_equal(v, self.lagrangian.v):
            moved = feasible_start(self.form, v[: self.form.n], self.sizes, RESTART_PUSH, self.monitor)
            self.iterate, self.started = moved or self.iterate, False
            if (
                np.abs(v[: self.form.n] - self.lagrangian.x0) <= RESTART_PUSH * self.sizes[: self.form.n]
            ).all():
                self.first_mu = RESTART_MU
        self.lagrangian.evaluate(self.iterate.v)

    def rescale(self, curvatures: Vector) -> None:
        """They also show which sizes were guessed too large."""
        form, x = self.form, self.lagrangian.v[: self.form.n]
        self.curvature.reset(curvatures)
        self.own_curvatures = 1 / form.with_slacks(1 / curvatures)
        lengths = np.maximum(np.abs(x), np.sqrt((self.test.f_scale() or 1.0) / curvatures))
        self.sizes = np.minimum(self.sizes, form.with_slacks(lengths))

    def run(self) -> Stop:
        if not self.lagrangian.is_finite:
            return Stop.NOT_FINITE
        try:
            if not self.started:
                self._begin()
            stop = self._follow_path()
        except (Breakdown, CutShort):
            return self.monitor.limit or Stop.STALLED
        self.face = self.iterate
        if stop in (Stop.CONVERGED, Stop.STALLED):
            self._finish_on_face()
        return stop

    def _begin(self) -> None:
        """μ, the multipliers and the first curvature, from the gradient along the constraints."""
        sizes, n = self._corrected_sizes(), self.form.n
        if (sizes > MAX_GROWTH * self.sizes).any():  # the push away from the bounds was too small as well
            pushed = feasible_start(self.form, self.iterate.v[:n], sizes, RESTART_PUSH, self.monitor)
            if pushed is not None and self.lagrangian.move(pushed.v, self.lagrangian.value(pushed.v)):
                self.iterate = pushed
        iterate, g = self.iterate, self.lagrangian.g
        self.origin, self.sizes = iterate.v, sizes
        if not self.started:
            self.lagrangian.sizes = sizes
        self.unit = float(np.abs(g[:n]) @ sizes[:n]) / n or abs(self.lagrangian.f) or 1.0  # of f
        self.curvature.reset(self.unit / sizes[:n] ** 2)
        lengths = np.minimum(iterate.distances, sizes[iterate.variables])
        share = float(np.mean(lengths / sizes[iterate.variables])) if len(lengths) else 0.0
        self.mu = self.first_mu * self.unit * share
        iterate.z, iterate.y = self.mu / iterate.distances, 0 * iterate.y
        self.started = True

    def _corrected_sizes(self) -> Vector:
        """A size is too small if the variable has moved farther, or if f hardly changes over it."""
        form, lagrangian, n = self.form, self.lagrangian, self.form.n
        sizes = np.maximum(self.sizes, np.abs(self.iterate.v - form.extended(lagrangian.x0)))
        slopes, widths = np.abs(lagrangian.g[:n]), form.ub - form.lb
        least_change = MIN_CHANGE * max(slopes @ sizes[:n] / n, abs(lagrangian.f))
        felt = np.zeros(len(sizes))
        np.divide(least_change, slopes, out=felt[:n], where=slopes > 0)
        felt[:n] = np.minimum(felt[:n], max((form.magnitudes @ sizes).max(initial=0), 1))
        felt[:n] *= felt[:n] > sizes[:n]
        felt[n:] = (form.magnitudes @ felt)[form.inequalities]
        return np.maximum(sizes, np.minimum(felt, widths))

    def _follow_path(self) -> Stop:
        lagrangian, monitor = self.lagrangian, self.monitor
        first, moved = True, False
        while True:
            if (np.abs(self.iterate.v - self.origin) > MAX_GROWTH * self.sizes).any():
                self._begin()
            iterate = self.iterate
            step = self._newton_step(iterate)
            g = lagrangian.g
            lagrangian.y = step.y * g.any()  # where f is stationary, only the barrier asks for multipliers
            met = self.stopping.passes(first, iterate.gap)
            if moved and lagrangian.report(monitor, "barrier"):
                return monitor.limit
            first = moved = False
            if met:
                return Stop.CONVERGED
            if not (lagrangian.f > -np.inf and (np.abs(iterate.v) < self.limits).all()):
                return Stop.DIVERGED
            if limit := self.stopping.limit(monitor):
                return limit
            if lagrangian.g is not g:  # the test has asked for a more accurate gradient
                continue
            moved = not self.test.has_stagnated and self._search(iterate, step)
            if not (moved or self.stopping.recovers(self.curvature)):
                return Stop.STALLED

    def _newton_step(self, iterate: Iterate) -> Step:
        v, lagrangian = iterate.v, self.lagrangian
        scales = np.maximum(self.sizes, np.abs(v))
        room = np.minimum(scales, np.minimum(v - iterate.lb, iterate.ub - v))
        slopes, hessian = np.abs(lagrangian.g) / len(v), self.curvature.at(v[: self.form.n])
        # The cost of a variable on its bound must not swamp the curvature of the others.
        units = np.full(len(v), slopes @ room + self.mu or self.unit)
        units[: self.form.n][hessian.diagonal == 0] = slopes @ scales or self.unit
        iterate.factor(hessian, MIN_CURVATURE * np.minimum(units / scales**2, self.own_curvatures))
        self.drift = np.isinf(iterate.ub - iterate.lb)[iterate.variables] / (
            DRIFT_LENGTH * np.maximum(scales[iterate.variables], iterate.distances / 1e3)
        )
        self.forces = self.mu * (1 / iterate.distances - self.drift)
        return iterate.newton_step(lagrangian.g, self.forces)

    def _search(self, iterate: Iterate, step: Step) -> bool:
        """Backtrack on the barrier function, and move. The rows' multipliers pay for any change in Bv."""
        lagrangian, n = self.lagrangian, self.form.n
        f, g, x = lagrangian.f, lagrangian.g, iterate.v[:n]
        linear = step.y @ (self.form.B @ step.v) + self.mu * (self.drift @ step.distances)
        rates = step.distances / iterate.distances
        slope = g @ step.v + linear - self.mu * rates.sum()
        fraction = 1 - min(0.01, max(self.mu / self.unit, 1e-8))
        reach = np.abs(step.v / np.maximum(self.sizes, np.abs(iterate.v))).max()
        alpha = min(1.0, fraction * iterate.longest(step), MAX_STEP / reach)
        noise = self.test.f_noise()
        for count in range(MAX_TRIALS):
            trial = iterate.trial(step, alpha)
            value = lagrangian.functions.value(trial[0][:n])
            change = value - f + alpha * linear - self.mu * np.log1p(alpha * rates).sum()
            allowed = alpha * slope * (ARMIJO if slope < 0 else 2)
            if change <= allowed + noise and lagrangian.move(trial[0], value):
                break
            if alpha * abs(slope) <= noise and np.isfinite(change):
                return False
            alpha *= backtracking_factor(alpha * slope, change, 0.1 if count < 2 else 1e-3)
        else:
            return False
        s, y = trial[0][:n] - x, (lagrangian.g - g)[:n]
        self.curvature.learn(s, y)
        earlier = iterate.z
        iterate.move(step, trial, fraction)
        if len(rates):
            factor = max((1 - alpha) ** 2, MIN_MU_FACTOR)
            owed = MIN_GAP * (abs(s @ y) + np.abs(iterate.y) @ np.abs(iterate.residual))
            self.mu = max(factor * iterate.gap, min(owed, iterate.gap)) / len(rates)
            central = self.mu / iterate.distances
            # A multiplier that falls far below the path, while v stays, lets its bound block the next steps.
            least = np.clip(earlier, central / MAX_MULTIPLIER_RATIO, MIN_CENTRALITY * central)
            iterate.z = np.clip(iterate.z, least, central * MAX_MULTIPLIER_RATIO)
        return True

    def _finish_on_face(self) -> None:
        """Put the variables that approach a bound on it, and take Newton steps in the others.

        The result replaces the interior point if it passes the test as well.
        """
        iterate, lagrangian = self.iterate, self.lagrangian
        step = iterate.newton_step(lagrangian.g, 0 * iterate.z)
        active = step.distances < -ACTIVE_SHARE * iterate.distances
        if not active.any():
            return
        v, lb, ub = iterate.v.copy(), iterate.lb.copy(), iterate.ub.copy()
        for vector in (v, lb, ub):
            vector[iterate.variables[active]] = iterate.bounds[active]
        face = Iterate(self.form, v, lb, ub, self.monitor)
        kept = (lb < ub)[iterate.variables]
        face.distances, face.z, face.y = iterate.distances[kept], iterate.z[kept], step.y
        interior, mu, wanted = lagrangian.state, self.mu, self.stopping.error()
        with suppress(Breakdown, CutShort):
            previous = np.inf
            for count in range(MAX_FACE_STEPS if lagrangian.evaluate(v) else 0):
                self.mu = 0.0
                step = self._newton_step(face)
                lagrangian.y = step.y
                error = self.stopping.error()
                if error <= wanted and (count or not face.residual.any()):
                    self.mu, self.face = mu, face
                    lagrangian.report(self.monitor, "face")
                    return
                if error > previous / 2 or not self._search(face, step):
                    break
                previous = error if count else np.inf
        lagrangian.state, self.mu = interior, mu
        self.stopping.publish()


def backtracking_factor(linear: float, change: float, least: float) -> float:
    """Toward the minimum of the parabola with this first-order change and this true one."""
    excess = change - linear
    return min(max(0.5 * abs(linear) / excess, least), 0.5) if 0 < excess < np.inf else 0.25
