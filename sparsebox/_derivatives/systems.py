"""The linear systems of faces. They are factored where that is cheap, and else solved by the driver."""

from copy import copy
from typing import Any

import numpy as np

from sparsebox import _costs as costs
from sparsebox._caching import cached_property
from sparsebox._callables.entries import entries
from sparsebox._checks import DenseSymmetric
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import CutShort, Monitor
from sparsebox._core.base.reductions import max_abs
from sparsebox._core.constrained.scaling import row_sizes
from sparsebox._core.derivatives.dense import DenseFaces
from sparsebox._core.derivatives.structure import is_plainly_regular
from sparsebox._derivatives import cycle
from sparsebox._derivatives.face import Sides, with_vectors
from sparsebox._derivatives.factored import FactoredFaces
from sparsebox._driver import Memory, find_answer
from sparsebox._linalg.memory import factor_fits
from sparsebox._linalg.ordering import factor_cost
from sparsebox._methods.runner import BoxSetup
from sparsebox._options import Options
from sparsebox._problem import QuadraticProblem, is_linear
from sparsebox._result import Status
from sparsebox._routes import box, elimination, factored, projected_cg
from sparsebox._types import Indices, Vector
from sparsebox._verify.candidate import Candidate
from sparsebox._verify.tolerance import DEFAULT_RTOL, Tolerance

NAME = "face"
STEPS_PER_UNKNOWN = 20  # of the driver; CG would take one without rounding
ROUGH_RTOL = 0.03  # the solves aim far below their tolerance, and so get three digits or more
MAX_PROBE_ERROR = 1e-3  # in the length of a solution whose entries are near 1; a null vector leaves about 0.3
MAX_NULL_IMAGE = 1e-6  # under the matrix, of that error; less suggests that it is a null vector


class FaceSystems:
    """With C for the rows of [I; A] that are active, they are Pu + Cᵀw = f and Cu = g.

    There is one for each row of `sides`. The options and the memory are those of the solve.
    """

    _dense: DenseFaces | None = None

    def __init__(
        self, problem: QuadraticProblem, A: Csr, sides: Sides, options: Options, memory: Memory
    ) -> None:
        self.problem, self.A, self.sides, self.options, self.memory = problem, A, sides, options, memory
        self.hessian = memory.hessian_of(problem, options)

    def on(self, sides: Sides) -> "FaceSystems":
        return FaceSystems(self.problem, self.A, sides, self.options, self.memory)

    def solve(self, f: Vector, g: Vector, is_rough: bool = False) -> tuple[Vector, Vector]:
        """(u, w), with a row for each system. g and w have an entry for each variable and each row of A.

        A rough solution may have only three digits.
        """
        if self._suits_dense():
            u, w, is_solved = self.dense.solve(self.sides, f, g)
            if is_solved is None:
                self.is_regular = True
                return u, w
        else:
            u, w, is_solved = np.empty(f.shape), np.empty(g.shape), np.zeros(len(f), np.uint8)
        if self._factor_is_cheap or (len(f) == 1 and self._needs_factor):
            self._factored.solve(self.sides, f, g, u, w, is_solved)
        elif len(f) > 1:
            for k in np.flatnonzero(is_solved == 0):
                u[k], w[k] = self.on(self.sides[k, None]).solve(f[k, None], g[k, None])
        elif (found := self._as_qp(f[0], g[0], self._rough_rtol if is_rough else self._rtol)) is not None:
            return found
        else:
            self._factored.solve(self.sides, f, g, u, w, is_solved)
        return u, w

    @property
    def dense(self) -> DenseFaces:
        if self._dense is None:
            P = self.hessian.stored
            self._dense = DenseFaces(P.array if isinstance(P, DenseSymmetric) else self.hessian.csr, self.A)
        return self._dense

    @cached_property
    def transposed(self) -> Csr:
        return self.A.transposed()

    @cached_property
    def is_regular(self) -> bool:
        """Whether every face is known to be."""
        return len(self.sides) == 1 and np.array_equal(self._effective, self.sides[0]) and self._has_proof

    @property
    def dependence(self) -> float:
        """The share of its terms by which an active row may miss its bound, since it depends on others."""
        return self._factored.refinement.dependence if "_factored" in vars(self) else 0

    @cached_property
    def _has_proof(self) -> bool:
        hessian = self.hessian
        is_sparse = not (hessian.is_operator or hessian.is_dense)
        return is_sparse and is_plainly_regular(hessian.csr, self.A, self._effective)

    @cached_property
    def used(self) -> Indices:
        """The variables that are free on any face, and then the rows that are active on any."""
        is_used, n = np.logical_or.reduce(self.sides), self.problem.n
        is_used[:n] = ~np.logical_and.reduce(self.sides[:, :n])
        return is_used.nonzero()[0]

    @cached_property
    def _effective(self) -> Sides:
        """The only face, without the rows that have no free variable. Their part of w is 0."""
        sides, n = self.sides[0].copy(), self.problem.n
        if self.A.rows and sides[:n].any():
            sides[n:] *= row_sizes(self.A, (sides[:n] == 0).astype(float)) > 0
        return sides

    def _suits_dense(self) -> bool:
        hessian, most = self.hessian, costs.MAX_DENSE_FACE
        if self._dense is not None:
            return True
        return not hessian.is_operator and (
            hessian.size <= most or hessian.is_dense or len(self.used) <= most
        )

    @cached_property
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
        if (states := getattr(self.memory.setups.get(elimination.METHOD), "system", None)) is not None:
            return factor_cost(self._factored.orderings.best()) <= costs.FACE_FACTOR_SHARE * states.spent
        is_small = hessian.csr.nnz + self.A.nnz <= costs.MAX_ORDERED_FACE
        return is_small and factor_cost(self._factored.orderings.best()) <= costs.FACE_DRIVER_COST

    @cached_property
    def _needs_factor(self) -> bool:
        """Of a singular system's solutions, an iteration finds any. `vjp` and `jvp` need the same one."""
        if self.hessian.is_operator and self.problem.n > costs.MAX_ENTRIES_SIZE:
            return False
        if self.is_regular or self._has_proof or self._recovers_random_solution():
            self.is_regular = np.array_equal(self._effective, self.sides[0])
            return False
        return factor_fits(self._factored.orderings.best().entries)

    def _recovers_random_solution(self) -> bool:
        """From its right-hand side, which says nothing of its part along a null vector."""
        n, is_active = self.problem.n, self._effective != 0
        verifier = self.hessian.verifier(self.problem)
        unit = np.asarray(verifier.scales.unit)
        unit = np.append(unit[:n], 1 / unit[n:])
        z = np.random.default_rng(0).random(len(unit)) * unit * np.append(~is_active[:n], is_active[n:])
        length = np.inf
        while True:
            earlier, length = length, float(np.linalg.norm(z / unit))
            if length <= MAX_PROBE_ERROR or not length < earlier / 2:
                return length <= MAX_PROBE_ERROR
            f = verifier.hessian_product(z[:n], self.transposed.dot(z[n:]))[0]
            g = np.append(np.zeros(n), self.A.dot(z[:n]))
            image = np.append(f * ~is_active[:n], g[n:] * is_active[n:]) * unit
            if np.linalg.norm(image) <= MAX_NULL_IMAGE * length or not (
                found := self._as_qp(f, g, self._rough_rtol)
            ):
                return False
            z -= np.append(found[0], found[1][0, n:])

    @cached_property
    def _factored(self) -> FactoredFaces:
        """It outlasts solves that leave the matrices and the face as they are."""
        hessian, A, used, kept = self.memory.setups.pop(NAME, (None,) * 4)
        is_same = hessian is self.hessian and A is self.problem.A and np.array_equal(used, self.used)
        if not is_same or kept.is_regular > self.is_regular:
            del kept  # frees it
            kept = FactoredFaces(self._entries(), self.A, self.used, is_regular=self.is_regular)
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

    def _as_qp(self, f: Vector, g: Vector, rtol: float) -> tuple[Vector, Vector] | None:
        """The system is the optimality conditions of a QP, which the verifier checks. None if that fails."""
        n, is_active = self.problem.n, self._effective != 0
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
        n, is_active, y = qp.n, self._effective != 0, np.zeros(qp.m)
        chosen = np.flatnonzero(is_active[n:])
        has_few = len(chosen) <= cycle.MAX_ROWS and (np.diff(qp.A.indptr)[chosen] > 1).all()
        if not (has_few and (self._has_proof or not len(chosen))) or self._cycle is None:
            return None
        rows, verifier = qp.A[chosen].toarray(), self.hessian.verifier(qp)
        with np.errstate(all="ignore"):
            for x, multipliers in self._cycle.solutions(qp.q, g[:n], rows, g[n:][chosen], rtol):
                gradient, y[chosen] = verifier.gradient(x), multipliers
                z_box = (gradient.g + y @ qp.A if qp.m else gradient.g) * is_active[:n]
                point = Candidate(x=x, y=y, z_box=np.negative(z_box, out=z_box))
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

    @property
    def _rough_rtol(self) -> float:
        """An operator may have no good preconditioner, and then a small residual can hide a large error."""
        return DEFAULT_RTOL if self.hessian.is_operator else ROUGH_RTOL

    @property
    def _rtol(self) -> float:
        return min(self.options.parameters.get("rtol", 1), DEFAULT_RTOL)

    @cached_property
    def _attempts(self) -> list[tuple[Options, Monitor, Memory]]:
        given, hessian = self.options, copy(self.hessian)
        hessian.is_convex, hessian.findings = True, {}  # on this face, which says nothing of P
        parameters: dict[str, Any] = {"assume_convex": True}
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
        A, (is_free, is_inactive) = self.problem.A, np.split(self._effective == 0, [self.problem.n])
        is_free[A.indices[A.indptr[:-1][~is_inactive & (np.diff(A.indptr) == 1)]]] = False  # those are bounds
        try:
            return cycle.BorrowedCycle(setup, is_free)
        except CutShort:
            return None
