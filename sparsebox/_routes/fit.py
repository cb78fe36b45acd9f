"""A fit with bounds alone: rounds of iterative refinement, with a direct method before or behind them.

A round minimizes over a correction to x, by CGLS or by a method for a box, to an accuracy that rises.
"""

from contextlib import suppress
from functools import partial

import numpy as np

from sparsebox import _costs as costs
from sparsebox._box.strategy import plan
from sparsebox._core.base.monitor import CutShort, Stop
from sparsebox._core.dense.bvls import Bvls
from sparsebox._core.methods.projected_cgls import ProjectedCgls
from sparsebox._core.verifier.optimality import optimality
from sparsebox._dense.active_set import ActiveSet
from sparsebox._dense.method import DenseMethod
from sparsebox._fits.design_matrix import DenseMatrix, SparseMatrix, triangular
from sparsebox._fits.fit import MAX_UNBOUNDED_SOLUTION
from sparsebox._methods.preconditioners import require_entries
from sparsebox._methods.runner import BOX_METHODS, BoxTask
from sparsebox._monitor.interrupt import interruptibly
from sparsebox._monitor.observer import log, shown_as
from sparsebox._problem import box_problem
from sparsebox._routes.task import FitTask
from sparsebox._transforms.shift import Shift
from sparsebox._types import Vector
from sparsebox._verify.candidate import Answer, Candidate

# The cosine between the residual and a free column that a round aims at: first, then, and at the least.
FIRST_COSINE = 1e-7
COSINE = 1e-9
LAST_COSINE = 1e-15
MIN_REDUCTION = 1e3  # of the cosine in one round, in units of the precision of A's products
MAX_SETTLED_DECREASE = 1e-9  # a round that lowers the cost by this share or less is the last
MAX_ROUNDS = 12
NEED_ENTRIES = {"lin-more", "cholesky", "cholmod", "multigrid", "multilevel", "projected-interior"}
WINDOW_PER_PRODUCT = 40  # CGLS must show progress within so many iterations for each product that AᵀA costs
MIN_WINDOW = 50
_NOTHING = np.empty(0)


def run(task: FitTask) -> Answer:
    solve, is_solved = _Solve(task), False
    with suppress(CutShort):
        is_solved = solve.run()
    return task.fit.answer(is_solved, solve.stop)


class _Solve:
    def __init__(self, task: FitTask) -> None:
        self.problem, self.fit, self.design = task.problem, task.fit, task.problem.design
        self.monitor, self.threads, self.method = task.monitor, task.threads, task.options.method
        self.is_named = self.method in (*BOX_METHODS, "multilevel")
        self.options = task.options if self.is_named else task.options.changed(method="auto")
        self.stop = Stop.RUNNING
        self.window = 0  # of CGLS, for as long as the rounds use it
        self.dense: tuple[Vector, ActiveSet] | None = None  # SᵀS and its factor, if the rounds use them

    def run(self) -> bool:
        """Whether x is now a solution."""
        fit, design, m, n = self.fit, self.design, self.design.m, self.design.n
        if fit.is_exact() or fit.is_within_tol():
            return True
        cost, preconditioner = design.gram_cost, self.options.preconditioner_name
        in_one_pass = self.problem.is_in_blocks and n <= costs.MAX_DIRECT_SIZE and self.method == "auto"
        if self.method == "active-set" or in_one_pass:
            return self._solve_directly()
        if self.method == "projected-cgls":
            self.window = WINDOW_PER_PRODUCT * n
            return self._refine()
        if self.is_named or preconditioner != "auto":
            if cost <= costs.MAX_GRAM_COST or (
                cost < np.inf and NEED_ENTRIES & {self.method, preconditioner}
            ):
                design.form_gram(self.monitor)
            elif preconditioner != "jacobi":  # the scaling does that
                require_entries(self.options)
            return self._refine()
        if not fit.is_inside().any() and (is_solved := self._from_vertex()) is not None:
            return is_solved
        is_direct = n <= costs.MAX_DIRECT_SIZE and m * n <= costs.MAX_DIRECT_ENTRIES
        is_stiff = design.light_row < costs.MIN_LIGHT_ROW
        if is_stiff and is_direct:
            return self._solve_directly()
        if cost:
            self.window = max(int(WINDOW_PER_PRODUCT * min(cost, n)), MIN_WINDOW)
        elif isinstance(design, DenseMatrix) and n >= costs.MIN_DENSE_SIZE:
            self.dense = design.dense_gram(self.monitor), ActiveSet()
        else:
            design.form_gram(self.monitor)
        if n <= costs.ALWAYS_DIRECT_SIZE:
            self._refine(50 + n, rounds=1)
            return fit.is_within_tol() or self._solve_directly()
        if is_direct:
            return self._refine(10 * n) or self._solve_directly()
        return self._refine(costs.STIFF_STEPS if is_stiff and isinstance(design, SparseMatrix) else np.inf)

    def _from_vertex(self) -> bool | None:
        """The direct method is quick while few variables are free. None leaves the rest to the rounds."""
        design, m, n = self.design, self.design.m, self.design.n
        if n <= MAX_UNBOUNDED_SOLUTION:
            return self._solve_directly()
        if not isinstance(design, DenseMatrix) or design.has_ridge:
            return None
        is_wide = m < n and m <= costs.MAX_VERTEX_ROWS
        steps = np.inf if is_wide else costs.MIN_FIRST_STEPS + costs.FIRST_STEP_SHARE * min(m, n)
        bvls, b = self._bvls(design.A), self.problem.b
        if (stop := self._run_bvls(bvls, b, steps)) != Stop.PAUSED:
            return stop == Stop.CONVERGED
        if not design.gram_cost or m > costs.MAX_DIRECT_SIZE:
            return None
        self.window = WINDOW_PER_PRODUCT * n
        return self._refine(costs.ITERATIONS_PER_ROW * m) or self._run_bvls(bvls, b) == Stop.CONVERGED

    def _refine(self, budget: float = np.inf, rounds: int = MAX_ROUNDS) -> bool:
        fit, self.last_iteration = self.fit, self.monitor.nit + budget
        finest = COSINE * min(1, 100 * self.design.light_row)  # heavy rows hide the others from the cosine
        cosine = FIRST_COSINE
        for _ in range(rounds):
            before = fit.size
            converged = self._round(cosine)
            if fit.is_exact() or fit.is_within_tol():
                return True
            settled = before - fit.size <= 0.5 * MAX_SETTLED_DECREASE * before + fit.rounding
            if settled and not converged:
                return False
            if settled and cosine <= finest and (cosine <= LAST_COSINE or fit.is_solved()):
                return self._cosine() <= 2 * cosine + 10 * fit.rounding / (fit.size or 1) and fit.is_solved()
            if self.stop == Stop.PAUSED or not self.monitor.within_limits():
                return False
            cosine = max(min(finest, self._cosine() / 30), LAST_COSINE)
        return False

    def _shift(self) -> Shift:
        """To the variables of a correction, in which the columns and the residual have length 1."""
        return Shift(self.problem, self.fit.x, self.fit.size / self.design.lengths)

    def _cosine(self) -> float:
        shift = self._shift()
        return optimality(np.zeros(self.design.n), self.fit.cosines, shift.lb, shift.ub)

    def _round(self, cosine: float) -> bool:
        """True if the correction was found to that accuracy."""
        lengths, tol, size, shift = self.design.lengths, self.options.tol, self.fit.size, self._shift()
        q, lb, ub, u = self.fit.cosines, shift.lb, shift.ub, np.zeros(len(lengths))
        loose = 0.0 if tol is None else np.divide(0.5 * tol, size) / max(lengths.max(), 1 / lengths.min())
        if tol is not None and self.fit.optimality() <= tol:  # but not in the verifier's relative measure
            loose = min(loose, self._cosine() / 30)
        # An operator in single precision gains only so many digits in a round.
        target = max(cosine, loose, MIN_REDUCTION * self.design.precision * self._cosine())
        with shown_as(self.monitor, lambda u, f: (shift.back_point(u), size * size * (0.5 + f))):
            if self.dense is not None:
                u = self._run_dense(*self.dense, q, lb, ub)
            elif not (self.window and self._run_cgls(u, q, lb, ub, target)):
                self._run_box_method(u, q, lb, ub, target)
        self.fit.move_to(shift.back_point(u))
        return self.stop == Stop.CONVERGED and loose <= cosine

    def _run_cgls(self, u: Vector, q: Vector, lb: Vector, ub: Vector, tol: float) -> bool:
        """False if progress is poor. The methods for a box then take over, with AᵀA if it stays sparse."""
        design, monitor = self.design, self.monitor
        columns = design.columns(self.threads)
        if columns is None:
            return False
        self.fit.method = "projected-cgls"
        cgls = ProjectedCgls(columns, design.damping**2, q, u, lb, ub, monitor)
        self.stop = cgls.run(tol, self.window, self.last_iteration - monitor.nit)
        if self.stop != Stop.STALLED or not monitor.within_limits():
            return True
        self.window = 0
        if design.gram_cost < np.inf:
            log(monitor, "progress is poor: forming AᵀA for the sake of its preconditioners")
            with suppress(CutShort):  # the progress so far must not be lost
                design.form_gram(monitor)
        return not monitor.within_limits()

    def _run_box_method(self, u: Vector, q: Vector, lb: Vector, ub: Vector, tol: float) -> None:
        design, options = self.design, self.options.changed(tol=tol)
        if options.preconditioner_name == "jacobi":  # the scaling has done it
            options = options.changed(preconditioner="none")
        elif options.preconditioner_name == "supplied":
            inverse, lengths = options.preconditioner, design.lengths
            options = options.changed(preconditioner=lambda r: lengths * inverse(lengths * r))
        solver = plan(
            BoxTask(design.quadratic(q, self.threads), u, lb, ub, self.monitor, design.gram), options
        )
        self.stop = solver.run(self.last_iteration - self.monitor.nit)
        self.fit.method, self.fit.preconditioner = solver.method, solver.preconditioner

    def _run_dense(self, gram: Vector, active_set: ActiveSet, q: Vector, lb: Vector, ub: Vector) -> Vector:
        origin = Candidate(x=np.zeros(len(q)), y=_NOTHING, z_box=np.zeros(len(q)))
        method = DenseMethod(box_problem(lb, ub, q=q), gram, _NOTHING, origin, active_set, self.monitor)
        self.fit.method, self.stop = "dense", Stop.STALLED
        with suppress(CutShort):
            if any(answer.ray is None for answer in method.answers()):
                self.stop = Stop.CONVERGED
        return method.candidate().x

    def _solve_directly(self) -> bool:
        design, n = self.design, self.design.n
        R = design.triangle(self.problem.b, self.monitor)
        if R is None:
            return False
        if design.has_ridge:
            units = np.append(design.lengths, self.fit.data_size or self.fit.size)
            R = triangular(R / units, np.column_stack([np.diag(design.damping), np.zeros(n)])) * units
        if n <= MAX_UNBOUNDED_SOLUTION and np.isfinite(R).all():
            self.fit.unbounded_solution = np.linalg.lstsq(R[:, :n], R[:, n], rcond=None)
        return self._run_bvls(self._bvls(R[:, :n]), R[:, n]) == Stop.CONVERGED

    def _bvls(self, A: Vector) -> Bvls:
        """The direct method from x, on a matrix with the same residual lengths as the fit."""
        bvls, inside = Bvls(np.ascontiguousarray(A)), np.flatnonzero(self.fit.is_inside())
        bvls.start(self.fit.x, self.problem.lb, self.problem.ub)
        if len(inside):
            bvls.free_at_once(inside, run=partial(interruptibly, monitor=self.monitor))
        return bvls

    def _run_bvls(self, bvls: Bvls, b: Vector, budget: float = np.inf) -> Stop:
        self.fit.method, stop = "active-set", bvls.run(np.ascontiguousarray(b), self.monitor, budget)
        self.fit.move_to(bvls.point, is_stable=stop == Stop.CONVERGED)
        return stop
