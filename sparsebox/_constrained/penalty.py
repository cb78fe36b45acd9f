"""The reduced penalty method for LPs.

A. Friedlander and J. M. Martínez (1989), section 3: eliminate the basic variables, penalize their bounds,
minimize over the box of the others, and test the vertex that the iterate suggests. docs/methods/penalty.md
gives what is added to the paper: multiplier shifts, a proximal term, and changes of basis.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.linalg import norm

from sparsebox._constrained.crossover import Crossover, StandardForm
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.base.reductions import abs_quantile
from sparsebox._core.constrained.penalized_lp import PenalizedLp
from sparsebox._core.simplex.basis import Basis
from sparsebox._core.simplex.max_volume import improve_basis
from sparsebox._methods.runner import BoxTask, MethodRunner
from sparsebox._options import Options
from sparsebox._problem import QuadraticProblem, changed, start
from sparsebox._transforms.scaling import MAX_BOUND_RATIO
from sparsebox._types import Vector
from sparsebox._verify.candidate import Candidate
from sparsebox._verify.certificates import infeasibility, proves_unbounded
from sparsebox._verify.rays import cleaned
from sparsebox._verify.tolerance import DEFAULT_RTOL
from sparsebox._verify.verifier import Verifier

MIN_RHO = 10.0  # the ρ of the paper
MAX_RHO = 1e6
INNER_BUDGETS = (10, 20, 40, 80, 160)  # inner iterations between tests of the inner residual
INEXACTNESS = 0.1  # the residual that an inner solve may leave, relative to its step
MAX_SCALE_RATIO = 1e4  # how far a variable's scale may lie from the common one
FIXED_WEIGHT = 1e-2  # discourages fixed variables from being basic
FINAL_PIVOTS = 20  # simplex pivots that may follow convergence
MAX_STALLED_ITERATIONS = 200  # iterations in which the error must halve
MIN_ERROR = 1e-15  # an error that no iteration can improve on


def solve_penalty(problem: QuadraticProblem, inner: Options, monitor: Monitor) -> Iterator[Candidate]:
    """Ever better answers to a minimizing LP, until the caller is content, a limit is met or they stall.

    One iteration of the monitor is one penalized problem.
    """
    for answer in PenaltyMethod(problem, inner, monitor).answers():
        if answer.ray is None:
            yield answer
            continue
        # A ray proves nothing without a feasible point to start from.
        for point in PenaltyMethod(changed(problem, q=np.zeros(problem.n)), inner, monitor).answers():
            yield point if point.farkas is not None else replace(answer, x=point.x, pivots=point.pivots)
        return


class PenaltyMethod:
    """The iterate is v ≈ (x, Ax), inside its bounds, with reduced costs d.

    Steps are measured in a scale for each variable, `scale` × `variable_scale`, so that one ρ suits them all.
    """

    def __init__(self, problem: QuadraticProblem, inner: Options, monitor: Monitor) -> None:
        self.problem, self.inner, self.monitor = problem, inner, monitor
        self.form = form = StandardForm(problem)
        self.verifier = Verifier(problem, Csr(problem.P))
        self.basis = Basis(Csr(form.matrix), monitor)
        self.search = Crossover(form, monitor)
        self.fixed = form.lower == form.upper
        v = self.basis.complete(np.concatenate([start(problem, None), np.zeros(problem.m)]))
        self.v, self.d = np.clip(v, form.lower, form.upper), form.cost
        self.rho = MIN_RHO
        self.scale = np.sqrt(typical_length(form, v) / (norm(form.cost) or 1))
        self.variable_scale = np.ones(len(v))

    def answers(self) -> Iterator[Candidate]:
        crossover_error, record, stalled = DEFAULT_RTOL, np.inf, 0
        while stalled < MAX_STALLED_ITERATIONS and record > MIN_ERROR and self.monitor.within_limits():
            v, d = self.v, self.d
            self.minimize()
            latest = self.form.candidate(self.v, self.d)
            error = self.verifier.check(latest.x, latest.y, latest.z_box).errors.relative
            if not error < np.inf:
                return
            self.monitor.report(latest.x, self.problem.fun(latest.x), error, "penalty")
            if (suggested := self.search.test(self.v, self.d)).vertex:
                yield suggested
            yield latest
            if error <= crossover_error:  # converged, but to a degenerate point or the inside of a face
                crossover_error = error / 10
                yield self.search.cross_over(self.v, self.d, FINAL_PIVOTS)
            yield from self.certificates(latest, self.v - v, self.d - d)
            record, stalled = (error, 0) if error < record / 2 else (record, stalled + 1)
            self.change_basis()

    def change_basis(self) -> None:
        """Take the basis of the vertex test if its weighted volume is larger. Then enlarge that further."""
        weight = np.where(self.fixed, FIXED_WEIGHT, 1.0) * self.variable_scale
        if self.search.basis.log_volume(weight) > self.basis.log_volume(weight):
            self.basis, self.search.basis = self.search.basis, self.basis
        B = self.basis.variables
        improve_basis(self.basis, weight, B[np.argsort(weight[B], kind="stable")])

    def minimize(self) -> None:
        """Solve one penalized problem, shift the multipliers, and adapt ρ and the scales."""
        form, basis, scales = self.form, self.basis, self.scale * self.variable_scale
        B = basis.variables
        N = np.setdiff1d(np.flatnonzero(~self.fixed), B, assume_unique=True)
        columns = form.matrix[:, N]
        columns.data *= np.repeat(scales[N], np.diff(columns.indptr))
        v, d = basis.complete(self.v), self.d * scales
        below, above = (form.lower - v) / scales, (form.upper - v) / scales
        objective = PenalizedLp(basis, columns, 1 / scales[B], d[N], d[B], below[B], above[B], self.rho)
        step = np.zeros(len(v))
        step[N], accurate = self.descend(objective, below[N], above[N])
        step[B], excess = objective.basic_step

        moved = np.clip(v + scales * step, form.lower, form.upper)
        self.v = np.where(step <= below, form.lower, np.where(step >= above, form.upper, moved))
        d[B] -= self.rho * excess
        self.d = d / scales + basis.reduce(form.cost - d / scales)  # keeps d_B, and makes d_N agree with it
        self.adapt_scales(float(norm(step[N])), float(self.rho * norm(excess)))
        self.rho = min(2 * self.rho, MAX_RHO) if accurate else max(self.rho / 2, MIN_RHO)

    def descend(self, objective: PenalizedLp, lb: Vector, ub: Vector) -> tuple[Vector, bool]:
        """Run the inner method. Returns its step, and whether that is accurate enough."""
        step = np.zeros(len(lb))
        for iterations in INNER_BUDGETS:
            monitor = self.monitor.nested()
            stop = MethodRunner(BoxTask(objective, step, lb, ub, monitor), self.inner).run(iterations)
            self.monitor.ncg += monitor.ncg
            gradient = objective.evaluate(step)[1]
            residual = norm(np.clip(-self.rho * gradient, lb - step, ub - step))
            if residual <= INEXACTNESS * np.hypot(norm(step), self.rho * norm(objective.basic_step[1])):
                return step, True
            if stop != Stop.PAUSED:
                break
        return step, False

    def adapt_scales(self, primal_step: float, dual_step: float) -> None:
        """Balance the steps of v and d. A scale grows with the distance to the bounds, and shrinks with d."""
        small = 0.1 * np.hypot(primal_step, dual_step) / np.sqrt(len(self.v))
        if not small > 0:
            return
        self.scale *= (max(primal_step, dual_step / 100) / max(dual_step, primal_step / 100)) ** 0.15
        form, v, d = self.form, self.v, self.d
        room = np.minimum(v - form.lower, form.upper - v) / self.scale
        hold = abs(d) * self.scale * (v == np.where(d > 0, form.lower, form.upper))
        wanted = np.clip(((small + room) / (small + hold)) ** 0.75, 1 / MAX_SCALE_RATIO, MAX_SCALE_RATIO)
        self.variable_scale = np.sqrt(self.variable_scale * wanted)

    def certificates(self, latest: Candidate, v_step: Vector, d_step: Vector) -> Iterator[Candidate]:
        """Where there is no solution, the steps tend to a proof of that."""
        n = self.form.n
        for farkas in cleaned(-d_step[n:]):
            if infeasibility(self.verifier, farkas, latest.x):
                yield replace(latest, farkas=farkas)
        for ray in cleaned(v_step[:n]):
            if proves_unbounded(self.verifier, ray, latest.x):
                yield replace(latest, ray=ray)


def typical_length(form: StandardForm, v: Vector) -> float:
    """A first guess at ‖x‖: how far the start v breaks the bounds, else how far the near ones are."""
    room = np.minimum(v - form.lower, form.upper - v)
    spans = np.concatenate([room, form.upper - form.lower])
    return float(
        norm(np.minimum(room, 0))
        or norm(spans[spans < MAX_BOUND_RATIO * max(abs_quantile(spans, 0), 1)])
        or 1
    )
