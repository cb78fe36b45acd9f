"""Sets up the interior-point method for a scaled problem, and reads its answers."""

import numpy as np

from sparsebox._constrained.newton_system import NewtonSystem
from sparsebox._constrained.warm_start import WarmStart
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.constrained.interior import Interior
from sparsebox._core.constrained.interior_iterate import PrimalDual, QpIterate
from sparsebox._monitor.blas import limit_blas
from sparsebox._problem import QuadraticProblem, all_bounds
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
        system = warm_start.system
        if system is None or not system.fits(problem):
            system = NewtonSystem(problem, warm_start.analysis, monitor, threads)
        self._problem, self._system, self.damped = problem, system, damped
        self._iterate = QpIterate(system.K, system.P, problem.q, *all_bounds(problem))
        self._method = Interior(self._iterate, system.solver, damped)

    def start_near(self, earlier: Candidate) -> None:
        """Before the first run: start from the solution of a similar problem."""
        values = np.concatenate([earlier.x, self._problem.A @ earlier.x])
        self._method.start_near(values, np.concatenate([earlier.z_box, earlier.y]))

    def run(self, monitor: Monitor, tolerance: float, max_infeasibility: float = np.inf) -> Stop:
        with limit_blas(self._system.blas_threads):
            return self._method.run(monitor, tolerance, max_infeasibility)

    @property
    def error(self) -> float:
        """Of the best point, relative to the size of its terms."""
        return self._method.best_error

    def best(self) -> Candidate:
        return self._candidate(self._method.best)

    def polished(self, monitor: Monitor, exact: bool) -> Candidate:
        """The solution on the active set of the best point."""
        with limit_blas(self._system.blas_threads):
            return self._candidate(self._method.polished(monitor, exact))

    def latest(self) -> Candidate:
        """The last iterate, which grows along a certificate when there is no solution."""
        return self._candidate(self._iterate.point)

    def corrected_farkas(self, latest: Candidate, monitor: Monitor) -> Vector:
        """The multipliers of the last iterate, corrected to be a certificate of infeasibility."""
        with limit_blas(self._system.blas_threads):
            if self._system.P.nnz:
                return self._method.exact_farkas(monitor)
            return self._method.without_cost(latest.y, latest.z_box)

    def _candidate(self, point: PrimalDual) -> Candidate:
        y, z_box = self._iterate.multipliers(point)
        return Candidate(x=np.array(point.v[: self._problem.n]), y=y, z_box=z_box)
