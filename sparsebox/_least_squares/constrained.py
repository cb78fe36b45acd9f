"""Fits with linear constraints. AᵀA is never formed.

With few constraints, projected CG needs only products with A and Aᵀ. Otherwise the residual becomes a
variable, and the interior-point method factors a matrix that holds A, or the R of its QR factorization.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from sparsebox._checks import no_rows
from sparsebox._constrained.driver import solve_constrained
from sparsebox._core.base.monitor import Stop
from sparsebox._core.base.reductions import max_abs
from sparsebox._core.verifier.optimality import optimality
from sparsebox._few_constraints.choice import MAX_ROWS
from sparsebox._few_constraints.driver import METHOD, FewSolve
from sparsebox._least_squares.design_matrix import SparseMatrix
from sparsebox._least_squares.driver import ALWAYS_DIRECT_SIZE, MAX_DIRECT_SIZE, Fit
from sparsebox._monitor.observer import IterateMap, log, set_iterate_map
from sparsebox._options import Options
from sparsebox._planning.schedule import KnownCost
from sparsebox._problem import QuadraticProblem, changed, unchecked
from sparsebox._result import Result, Status
from sparsebox._types import Vector
from sparsebox._verifier import RELATIVE_ROUNDING

FIT_METHODS = ("auto", METHOD, "interior")
MAX_ROUNDS = 4
STEPS_PER_UNKNOWN = 0.55  # that projected CG may take, where the interior-point method can follow it (tuned)


class ConstrainedFit(Fit):
    """Each round after the first solves for a correction, from the residual that A itself gives."""

    _z_box: Vector | None = None  # of the latest round

    def solve(self) -> bool:
        design, method = self.design, self.options.method
        can_factor = isinstance(design, SparseMatrix) or design.n <= MAX_DIRECT_SIZE or method == "interior"
        prefers_factor = design.n <= ALWAYS_DIRECT_SIZE or self.polyhedron.m > MAX_ROWS
        if method == METHOD or not can_factor:
            return self._run_rounds(METHOD, np.inf)
        if method == "auto" and not prefers_factor:
            is_solved = self._run_rounds(METHOD, STEPS_PER_UNKNOWN * design.n)
            if is_solved or self.infeasible is not None or self.monitor.limit:
                return is_solved
            log(self.monitor, "progress is poor: changing to the interior-point method")
        return self._run_rounds("interior", np.inf)

    def bound_multipliers(self) -> Vector:
        return np.zeros(self.design.n) if self._z_box is None else self._z_box

    def optimality(self) -> float:
        rows, values = self.polyhedron, self.polyhedron.A @ self.x
        in_box = optimality(self.x, self.gradient() + self.y @ rows.A, self.lb, self.ub)
        inside = np.clip(values, rows.row_lb, rows.row_ub)
        return max(in_box, max_abs(values - inside), optimality(inside, -self.y, rows.row_lb, rows.row_ub))

    def _run_rounds(self, method: str, budget: float) -> bool:
        self.method, origin = method, np.zeros(self.design.n)
        for count in range(MAX_ROUNDS):
            scales = (self.size or 1.0) / self.design.lengths
            correction = self._correction(origin, scales, is_feasible=count > 0)
            set_iterate_map(self.monitor, self._shown(origin, scales, correction))
            residual, unit = self.design.times(origin) - self.b, self.size or 1.0
            if method == METHOD:
                answer = self._by_products(correction, residual / unit, origin / scales, budget)
            else:
                answer = self._by_factoring(correction, residual / unit, origin / scales)
            n, m = correction.n, correction.m
            if answer.status == Status.INFEASIBLE and not count:
                self.infeasible = answer
                answer.certificate = None if answer.certificate is None else answer.certificate[:m]
            self.size = np.inf  # a feasible point replaces any other
            self._move_to(self._placed(origin, answer.x[:n], scales, correction.lb, correction.ub))
            self.y, self._z_box = answer.y[:m] * unit * unit, answer.z_box[:n] * unit * unit / scales
            self.stop = self.monitor.limit or Stop.STALLED
            if self.infeasible is None and (self.within_tol() or self.is_verified()):
                return True
            if not answer.success:
                break
            origin = self.x
        return False

    def _correction(self, origin: Vector, scales: Vector, is_feasible: bool) -> QuadraticProblem:
        """The constraints on (x - origin) / scales. A feasible origin stays so despite rounding."""
        given = self.polyhedron
        values, rounding = given.A @ origin, is_feasible * RELATIVE_ROUNDING * (abs(given.A) @ abs(origin))
        low, high = (
            np.where(abs(end - values) <= rounding, 0, end - values) for end in (given.row_lb, given.row_ub)
        )
        return changed(
            given,
            A=given.A @ sp.diags_array(scales, format="csr"),
            row_lb=low,
            row_ub=high,
            lb=(given.lb - origin) / scales,
            ub=(given.ub - origin) / scales,
        )

    def _shown(self, origin: Vector, scales: Vector, correction: QuadraticProblem) -> IterateMap:
        def shown(u: Vector, _f: float) -> tuple[Vector, float]:
            x = self._placed(origin, u[: len(origin)], scales, correction.lb, correction.ub)
            return x, 0.5 * np.square(self._residuals(x)[2])

        return shown

    def _by_products(
        self, correction: QuadraticProblem, residual: Vector, u0: Vector, budget: float
    ) -> Result:
        """u0 is the origin in the correction's units, for the ridge term."""
        design, ridge = self.design, self.design.damping**2

        def product(u: Vector) -> Vector:
            return design.normal_times(u.ravel() / design.lengths) / design.lengths + ridge * u.ravel()

        P = LinearOperator((design.n, design.n), product, dtype=float)
        problem = changed(correction, P=P, q=design.transposed_times(residual) / design.lengths + ridge * u0)
        options = Options(METHOD, "none", threads=self.options.threads)
        few = FewSolve(problem, options, self.monitor, convex=True)
        return few.result(KnownCost(budget * few.setup.routes[0].step))

    def _by_factoring(self, correction: QuadraticProblem, residual: Vector, u0: Vector) -> Result:
        """Minimize ½‖r‖² and the ridge term, with Su - r = -residual."""
        design, n, ridge = self.design, self.design.n, self.design.damping**2
        if isinstance(design, SparseMatrix) and (n > ALWAYS_DIRECT_SIZE or design.m <= n):
            S = design.S
        elif (R := design.triangle(residual, self.monitor)) is not None:
            R = R[R[:, :n].any(axis=1)]  # any other row adds only a constant to the cost
            S, residual = sp.csr_array(R[:, :n] / design.lengths), R[:, n]
        else:  # a limit has been reached
            S, residual = no_rows(n), residual[:0]
        free = np.full(len(residual), np.inf)
        problem = unchecked(
            QuadraticProblem,
            P=sp.diags_array(np.append(ridge, np.ones(len(free))), format="csr"),
            q=np.append(ridge * u0, np.zeros(len(free))),
            A=sp.csr_array(sp.bmat([[correction.A, None], [S, -sp.eye_array(len(free))]])),
            row_lb=np.append(correction.row_lb, -residual),
            row_ub=np.append(correction.row_ub, -residual),
            lb=np.append(correction.lb, -free),
            ub=np.append(correction.ub, free),
        )
        return solve_constrained(problem, Options("interior", threads=self.options.threads), self.monitor)
