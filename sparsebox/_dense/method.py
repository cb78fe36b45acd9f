"""The method of multipliers for a dense QP, in rounds on a working set of the variables that may move.

Coordinate descent runs first, since it needs no factor and settles most variables on their bounds. The
active-set method takes over when it promises to finish sooner, and ends at rounding level.
"""

from collections.abc import Generator, Iterator
from dataclasses import replace
from math import log

import numpy as np
from numpy.typing import NDArray

from sparsebox import _costs as costs
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.base.reductions import max_abs
from sparsebox._core.dense.coordinate_descent import sweep
from sparsebox._costs import dense_factor_work
from sparsebox._dense.active_set import ActiveSet
from sparsebox._dense.lagrangian import EPSILON, with_slacks
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Indices, Vector
from sparsebox._verify.candidate import Candidate
from sparsebox._verify.rays import cleaned, rays

SWEEP_PENALTY = 0.1  # tuned; a larger one shortens the coordinate steps
SWEEP_ACCURACY = 1e-8  # relative to the gradient
FEASIBILITY_WEIGHT = 100  # f's error is of first order in infeasibility, and of second in the gradient
PENALTY_GROWTH = 100
MAX_PENALTY = 1e15
MIN_CONTRACTION = 10  # of the constraints' residual in one multiplier step; with less the penalty grows
MAX_ROUNDING = 1e3  # a residual that stalls within this multiple of its expected rounding is rounding
MAX_WORKING_SHARE = 0.6  # of the variables; a larger working set does not repay its copy of P
RESERVE_SHARE = 0.25  # variables in the working set that do not want to move yet, for each one that does
MIN_RESERVE = 50  # such variables, added to that share
MIN_SINGULAR_VALUE = 1e-12  # relative to the largest; constraints with a smaller one are dependent


class DenseMethod:
    """`point` holds the iterate. An iteration of the monitor is one round."""

    def __init__(
        self,
        problem: QuadraticProblem,
        P: Vector,
        scales: Vector,
        start: Candidate,
        active_set: ActiveSet,
        monitor: Monitor,
    ) -> None:
        self.problem, self.scales, self.active_set, self.monitor = problem, scales, active_set, monitor
        self.point = with_slacks(problem, P, scales, start.x, start.y)
        self.root = np.sqrt(self.point.curvature(1))  # a violation over this does not depend on the units
        self.sweep_work = active_set.work = 0.0

    @property
    def work(self) -> float:
        return self.sweep_work + self.active_set.work

    def answers(self) -> Iterator[Candidate]:
        """Ever better points, and proofs that there is no solution, all unverified."""
        stop = self._descend_by_coordinates()
        if stop == Stop.CONVERGED:
            yield self.candidate()
        if stop in (Stop.CONVERGED, Stop.PAUSED) and (yield from self._method_of_multipliers()):
            last = self.candidate()  # it was refused, and the gradient's updates may have drifted
            self.point = with_slacks(self.problem, self.point.P, self.scales, last.x, last.y)
            yield from self._method_of_multipliers()

    def candidate(self) -> Candidate:
        y, z_box = self.point.multipliers()
        return Candidate(x=self.point.x[: self.problem.n].copy(), y=self.scales * y, z_box=z_box)

    def _descend_by_coordinates(self) -> Stop:
        """PAUSED once the active-set method should take over."""
        point, n, peak = self.point, self.problem.n, 0.0
        changes = np.count_nonzero((self._violation() > 0) & ~point.inside())
        while self.monitor.within_limits():
            violation, inside = self._violation(), point.inside()
            error = max(violation.max(), FEASIBILITY_WEIGHT * max_abs(point.residual()))
            tolerance = max(SWEEP_ACCURACY * max_abs(point.g / self.root), self._noise().max(), 1e-300)
            if not np.isfinite(error + tolerance):
                return Stop.DIVERGED
            if error <= tolerance:
                return Stop.CONVERGED
            k, peak = int(inside.sum()), max(peak, error)
            factoring = dense_factor_work(k) - dense_factor_work(min(self.active_set.face.size, k))
            pivoting = factoring + changes * (k * k + n / 4)
            sweeping = self.work * log(error / tolerance) / log(peak / error) if error < peak else np.inf
            affordable = (self.work + n * k) / costs.MIN_SWEEP_SHARE + costs.DENSE_ITERATION_COST
            if pivoting < min(sweeping, affordable):
                return Stop.PAUSED
            kept, sides = self._working_set(violation, inside), self._sides()
            part = point if kept is None else point.restricted(kept)
            least = n * max(k, n / 8) if kept is None else 2 * n * len(kept)
            budget = max(least, self.work / 4, 4 * costs.DENSE_ITERATION_COST)
            aim = tolerance / FEASIBILITY_WEIGHT / 3
            self.sweep_work += sweep(part, SWEEP_PENALTY, aim, budget, self.monitor)
            if kept is not None:
                self.sweep_work += point.absorb(part, kept)
            changes = np.count_nonzero(sides != self._sides())
            self._report("coordinate descent")
        return self.monitor.limit

    def _method_of_multipliers(self) -> Generator[Candidate, None, bool]:
        """M. R. Hestenes (1969) and M. J. D. Powell (1969). Returns whether it converged."""
        point, active_set, previous = self.point, self.active_set, np.inf
        point.y += active_set.penalty * point.residual()
        while (stop := self._pivot()) in (Stop.CONVERGED, Stop.DIVERGED, Stop.PAUSED):
            if stop == Stop.PAUSED:
                continue
            if stop == Stop.DIVERGED:
                ray = active_set.flattest(
                    point, -point.gradient() / point.curvature(active_set.penalty), self.monitor
                )
                yield from rays(self.problem, ray[: self.problem.n], self.candidate())
            residual = point.residual()
            size, rounding = max_abs(residual), 4 * EPSILON * (abs(point.x) @ abs(point.columns))
            is_slow = MIN_CONTRACTION * size > previous
            if (abs(residual) <= rounding).all() or (is_slow and size <= MAX_ROUNDING * max_abs(rounding)):
                yield self.candidate()
                return True
            if is_slow:
                yield from self._conflicts(residual)
                if active_set.penalty >= MAX_PENALTY:
                    break
                active_set.set_penalty(PENALTY_GROWTH * active_set.penalty)
            previous = size
            point.y += active_set.penalty * residual
        return False

    def _conflicts(self, residual: Vector) -> Iterator[Candidate]:
        """The part of the residual that no variable inside the box can lower may prove infeasibility."""
        inside = self.point.inside()
        movable = (self.point.columns[inside] / self.root[inside, None]).T
        if np.isfinite(residual).all():
            residual = residual - movable @ np.linalg.lstsq(movable, residual, rcond=MIN_SINGULAR_VALUE)[0]
        point = self.candidate()
        for farkas in cleaned(residual):
            yield replace(point, farkas=self.scales * farkas)

    def _pivot(self) -> Stop:
        """One round of the active-set method. PAUSED if a variable outside its working set wants to move."""
        point, active_set, monitor = self.point, self.active_set, self.monitor
        if not monitor.within_limits():
            return monitor.limit
        max_work = costs.MAX_DENSE_FACTORIZATIONS * dense_factor_work(self.problem.n)
        max_work += costs.MAX_DENSE_ITERATIONS * costs.DENSE_ITERATION_COST
        noise, needed = self._noise(), point.inside()
        needed[active_set.face.variables] = True
        kept = self._working_set(self._violation() - noise, needed)
        if kept is None:
            stop = active_set.run(point, noise * self.root, max_work, monitor)
        else:
            part, face = point.restricted(kept), active_set.face
            face.variables[:] = np.searchsorted(kept, face.variables)
            stop = active_set.run(part, (noise * self.root)[kept], max_work, monitor)
            face.variables[:] = kept[face.variables]
            active_set.work += point.absorb(part, kept)
            if stop == Stop.CONVERGED and np.delete(self._violation() > self._noise(), kept).any():
                stop = Stop.PAUSED
        self._report("active set")
        return stop

    def _working_set(self, violation: Vector, needed: NDArray[np.bool_]) -> Indices | None:
        """The variables that are needed or want to move, the next in line, and the slacks. None means all."""
        n = self.problem.n
        rank = np.where(needed, np.inf, violation)[:n]
        size = int((1 + RESERVE_SHARE) * np.count_nonzero(rank > 0)) + MIN_RESERVE
        if size > MAX_WORKING_SHARE * n:
            return None
        return np.append(np.sort(np.argpartition(-rank, size)[:size]), np.arange(n, len(violation)))

    def _violation(self) -> Vector:
        return self.point.violation(self.point.gradient()) / self.root

    def _noise(self) -> Vector:
        """The rounding to expect in `_violation`."""
        point = self.point
        terms = np.linalg.norm(np.sqrt(point.diagonal) * point.x) + np.linalg.norm(point.y)
        return 2 * EPSILON * (abs(point.g) / self.root + terms)

    def _sides(self) -> Vector:
        point = self.point
        return np.sign(point.x - point.lb) + np.sign(point.x - point.ub)

    def _report(self, phase: str) -> None:
        point, n = self.point, self.problem.n
        f = optimality = 0.0
        if self.monitor.observed:
            f = 0.5 * float(point.x[:n] @ (point.g[:n] + self.problem.q))
            optimality = max(
                point.violation(point.gradient())[:n].max(), max_abs(point.residual() / self.scales)
            )
        self.monitor.report(point.x[:n], f, optimality, phase)
