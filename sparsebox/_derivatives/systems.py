"""The linear systems of faces. They are factored where that is cheap, and else solved by the driver."""

from copy import copy
from functools import cached_property

import numpy as np

from sparsebox import _costs as costs
from sparsebox._callables.entries import entries
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import CutShort, Monitor
from sparsebox._core.base.reductions import max_abs
from sparsebox._derivatives import cycle
from sparsebox._derivatives.face import Sides, with_vectors
from sparsebox._derivatives.factored import FactoredFaces
from sparsebox._driver import Memory, find_answer
from sparsebox._linalg.ordering import factor_cost
from sparsebox._methods.runner import BoxSetup
from sparsebox._options import Options
from sparsebox._problem import QuadraticProblem, is_linear
from sparsebox._result import Status
from sparsebox._routes import box, factored, projected_cg
from sparsebox._types import Vector
from sparsebox._verify.candidate import Candidate
from sparsebox._verify.tolerance import DEFAULT_RTOL, Tolerance

NAME = "face"
STEPS_PER_UNKNOWN = 20  # of the driver; CG would take one without rounding


class FaceSystems:
    """With C for the rows of [I; A] that are active, they are Pu + Cᵀw = f and Cu = g.

    There is one for each row of `sides`. The options and the memory are those of the solve.
    """

    def __init__(
        self, problem: QuadraticProblem, A: Csr, sides: Sides, options: Options, memory: Memory
    ) -> None:
        self.problem, self.A, self.sides, self.options, self.memory = problem, A, sides, options, memory
        self.hessian, n = memory.hessian_of(problem, options), problem.n
        is_used = np.logical_or.reduce(sides)
        is_used[:n] = ~np.logical_and.reduce(sides[:, :n])
        self.used = is_used.nonzero()[0]
        self.is_factored = self._factor_is_cheap()

    def solve(self, f: Vector, g: Vector) -> tuple[Vector, Vector]:
        """(u, w), with a row for each system. g and w have an entry for each variable and each row of A."""
        if not self.is_factored and len(self.sides) > 1:
            members = (
                FaceSystems(self.problem, self.A, row[None], self.options, self.memory) for row in self.sides
            )
            u, w = zip(*map(FaceSystems.solve, members, f[:, None], g[:, None]), strict=True)
            return np.concatenate(u), np.concatenate(w)
        if not self.is_factored and (found := self._as_qp(f[0], g[0])) is not None:
            return found
        return self._factored.solve(self.sides, f, g)

    def _factor_is_cheap(self) -> bool:
        hessian, size = self.hessian, len(self.used)
        if hessian.is_operator or hessian.is_dense:  # all of it would have to be made sparse
            return max(size, hessian.size) <= costs.MAX_DENSE_FACE
        if size <= costs.MAX_DENSE_FACE:
            return True
        if is_linear(self.problem):  # presolve and a basis cost less
            return False
        if factored.NAME in self.memory.setups or (self._setup and self._setup.preconditioner == "cholesky"):
            return True  # the solve has factored a matrix that holds this one
        is_small = hessian.csr.nnz + self.A.nnz <= costs.MAX_ORDERED_FACE
        return is_small and factor_cost(self._factored.orderings.best()) <= costs.FACE_DRIVER_COST

    @cached_property
    def _factored(self) -> FactoredFaces:
        """It outlasts solves that leave the matrices and the face as they are."""
        hessian, A, used, kept = self.memory.setups.pop(NAME, (None,) * 4)
        if not (hessian is self.hessian and A is self.problem.A and np.array_equal(used, self.used)):
            del kept  # frees it
            kept = FactoredFaces(self._entries(), self.A, self.used)
        self.memory.setups[NAME] = self.hessian, self.problem.A, self.used, kept
        return kept

    def _entries(self) -> Csr:
        hessian, n = self.hessian, self.problem.n
        if not hessian.is_operator:
            return hessian.csr
        if n > costs.MAX_ENTRIES_SIZE:
            raise np.linalg.LinAlgError(
                "the derivative's system is singular or ill-conditioned, so it needs P as a matrix"
            )
        P = entries(hessian.product, (n, n), Monitor())
        return Csr((P + P.T) / 2)

    def _as_qp(self, f: Vector, g: Vector) -> tuple[Vector, Vector] | None:
        """The system is the optimality conditions of a QP, which the verifier checks. None if that fails."""
        n, is_active = self.problem.n, self.sides[0] != 0
        q, g = np.where(is_active[:n], 0, f), np.where(is_active, g, 0)
        size = max(max_abs(q), max_abs(g)) or 1.0
        q /= -size
        g /= size
        qp = with_vectors(self.problem, q, np.where(is_active, g, -np.inf), np.where(is_active, g, np.inf))
        if (point := self._by_cycle(qp, g) or self._by_driver(qp)) is None:
            return None
        w = size * np.append(point.z_box, point.y)
        w[:n] += f
        w *= is_active
        return size * point.x[None], w[None]

    def _by_cycle(self, qp: QuadraticProblem, start: Vector) -> Candidate | None:
        """Without rows it is plain CG, which spares the passes of a method for bounds."""
        if qp.m or self._cycle is None:
            return None
        with np.errstate(all="ignore"):
            for x in self._cycle.solutions(qp.q, start, self._rtol):
                check = self.hessian.verifier(qp).check_box(x)
                if Tolerance(self._rtol).error(check) <= 1 and check.errors.doubt <= self._rtol:
                    return Candidate(x=x, y=np.empty(0), z_box=check.z_box)
        return None

    def _by_driver(self, qp: QuadraticProblem) -> Candidate | None:
        for options, monitor, memory in self._attempts:
            monitor.restart()
            answer = find_answer(qp, options, monitor, None, memory)
            if answer.verdict.status == Status.SOLVED:
                return answer
            if answer.verdict.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                break
        return None

    @property
    def _rtol(self) -> float:
        return min(self.options.parameters.get("rtol", 1), DEFAULT_RTOL)

    @cached_property
    def _attempts(self) -> list[tuple[Options, Monitor, Memory]]:
        given, hessian = self.options, copy(self.hessian)
        hessian.is_convex, hessian.findings = True, {}  # on this face, which says nothing of P
        parameters = {"assume_convex": True, "rtol": self._rtol}
        if "near_nullspace" in given.parameters:
            parameters["near_nullspace"] = given.parameters["near_nullspace"]
        own = given.preconditioner if given.preconditioner_name == "supplied" else "auto"
        attempts = [(own, STEPS_PER_UNKNOWN * (1 + len(self.used)))]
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

    @property
    def _setup(self) -> BoxSetup | None:
        """That of the solve, if it has used a preconditioner for P."""
        owner = self.memory.setups.get(box.NAME) or self.memory.setups.get(projected_cg.METHOD)
        return None if owner is None or owner.hessian is not self.hessian else getattr(owner, "solver", owner)

    @cached_property
    def _cycle(self) -> cycle.BorrowedCycle | None:
        if (setup := self._setup) is None or setup.preconditioner not in ("multigrid", "aggregation"):
            return None
        A, (is_free, is_inactive) = self.problem.A, np.split(self.sides[0] == 0, [self.problem.n])
        is_free[A.indices[A.indptr[:-1][~is_inactive & (np.diff(A.indptr) == 1)]]] = False  # those are bounds
        try:
            return cycle.BorrowedCycle(setup, is_free)
        except CutShort:
            return None
