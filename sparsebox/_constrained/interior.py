"""Sets up the interior-point method for a scaled problem, and reads its answers."""

import numpy as np

from sparsebox._constrained.crossover import StandardForm
from sparsebox._constrained.warm_start import WarmStart
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.constrained.basis_cg import BasisCg
from sparsebox._core.constrained.interior import Interior
from sparsebox._core.constrained.interior_iterate import PrimalDual, QpIterate
from sparsebox._core.constrained.kkt import assemble
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._core.ldl.solver import ShiftedSolver
from sparsebox._core.simplex.basis import Basis
from sparsebox._linalg.memory import factor_fits
from sparsebox._monitor.blas import limit_blas
from sparsebox._monitor.observer import log
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Vector
from sparsebox._verify.candidate import Candidate


class InteriorMethod:
    """Each `run` goes on where the last one stopped. The problem has at least one variable."""

    def __init__(
        self,
        problem: QuadraticProblem,
        warm_start: WarmStart,
        monitor: Monitor,
        damped: bool = False,
        threads: int = 1,
    ) -> None:
        P, self.damped = Csr(problem.P), damped
        matrix = assemble(P, Csr(problem.A))
        K = Csr(matrix)
        lower = np.concatenate([problem.lb, problem.row_lb])
        upper = np.concatenate([problem.ub, problem.row_ub])
        self._problem, self._iterate = problem, QpIterate(K, P, problem.q, lower, upper)
        analysis = warm_start.analysis(matrix, problem.n, monitor)
        solver: ShiftedSolver
        if not P.nnz and analysis.prefers_basis_cg:
            log(monitor, "the factor would be too large: solving by CG with a basis")
            solver = BasisCg(Basis(Csr(StandardForm(problem).matrix), monitor))
        elif factor_fits(entries := analysis.orderings.best().entries):
            solver = Ldl(K, analysis.orderings.pattern, problem.n, threads)
        else:
            raise MemoryError(f"the factor of this QP has {entries:,} entries, which do not fit in memory")
        self._method = Interior(self._iterate, solver, damped)
        self._blas_threads = 1 if isinstance(solver, Ldl) and solver.threads > 1 else None

    def start_near(self, earlier: Candidate) -> None:
        """Before the first run: start from the solution of a similar problem."""
        values = np.concatenate([earlier.x, self._problem.A @ earlier.x])
        self._method.start_near(values, np.concatenate([earlier.z_box, earlier.y]))

    def run(self, monitor: Monitor, tolerance: float, max_infeasibility: float = np.inf) -> Stop:
        with limit_blas(self._blas_threads):
            return self._method.run(monitor, tolerance, max_infeasibility)

    @property
    def error(self) -> float:
        """Of the best point, relative to the size of its terms."""
        return self._method.best_error

    def best(self) -> Candidate:
        return self._candidate(self._method.best)

    def polished(self, monitor: Monitor, exact: bool) -> Candidate:
        """The solution on the active set of the best point."""
        with limit_blas(self._blas_threads):
            return self._candidate(self._method.polished(monitor, exact))

    def latest(self) -> Candidate:
        """The last iterate, which grows along a certificate when there is no solution."""
        return self._candidate(self._iterate.point)

    def without_cost(self, latest: Candidate) -> Vector:
        """The multipliers of an LP's last iterate, corrected to be a certificate of infeasibility."""
        with limit_blas(self._blas_threads):
            return self._method.without_cost(latest.y, latest.z_box)

    def _candidate(self, point: PrimalDual) -> Candidate:
        y, z_box = self._iterate.multipliers(point)
        return Candidate(x=np.array(point.v[: self._problem.n]), y=y, z_box=z_box)
