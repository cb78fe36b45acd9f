"""The matrix K = [P Aᵀ; A 0] of a scaled problem, with the solver for K plus a diagonal."""

from collections.abc import Callable

from sparsebox._constrained.crossover import StandardForm
from sparsebox._constrained.kkt_analysis import KktAnalysis
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.constrained.basis_cg import BasisCg
from sparsebox._core.constrained.kkt import assemble
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._core.ldl.solver import ShiftedSolver
from sparsebox._core.simplex.basis import Basis
from sparsebox._monitor.observer import log
from sparsebox._problem import QuadraticProblem


class NewtonSystem:
    def __init__(
        self,
        problem: QuadraticProblem,
        analysis_of: Callable[[Csr, int, Monitor], KktAnalysis],
        monitor: Monitor,
        threads: int,
    ) -> None:
        self._problem, self.P = problem, Csr(problem.P)
        self.K = Csr(assemble(self.P, Csr(problem.A)))
        analysis = analysis_of(self.K, problem.n, monitor)
        self.solver: ShiftedSolver
        if not self.P.nnz and analysis.prefers_basis_cg:
            log(monitor, "the factor would be too large: solving by CG with a basis")
            self.solver = BasisCg(Basis(Csr(StandardForm(problem).matrix), monitor))
        elif analysis.fits_in_memory:
            self.solver = Ldl(self.K, analysis.orderings.pattern, problem.n, threads)
        else:
            entries = analysis.orderings.best().entries
            raise MemoryError(f"the factor of this QP has {entries:,} entries, which do not fit in memory")

    def fits(self, problem: QuadraticProblem) -> bool:
        return problem.P is self._problem.P and problem.A is self._problem.A

    @property
    def blas_threads(self) -> int | None:
        """The limit under which to use the solver."""
        return 1 if isinstance(self.solver, Ldl) and self.solver.threads > 1 else None
