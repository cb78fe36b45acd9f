"""Solves a bounded fit in rounds of iterative refinement, with a direct method behind them.

A round minimizes over a correction to x, scaled so that the columns and the residual have length 1. The
residual comes from A itself, so rounding in AᵀA can slow the rounds but cannot decide the answer.
"""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg import qr

from sparsebox._box.strategy import plan
from sparsebox._checks import MIN_DENSE_SIZE
from sparsebox._constrained.candidate import Candidate
from sparsebox._core.base.monitor import CutShort, Monitor, Stop
from sparsebox._core.dense.bvls import Bvls
from sparsebox._core.methods.projected_cgls import ProjectedCgls
from sparsebox._core.verifier.optimality import bound_multipliers, optimality
from sparsebox._dense.active_set import ActiveSet
from sparsebox._dense.lagrangian import EPSILON
from sparsebox._dense.method import DenseMethod
from sparsebox._least_squares.design_matrix import DenseMatrix, DesignMatrix, column_lengths, triangular
from sparsebox._methods.runner import BoxTask
from sparsebox._monitor.interrupt import interruptibly
from sparsebox._monitor.observer import log, set_iterate_map
from sparsebox._options import Options, thread_count
from sparsebox._problem import QuadraticProblem, box_problem, changed
from sparsebox._result import Result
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
MAX_UNBOUNDED_SOLUTION = 50  # unknowns; beyond, the solution without bounds would cost more than the fit
# A dense fit that starts at a vertex first gets so many steps of the direct method, and a share of its size.
MIN_FIRST_STEPS, FIRST_STEP_SHARE = 100, 0.1
MAX_VERTEX_ROWS = 500  # up to here a wide one gets all it needs, so that its solution is a sparse one
ITERATIONS_PER_ROW = 0.7  # of a larger one, that cost about as much as the rest of the direct method
_NOTHING = np.empty(0)
norm = partial(scipy.linalg.norm, check_finite=False)  # unlike NumPy's, its squares do not overflow


class Fit:
    """`x` lies in the box, and is replaced only by better points."""

    def __init__(
        self,
        design: DesignMatrix,
        b: Vector,
        x: Vector,
        polyhedron: QuadraticProblem,
        options: Options,
        monitor: Monitor,
    ) -> None:
        """`polyhedron` has the bounds and the constraints, and no objective."""
        self.design, self.b, self.polyhedron = design, b, polyhedron
        self.lb, self.ub, self.y = polyhedron.lb, polyhedron.ub, np.zeros(polyhedron.m)
        self.options, self.monitor = options, monitor
        self.method, self.preconditioner = "none", "none"
        self.nfev, self.stop = 0, Stop.RUNNING
        self.window = 0  # of CGLS, for as long as the rounds use it
        self.size = np.inf
        self.infeasible: Result | None = None  # what proved the constraints so
        self.triangle: Vector | None = None  # the R of a QR factorization of [A b]
        self.dense: tuple[Vector, ActiveSet] | None = None  # SᵀS and its factor, if the rounds use them
        self._move_to(x)
        if not np.isfinite(self.size):
            raise ValueError("A @ x - b overflows at the start")

    def solve(self) -> bool:
        """Whether x is now a solution."""
        design, m, n = self.design, self.design.m, self.design.n
        if self._exact() or self.within_tol():
            return True
        method, preconditioner = self.options.method, self.options.preconditioner_name
        cost = design.gram_cost
        if not method == preconditioner == "auto":
            if cost <= MAX_GRAM_COST or (cost < np.inf and NEED_ENTRIES & {method, preconditioner}):
                design.form_gram(self.monitor)
            return self._refine()
        if not self._inside().any():
            if n <= MAX_UNBOUNDED_SOLUTION:
                return self.solve_directly()
            if isinstance(design, DenseMatrix) and not design.damping.any():
                is_wide = m < n and m <= MAX_VERTEX_ROWS
                steps = np.inf if is_wide else MIN_FIRST_STEPS + FIRST_STEP_SHARE * min(m, n)
                bvls = self._bvls(design.A)
                if (stop := self._run_bvls(bvls, self.b, steps)) != Stop.PAUSED:
                    return stop == Stop.CONVERGED
                if cost and m <= MAX_DIRECT_SIZE:
                    self.window = WINDOW_PER_PRODUCT * n
                    return (
                        self._refine(ITERATIONS_PER_ROW * m) or self._run_bvls(bvls, self.b) == Stop.CONVERGED
                    )
        if cost:
            self.window = max(int(WINDOW_PER_PRODUCT * min(cost, n)), MIN_WINDOW)
        elif isinstance(design, DenseMatrix) and n >= MIN_DENSE_SIZE:
            self.dense = design.dense_gram(self.monitor), ActiveSet()
        else:
            design.form_gram(self.monitor)
        if n <= ALWAYS_DIRECT_SIZE:
            self._refine(50 + n, rounds=1)
            return self.within_tol() or self.solve_directly()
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
            if self._exact() or self.within_tol():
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
        if self.dense is not None:
            u = self._run_dense(*self.dense, q, lb, ub)
        elif not (self.window and self._run_cgls(u, q, lb, ub, max(cosine, loose))):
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
            design.form_gram(self.monitor)
        return False

    def _run_box_method(self, u: Vector, q: Vector, lb: Vector, ub: Vector, tol: float) -> None:
        design, options = self.design, self.options.changed(tol=tol)
        if options.preconditioner_name == "jacobi":  # the scaling has done it
            options = options.changed(preconditioner="none")
        elif options.preconditioner_name == "supplied":
            inverse, lengths = options.preconditioner, design.lengths
            options = options.changed(preconditioner=lambda r: lengths * inverse(lengths * r))
        objective = design.quadratic(q, thread_count(options))
        solver = plan(BoxTask(objective, u, lb, ub, self.monitor, design.gram), options)
        self.stop = solver.run(self.last_iteration - self.monitor.nit)
        self.method, self.preconditioner = solver.method, solver.preconditioner

    def _run_dense(self, gram: Vector, active_set: ActiveSet, q: Vector, lb: Vector, ub: Vector) -> Vector:
        origin = Candidate(x=np.zeros(len(q)), y=_NOTHING, z_box=np.zeros(len(q)))
        method = DenseMethod(box_problem(lb, ub, q=q), gram, _NOTHING, origin, active_set, self.monitor)
        is_converged = False
        with suppress(CutShort):
            is_converged = any(answer.ray is None for answer in method.answers())
        self.method, self.stop = (
            "dense",
            Stop.CONVERGED if is_converged else self.monitor.limit or Stop.STALLED,
        )
        return method.candidate().x

    def solve_directly(self) -> bool:
        design, n = self.design, self.design.n
        R = design.triangle(self.b, self.monitor)
        if R is None:
            return False
        if design.damping.any():
            units = np.append(design.lengths, norm(self.b) or self.size)
            R = triangular(R / units, np.column_stack([np.diag(design.damping), np.zeros(n)])) * units
        self.triangle = R
        return self._run_bvls(self._bvls(R[:, :n]), R[:, n]) == Stop.CONVERGED

    def _bvls(self, A: Vector) -> Bvls:
        """The direct method from x, on a matrix with the same residual lengths as the fit."""
        bvls, inside = Bvls(np.ascontiguousarray(A)), np.flatnonzero(self._inside())
        bvls.start(self.x, self.lb, self.ub)
        if len(inside):
            lengths = column_lengths(A[:, inside])
            columns = A[:, inside] / np.where(lengths > 0, lengths, 1)
            factor = partial(qr, columns, mode="economic", pivoting=True)
            Q, R, order = interruptibly(factor, columns.size, self.monitor)
            bvls.set_free(inside[order], Q, R)
        return bvls

    def _run_bvls(self, bvls: Bvls, b: Vector, budget: float = np.inf) -> Stop:
        set_iterate_map(self.monitor, None)
        self.method, stop = "active-set", bvls.run(np.ascontiguousarray(b), self.monitor, budget)
        self._move_to(bvls.point)
        return stop

    def _inside(self) -> NDArray[np.bool_]:
        return (self.lb < self.x) & (self.x < self.ub)

    def _placed(self, origin: Vector | float, u: Vector, scales: Vector, lb: Vector, ub: Vector) -> Vector:
        """origin + scales·u, and exactly on a bound where u is."""
        inside = np.clip(origin + scales * u, self.lb, self.ub)
        return np.where(u <= lb, self.lb, np.where(u >= ub, self.ub, inside))

    def _move_to(self, x: Vector) -> None:
        design = self.design
        if not np.isfinite(x).all():
            return
        self.nfev += 1
        residual, damped, size = self._residuals(x)
        if self.size == np.inf or size <= self.size + self._rounding():
            self.x, self.residual, self.size = x, residual, size
            unit = size or 1.0
            self.cosines = design.transposed_times(residual / unit) / design.lengths
            self.cosines += design.damping * damped / unit

    def _residuals(self, x: Vector) -> tuple[Vector, Vector, float]:
        """Those of the data and of the ridge term, and their joint length."""
        residual, damped = self.design.times(x) - self.b, self.design.damping * self.design.lengths * x
        size = np.hypot(norm(residual), norm(damped))
        return residual, damped, float(size)

    def is_verified(self) -> bool:
        """Ask the verifier about the fit as a QP, scaled so that each column and the terms have length 1."""
        n, terms, given = self.design.n, self._terms() or 1.0, self.polyhedron
        scales, residual, data = self.design.lengths / terms, self.size / terms, norm(self.b) / terms
        ones, g = np.ones(n), self.cosines * residual
        x, problem = self.x * scales, changed(given, q=data * ones, lb=self.lb * scales, ub=self.ub * scales)
        if given.m:
            problem = changed(problem, A=given.A @ sp.diags_array(1 / scales, format="csr"))
            z_box = self.bound_multipliers() / self.design.lengths / terms
        else:
            z_box = bound_multipliers(x, g, problem.lb, problem.ub)
        gradient = Gradient(
            0.5 * max(residual**2, abs(residual**2 - data**2)), g, ones, residual * ones, residual
        )
        errors = Verifier(problem, None, ones).errors(x, self.y / terms / terms, z_box, gradient)
        return errors.relative <= DEFAULT_RTOL

    def bound_multipliers(self) -> Vector:
        return bound_multipliers(self.x, self.gradient(), self.lb, self.ub)

    def optimality(self) -> float:
        return optimality(self.x, self.gradient(), self.lb, self.ub)

    def unconstrained_solution(self) -> tuple[Any, ...] | None:
        """What `numpy.linalg.lstsq` gives without the bounds, if the direct method has made that cheap."""
        if self.triangle is None or self.design.n > MAX_UNBOUNDED_SOLUTION:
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

    def within_tol(self) -> bool:
        tol = self.options.tol
        return tol is not None and self.optimality() <= tol
