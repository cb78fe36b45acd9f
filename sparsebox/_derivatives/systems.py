"""The linear systems of faces. They are factored where that is cheap, or they are singular."""

import numpy as np

from sparsebox import _costs as costs
from sparsebox._caching import cached_property
from sparsebox._callables.entries import entries
from sparsebox._checks import DenseSymmetric
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.constrained.scaling import row_sizes
from sparsebox._core.derivatives.dense import DenseFaces
from sparsebox._core.derivatives.structure import is_plainly_regular
from sparsebox._derivatives.face import Sides
from sparsebox._derivatives.factored import FactoredFaces
from sparsebox._derivatives.iterative import IterativeFace, kept_setup
from sparsebox._driver import Memory
from sparsebox._linalg.memory import factor_fits
from sparsebox._linalg.ordering import factor_cost
from sparsebox._options import Options
from sparsebox._problem import QuadraticProblem, is_linear
from sparsebox._routes import elimination, factored
from sparsebox._types import Indices, Vector

NAME = "face"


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
        elif (found := self._iterative.solve(f[0], g[0], is_rough)) is not None:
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
        setup = kept_setup(self.memory, hessian)
        if factored.NAME in self.memory.setups or (setup and setup.preconditioner == "cholesky"):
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
        if self.is_regular or self._has_proof or self._iterative.recovers_random_solution():
            self.is_regular = np.array_equal(self._effective, self.sides[0])
            return False
        return factor_fits(self._factored.orderings.best().entries)

    @cached_property
    def _iterative(self) -> IterativeFace:
        return IterativeFace(self.problem, self._effective, self.options, self.memory, self._has_proof)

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
