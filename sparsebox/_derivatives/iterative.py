"""The system of one face, solved by CG with the multigrid cycle of the solve, or else by the driver."""

from copy import copy
from typing import Any

import numpy as np

from sparsebox._caching import cached_property
from sparsebox._core.base.monitor import CutShort, Monitor
from sparsebox._core.base.reductions import max_abs
from sparsebox._derivatives import cycle
from sparsebox._derivatives.face import Sides, with_vectors
from sparsebox._driver import Memory, find_answer
from sparsebox._methods.runner import BoxSetup
from sparsebox._options import Options
from sparsebox._problem import QuadraticProblem
from sparsebox._result import Status
from sparsebox._routes import box, projected_cg
from sparsebox._types import Vector
from sparsebox._verify.candidate import Candidate
from sparsebox._verify.hessian import Hessian
from sparsebox._verify.tolerance import DEFAULT_RTOL, Tolerance

STEPS_PER_UNKNOWN = 20  # of the driver; CG would take one without rounding
ROUGH_RTOL = 0.03  # the solves aim far below their tolerance, and so get three digits or more
MAX_PROBE_ERROR = 1e-3  # in the length of a solution whose entries are near 1; a null vector leaves about 0.3
MAX_NULL_IMAGE = 1e-6  # under the matrix, of that error; less suggests that it is a null vector


def kept_setup(memory: Memory, hessian: Hessian) -> BoxSetup | None:
    """That of the solve, if it has used a preconditioner for P."""
    owner = memory.setups.get(box.NAME) or memory.setups.get(projected_cg.METHOD)
    return None if owner is None or owner.hessian is not hessian else getattr(owner, "solver", owner)


class IterativeFace:
    """The options and the memory are those of the solve."""

    def __init__(
        self, problem: QuadraticProblem, sides: Sides, options: Options, memory: Memory, is_regular: bool
    ) -> None:
        self.problem, self.is_active, self.options, self.is_regular = problem, sides != 0, options, is_regular
        self.hessian, self.memory = memory.hessian_of(problem, options), memory

    def solve(self, f: Vector, g: Vector, is_rough: bool) -> tuple[Vector, Vector] | None:
        """The system is the optimality conditions of a QP, which the verifier checks. None if that fails."""
        n, is_active = self.problem.n, self.is_active
        rtol = min(self.options.parameters.get("rtol", 1), DEFAULT_RTOL)
        # An operator may have no good preconditioner, and then a small residual can hide a large error.
        if is_rough and not self.hessian.is_operator:
            rtol = ROUGH_RTOL
        q, g = np.where(is_active[:n], 0, f), np.where(is_active, g, 0)
        size = max(max_abs(q), max_abs(g)) or 1.0
        q /= -size
        g /= size
        qp = with_vectors(self.problem, q, np.where(is_active, g, -np.inf), np.where(is_active, g, np.inf))
        if (point := self._by_cycle(qp, g, rtol) or self._by_driver(qp, rtol)) is None:
            return None
        w = size * np.append(point.z_box, point.y)
        w[:n] += f
        w *= is_active
        return size * point.x[None], w[None]

    def _by_cycle(self, qp: QuadraticProblem, g: Vector, rtol: float) -> Candidate | None:
        n, A, is_active, y = qp.n, qp.A, self.is_active, np.zeros(qp.m)
        is_single = np.diff(A.indptr) == 1
        single, chosen = np.flatnonzero(is_active[n:] & is_single), np.flatnonzero(is_active[n:] & ~is_single)
        has_few_rows = len(chosen) <= cycle.MAX_ROWS and (self.is_regular or not is_active[n:].any())
        if not has_few_rows or self._cycle is None:
            return None
        columns, factors, start = A.indices[A.indptr[single]], A.data[A.indptr[single]], g[:n].copy()
        start[columns] = g[n:][single] / factors  # those rows are bounds
        rows, verifier = A[chosen].toarray(), self.hessian.verifier(qp)
        with np.errstate(all="ignore"):
            for x, multipliers in self._cycle.solutions(qp.q, start, rows, g[n:][chosen], rtol):
                gradient = verifier.gradient(x)
                z_box = -(gradient.g + multipliers @ rows if len(rows) else gradient.g)
                y[chosen], y[single] = multipliers, z_box[columns] / factors
                z_box *= is_active[:n]
                point = Candidate(x=x, y=y, z_box=z_box)
                if rtol == ROUGH_RTOL:
                    return point
                check = verifier.check(x, y, z_box, gradient)
                if Tolerance(rtol).error(check) <= 1 and check.errors.doubt <= rtol:
                    return point
        return None

    def _by_driver(self, qp: QuadraticProblem, rtol: float) -> Candidate | None:
        for options, monitor, memory in self._attempts:
            monitor.restart()
            memory.solution = None  # it was for another right-hand side
            options = options.changed(parameters={**options.parameters, "rtol": rtol})
            answer = find_answer(qp, options, monitor, None, memory)
            if answer.verdict.status == Status.SOLVED:
                return answer
            if answer.verdict.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                break
        return None

    @cached_property
    def _attempts(self) -> list[tuple[Options, Monitor, Memory]]:
        given, hessian = self.options, copy(self.hessian)
        hessian.is_convex, hessian.findings = True, {}  # on this face, which says nothing of P
        parameters: dict[str, Any] = {"assume_convex": True}
        if "near_nullspace" in given.parameters:
            parameters["near_nullspace"] = given.parameters["near_nullspace"]
        own = given.preconditioner if given.preconditioner_name == "supplied" else "auto"
        attempts = [(own, STEPS_PER_UNKNOWN * (1 + self.problem.n + self.problem.m))]
        if self._cycle is not None:
            attempts.insert(0, (self._cycle, cycle.MAX_STEPS))
        return [
            (
                Options(preconditioner=inverse, threads=given.threads, parameters=parameters),
                Monitor(steps),
                Memory(is_reused=True, hessian=hessian),
            )
            for inverse, steps in attempts
        ]

    @cached_property
    def _cycle(self) -> cycle.BorrowedCycle | None:
        setup = kept_setup(self.memory, self.hessian)
        if setup is None or setup.preconditioner not in ("multigrid", "aggregation"):
            return None
        A, (is_free, is_inactive) = self.problem.A, np.split(~self.is_active, [self.problem.n])
        is_free[A.indices[A.indptr[:-1][~is_inactive & (np.diff(A.indptr) == 1)]]] = False  # those are bounds
        try:
            return cycle.BorrowedCycle(setup, is_free)
        except CutShort:
            return None

    def recovers_random_solution(self) -> bool:
        """From its right-hand side, which says nothing of its part along a null vector."""
        n, is_active = self.problem.n, self.is_active
        verifier = self.hessian.verifier(self.problem)
        unit = np.asarray(verifier.scales.unit)
        unit = np.append(unit[:n], 1 / unit[n:])
        z = np.random.default_rng(0).random(len(unit)) * unit * np.append(~is_active[:n], is_active[n:])
        length = np.inf
        while True:
            earlier, length = length, float(np.linalg.norm(z / unit))
            if length <= MAX_PROBE_ERROR or not length < earlier / 2:
                return length <= MAX_PROBE_ERROR
            f = verifier.hessian_product(z[:n], z[n:] @ self.problem.A)[0]
            g = np.append(np.zeros(n), verifier.A.dot(z[:n]))
            image = np.append(f * ~is_active[:n], g[n:] * is_active[n:]) * unit
            is_null = np.linalg.norm(image) <= MAX_NULL_IMAGE * length
            if is_null or (found := self.solve(f, g, is_rough=True)) is None:
                return False
            z -= np.append(found[0], found[1][0, n:])
