"""Solves a bounded fit in rounds of iterative refinement, with a direct method behind them.

A round minimizes over a correction to x, scaled so that the columns and the residual have length 1. The
residual comes from A itself, so rounding in AᵀA can slow the rounds but cannot decide the answer.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import norm

from sparsebox._box.strategy import plan
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.box.optimality import bound_multipliers, optimality
from sparsebox._core.methods.projected_cgls import ProjectedCgls
from sparsebox._least_squares.bvls import EPSILON, ActiveSet
from sparsebox._least_squares.design_matrix import DesignMatrix, triangular
from sparsebox._methods.runner import BoxTask
from sparsebox._monitor.observer import log, set_iterate_map
from sparsebox._options import Options, thread_count
from sparsebox._problem import QuadraticProblem, no_rows, unchecked
from sparsebox._types import Vector
from sparsebox._verifier import DEFAULT_RTOL, Gradient, Verifier

FIRST_COSINE, COSINE, LAST_COSINE = 1e-7, 1e-9, 1e-15  # between the residual and a free column
MAX_SETTLED_DECREASE = 1e-9  # a round that lowers the cost by this share or less is the last
MAX_ROUNDS = 12
MAX_GRAM_COST = 12  # products with A; a method named by the caller gets AᵀA if it costs no more
NEED_ENTRIES = {"lin-more", "cholesky", "multigrid", "multilevel", "projected-interior"}
WINDOW_PER_PRODUCT = 40  # CGLS must show progress within so many iterations for each product that AᵀA costs
MIN_WINDOW = 50
ALWAYS_DIRECT_SIZE = 200  # unknowns; up to here the direct method always finishes the solve
MAX_DIRECT_SIZE = 2000  # and up to here it takes over from rounds that fail
MAX_DIRECT_ENTRIES = 2e7  # m·n


class Fit:
    """`x` lies in the box, and is replaced only by better points."""

    def __init__(
        self,
        design: DesignMatrix,
        b: Vector,
        x: Vector,
        lb: Vector,
        ub: Vector,
        options: Options,
        monitor: Monitor,
    ) -> None:
        self.design, self.b, self.lb, self.ub = design, b, lb, ub
        self.options, self.monitor = options, monitor
        self.method, self.preconditioner = "none", "none"
        self.nfev, self.stop = 0, Stop.RUNNING
        self.window = 0  # of CGLS, for as long as the rounds use it
        self.size = np.inf
        self.triangle: Vector | None = None  # the R of a QR factorization of [A b]
        self._move_to(x)
        if not np.isfinite(self.size):
            raise ValueError("A @ x - b overflows at the start")

    def solve(self) -> bool:
        """Whether x is now a solution."""
        m, n = self.design.m, self.design.n
        if self._exact() or self._within_tol():
            return True
        method, preconditioner = self.options.method, self.options.preconditioner_name
        cost = self.design.gram_cost
        if not method == preconditioner == "auto":
            if cost <= MAX_GRAM_COST or (cost < np.inf and NEED_ENTRIES & {method, preconditioner}):
                self.design.form_gram()
            return self._refine()
        if cost == 0:
            self.design.form_gram()
        else:
            self.window = max(int(WINDOW_PER_PRODUCT * min(cost, n)), MIN_WINDOW)
        if n <= ALWAYS_DIRECT_SIZE:
            self._refine(50 + n, rounds=1)
            return self._within_tol() or self.solve_directly()
        if n <= MAX_DIRECT_SIZE and m * n <= MAX_DIRECT_ENTRIES:
            return self._refine(10 * n) or self.solve_directly()
        return self._refine()

    def _refine(self, budget: float = np.inf, rounds: int = MAX_ROUNDS) -> bool:
        self.last_iteration = self.monitor.nit + budget
        finest = COSINE * min(1, 100 * self.design.light_row())  # heavy rows hide the others from the cosine
        cosine = FIRST_COSINE
        for _ in range(rounds):
            before = self.size
            converged = self._round(cosine)
            if self._exact() or self._within_tol():
                return True
            settled = before - self.size <= 0.5 * MAX_SETTLED_DECREASE * before + self._rounding()
            if settled and not converged:
                return False
            if settled and cosine <= finest:
                return self._cosine() <= 2 * cosine + 10 * self._rounding() / self.size
            if self.stop == Stop.PAUSED or not self.monitor.within_limits():
                return False
            cosine = max(min(finest, self._cosine() / 30), LAST_COSINE)
        return False

    def _scaled_problem(self) -> tuple[Vector, Vector, Vector]:
        """(q, lb, ub) of the correction."""
        scales = self.size / self.design.lengths
        return self.cosines, (self.lb - self.x) / scales, (self.ub - self.x) / scales

    def _round(self, cosine: float) -> bool:
        """True if the correction was found to that accuracy."""
        design, tol, origin, size = self.design, self.options.tol, self.x, self.size
        q, lb, ub = self._scaled_problem()
        scales, u = size / design.lengths, np.zeros(design.n)
        loose = 0.0 if tol is None else 0.5 * tol / size / max(design.lengths.max(), 1 / design.lengths.min())
        set_iterate_map(
            self.monitor, lambda u, f: (self._placed(origin, u, scales, lb, ub), size * size * (0.5 + f))
        )
        if not (self.window and self._run_cgls(u, q, lb, ub, max(cosine, loose))):
            self._run_box_method(u, q, lb, ub, max(cosine, loose))
        self._move_to(self._placed(origin, u, scales, lb, ub))
        return self.stop == Stop.CONVERGED and loose <= cosine

    def _run_cgls(self, u: Vector, q: Vector, lb: Vector, ub: Vector, tol: float) -> bool:
        """False if progress is poor. The methods for a box then take over, with AᵀA if it stays sparse."""
        design, monitor = self.design, self.monitor
        columns = design.columns(thread_count(self.options))
        if columns is None:
            return False
        self.method = "projected-cgls"
        cgls = ProjectedCgls(columns, design.damping**2, q, u, lb, ub, monitor)
        self.stop = cgls.run(tol, self.window, self.last_iteration - monitor.nit)
        if self.stop != Stop.STALLED or not monitor.within_limits():
            return True
        self.window = 0
        if design.gram_cost < np.inf:
            log(monitor, "progress is poor: forming AᵀA for the sake of its preconditioners")
            design.form_gram()
        return False

    def _run_box_method(self, u: Vector, q: Vector, lb: Vector, ub: Vector, tol: float) -> None:
        design, options = self.design, replace(self.options, tol=tol)
        if options.preconditioner_name == "jacobi":  # the scaling has done it
            options = replace(options, preconditioner="none")
        elif options.preconditioner_name == "supplied":
            inverse, lengths = options.preconditioner, design.lengths
            options = replace(options, preconditioner=lambda r: lengths * inverse(lengths * r))
        objective = design.quadratic(q, thread_count(options))
        solver = plan(BoxTask(objective, u, lb, ub, self.monitor, design.gram), options)
        self.stop = solver.run(self.last_iteration - self.monitor.nit)
        self.method, self.preconditioner = solver.method, solver.preconditioner

    def solve_directly(self) -> bool:
        design, monitor, n = self.design, self.monitor, self.design.n
        R = design.triangle(self.b, monitor)
        if R is None:
            return False
        size = norm(self.b) or self.size
        scales = size / design.lengths
        R = R / np.append(design.lengths, size)
        if design.damping.any():
            R = triangular(R, np.column_stack([np.diag(design.damping), np.zeros(n)]))
        self.triangle = R * np.append(design.lengths, size)
        u, lb, ub = self.x / scales, self.lb / scales, self.ub / scales
        set_iterate_map(monitor, lambda u, f: (self._placed(0.0, u, scales, lb, ub), size * size * f))
        solved = ActiveSet(R[:, :n], R[:, n], u, lb, ub, monitor).run()
        self.method = "active-set"
        self._move_to(self._placed(0.0, u, scales, lb, ub))
        return solved

    def _placed(self, origin: Vector | float, u: Vector, scales: Vector, lb: Vector, ub: Vector) -> Vector:
        """origin + scales·u, and exactly on a bound where u is."""
        inside = np.clip(origin + scales * u, self.lb, self.ub)
        return np.where(u <= lb, self.lb, np.where(u >= ub, self.ub, inside))

    def _move_to(self, x: Vector) -> None:
        design = self.design
        if not np.isfinite(x).all():
            return
        self.nfev += 1
        residual, damped = design.times(x) - self.b, design.damping * design.lengths * x
        size = float(np.hypot(norm(residual, check_finite=False), norm(damped, check_finite=False)))
        if self.size == np.inf or size <= self.size + self._rounding():
            self.x, self.residual, self.size = x, residual, size
            unit = size or 1.0
            self.cosines = design.transposed_times(residual / unit) / design.lengths
            self.cosines += design.damping * damped / unit

    def is_verified(self) -> bool:
        """Ask the verifier about the fit as a QP, scaled so that each column and the terms have length 1."""
        n, terms = self.design.n, self._terms() or 1.0
        scales, residual, data = self.design.lengths / terms, self.size / terms, norm(self.b) / terms
        x, lb, ub, g = self.x * scales, self.lb * scales, self.ub * scales, self.cosines * residual
        nothing, ones = np.empty(0), np.ones(n)
        problem = unchecked(
            QuadraticProblem, q=data * ones, lb=lb, ub=ub, A=no_rows(n), row_lb=nothing, row_ub=nothing
        )
        gradient = Gradient(
            0.5 * max(residual**2, abs(residual**2 - data**2)), g, ones, residual * ones, residual
        )
        errors = Verifier(problem, None, ones).errors(x, nothing, bound_multipliers(x, g, lb, ub), gradient)
        return errors.relative <= DEFAULT_RTOL

    def unconstrained_solution(self) -> tuple[Any, ...] | None:
        """What `numpy.linalg.lstsq` gives without the bounds, if the direct method has made that cheap."""
        if self.triangle is None or self.design.n > ALWAYS_DIRECT_SIZE:
            return None
        return np.linalg.lstsq(self.triangle[:, :-1], self.triangle[:, -1], rcond=None)

    def gradient(self) -> Vector:
        return self.cosines * self.size * self.design.lengths

    def _cosine(self) -> float:
        return optimality(np.zeros(self.design.n), *self._scaled_problem())

    def _terms(self) -> float:
        return float(norm(self.b) + norm(self.x * self.design.lengths))

    def _rounding(self) -> float:
        """The error to expect in the length of the residual."""
        return 4 * EPSILON * self._terms()

    def _exact(self) -> bool:
        """Whether the residual has vanished, or nothing can move."""
        return self.size <= min(4 * self._rounding(), 1e-12 * norm(self.b)) or not (self.lb < self.ub).any()

    def _within_tol(self) -> bool:
        tol = self.options.tol
        return tol is not None and optimality(self.x, self.gradient(), self.lb, self.ub) <= tol
