"""Solves a distributed box QP: the coarse-to-fine start, then Newton steps until the verifier agrees."""

from collections.abc import Mapping
from operator import add
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from sparsebox._caching import cached_property
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.base.precision import sparse_rounding
from sparsebox._core.base.reductions import max_abs
from sparsebox._core.verifier.optimality import conditions
from sparsebox._distributed import inputs
from sparsebox._distributed.face_solver import FaceSolver
from sparsebox._distributed.levels import Level, coarsen
from sparsebox._distributed.newton import LOOSE_RTOL, LevelProblem, corrected, newton_step
from sparsebox._distributed.rows import LocalRows
from sparsebox._distributed.workspace import Workspace, as_vec
from sparsebox._driver import make_result
from sparsebox._monitor.observer import make_monitor, shown_as
from sparsebox._options import Options
from sparsebox._problem import QuadraticProblem
from sparsebox._result import SOLVED, UNBOUNDED, Result, Status, Verdict, unsolved
from sparsebox._types import Vector
from sparsebox._verify.candidate import Answer
from sparsebox._verify.certificates import FLAT, proves_unbounded
from sparsebox._verify.hessian import least_rounding
from sparsebox._verify.tolerance import MARGIN, tolerance_of
from sparsebox._verify.verifier import RELATIVE_ROUNDING, Verifier

NOT_CONVEX = Verdict(Status.NOT_CONVEX, "P has negative curvature, and must be positive semidefinite.")
STEPS_BETWEEN_CASCADES = 10  # tuned
FORCING_EXPONENT = 1.6  # choice 2 of Eisenstat and Walker (1996)


def solve_distributed(P: Any, q: Any, lb: Any, ub: Any, keywords: Mapping[str, Any]) -> Result:
    ranks = inputs.ranks_of(P, q, lb, ub)
    options, prefix = inputs.checked_options(ranks, keywords)
    problem = inputs.local_problem(ranks, P, q, lb, ub, options.x0)
    monitor = make_monitor(options, P.size[0])
    monitor.progress = None
    # An iterate or a coarse problem may diverge, which the verifier and the searches then see.
    with Workspace(ranks, prefix) as workspace, np.errstate(all="ignore"):
        return DistributedQuadratic(workspace, P, problem, options, monitor).solve()


class DistributedQuadratic:
    """Every decision is made from reduced values, so that all ranks take the same path."""

    def __init__(
        self,
        workspace: Workspace,
        P: PETSc.Mat,
        problem: QuadraticProblem,
        options: Options,
        monitor: Monitor,
    ) -> None:
        self.workspace, self.ranks, self.P = workspace, workspace.ranks, P
        self.problem, self.options, self.monitor = problem, options, monitor
        matrix = inputs.symmetric_copy(workspace, P)
        self.rows = rows = LocalRows(workspace, matrix)
        self.verifier = Verifier(problem, rows.csr, partition=rows)
        self.diagonal, self.row_size = rows.csr.row_measures()
        face = workspace.own(matrix.duplicate())
        face.setNearNullSpace(P.getNearNullSpace())
        self.level = Level(workspace, matrix, face, min_size=np.where(self.diagonal > 0, 0.0, 1.0))

        assert problem.x0 is not None
        self.start = problem.x0
        self.x = np.clip(self.start, problem.lb, problem.ub)
        # A variable that P does not touch is fixed at its better bound, or is a ray if that is infinite.
        is_linear = self.row_size == 0
        best = np.select([problem.q > 0, problem.q < 0], [problem.lb, problem.ub], self.x)
        self.ray: Vector = np.where(is_linear & np.isinf(best), np.sign(best), 0.0)
        self.x = np.where(is_linear & np.isfinite(best), best, self.x)
        lb, ub = np.where(is_linear, self.x, problem.lb), np.where(is_linear, self.x, problem.ub)
        self.fine, self.movable = LevelProblem(self.level, problem.q, lb, ub), lb < ub

    def solve(self) -> Result:
        self._verify()
        verdict = self._minimize()
        answer = Answer(
            verdict=verdict,
            method="multilevel",
            preconditioner="multigrid",
            x=as_vec(self.P, self.x),
            y=np.empty(0),
            z_box=as_vec(self.P, self.z_box),
            ray=as_vec(self.P, self.ray) if verdict is UNBOUNDED else None,
            fun=self.gradient.f,
            optimality=self.optimality,
            own={"z": np.empty(0)},
        )
        return make_result(answer, self.monitor)

    def _minimize(self) -> Verdict:
        if self.ranks.any(self.ray):
            return UNBOUNDED
        if self.ranks.any(self.movable & (self.diagonal <= 0)):
            return NOT_CONVEX
        steps, rtol = 0, LOOSE_RTOL
        while self.error > 1:
            if not self._may_go_on():
                return unsolved(self.limit)
            if steps % STEPS_BETWEEN_CASCADES == 0:
                self._cascade(self.x if steps else self.start)
                if self.error <= 1 or not self._may_go_on():
                    continue
            residual, free = self.residual, self.fine.free(self.x, self.gradient.g)
            step = newton_step(self.fine, self.solver, self.x, max(rtol, 1 / (MARGIN * self.error)))
            steps, self.monitor.ncg = steps + 1, self.solver.iterations
            if self._is_ray(step.direction):
                return UNBOUNDED
            if self.solver.met_negative_curvature and self._has_negative_curvature(free):
                return NOT_CONVEX
            self._move(step.x, "newton")
            if not np.isfinite(self.residual):
                return unsolved(Stop.DIVERGED)
            is_at_rounding = self.errors.above_rounding <= 1 or step.decrease == 0
            if self.error > 1 and is_at_rounding and self.residual >= residual:
                return unsolved(Stop.STALLED)
            rtol = min(LOOSE_RTOL, (self.residual / residual if residual else 1) ** FORCING_EXPONENT)
        is_held = abs(self.z_box) > RELATIVE_ROUNDING * self.gradient.g_terms
        return NOT_CONVEX if self._has_negative_curvature(self.movable & ~is_held) else SOLVED

    @cached_property
    def has_hierarchy(self) -> bool:
        """Builds it on first use, since a start may be the solution."""
        if has_hypre := PETSc.Sys.hasExternalPackage("hypre"):
            coarsen(self.level, self.movable)
        return has_hypre

    @cached_property
    def solver(self) -> FaceSolver:
        """Smoothed aggregation can use a near-nullspace, and needs no hypre."""
        is_classical = self.has_hierarchy and not self.P.getNearNullSpace()
        return FaceSolver(self.level, self.workspace.prefix, "mg" if is_classical else "gamg")

    def _cascade(self, origin: Vector) -> None:
        """Move to the result of the cascade, if that is lower."""
        if self.has_hierarchy:
            candidate = corrected(self.fine, origin, self._may_go_on)
            if -np.inf < self.fine.change(self.gradient.g, candidate - self.x) < 0:
                self._move(candidate, "cascade")

    def _move(self, x: Vector, phase: str) -> None:
        """Take x as the next iterate, and show it to the caller."""
        self.x = x
        self._verify()
        if self.options.callback is not None:
            self.level.source.array = x
        with self.ranks.raising_together(), shown_as(self.monitor, lambda _, f: (self.level.source, f)):
            self.monitor.report(x, self.gradient.f, self.optimality, phase)

    def _may_go_on(self) -> bool:
        """A limit or Ctrl-C on any rank stops all."""
        with self.ranks.raising_together():
            self.monitor.within_limits()
        self.limit = Stop(self.ranks.reduce(int(self.monitor.limit), max))
        return self.limit == Stop.RUNNING

    def _verify(self) -> None:
        problem, reduce = self.problem, self.ranks.reduce
        self.gradient = self.verifier.gradient(self.x)
        self.z_box, optimality, residual = conditions(
            self.x, self.gradient.g, problem.lb, problem.ub, self.level.scale
        )
        self.optimality = float(reduce(optimality, np.maximum))
        self.residual = float(reduce(residual, np.hypot))
        check = self.verifier.check(self.x, np.empty(0), self.z_box, self.gradient)
        self.errors = check.errors
        self.error = tolerance_of(self.options, 0).error(check._replace(optimality=self.optimality))

    def _is_ray(self, direction: Vector) -> bool:
        """Whether the part of a Newton direction that no bound stops proves the problem unbounded."""
        inner = self.ranks.inner
        curvature = -inner(direction, self.gradient.g)  # by Newton's equations
        if not 0 < curvature <= FLAT * inner(direction * self.level.scale, direction):
            return False
        ray = np.where(np.isinf(np.where(direction > 0, self.fine.ub, self.fine.lb)), direction, 0)
        ray /= self.ranks.reduce(max_abs(ray), max) or 1.0
        self.ray = np.where(abs(ray) > FLAT, ray, 0)  # the rest is the step in other variables
        return proves_unbounded(self.verifier, self.ray, self.x)

    def _has_negative_curvature(self, free: NDArray[np.bool_]) -> bool:
        """CG cannot reduce a random residual's part along negative curvature without meeting that."""
        if self.options.parameters["assume_convex"] or not self.ranks.any(free):
            return False
        least = least_rounding(self.P.size[0], self.ranks.reduce(self.rows.csr.nnz, add) / self.P.size[0])
        if not self.ranks.any(free & (self.row_size > (2 + least) * self.diagonal)):
            return False  # by Gershgorin's theorem
        units = 1 / np.sqrt(self.level.scale)
        shift = least + units * sparse_rounding(self.rows.csr, self.rows.with_ghosts(units))
        prefix = f"{self.workspace.prefix}convexity_"
        search = FaceSolver(self.level, prefix, "mg" if self.has_hierarchy else "gamg")
        random = np.random.default_rng(self.P.getOwnershipRange()).standard_normal(len(free))
        rtol = 1 / (MARGIN**2 * np.sqrt(self.P.size[0]))  # each eigenvector's share is about 1/√n
        search.solve(free, random * np.sqrt(self.level.scale), rtol, shift)
        return search.met_negative_curvature
