"""Sets up the interior method for a scaled problem, and reads its answer."""

from collections.abc import Iterator

import numpy as np

from sparsebox._constrained.candidate import Candidate
from sparsebox._constrained.optimality import Floors
from sparsebox._constrained.warm_start import WarmStart
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.base.reductions import max_abs
from sparsebox._core.constrained.interior import Interior
from sparsebox._core.constrained.interior_iterate import Iterate
from sparsebox._core.constrained.kkt import assemble
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Vector

HEADROOM = 200  # the method aims this far below the error that is accepted


class InteriorMethod:
    """Each `run` goes on where the last one stopped. The problem has at least one variable.

    `after` is the answer of an attempt that failed. This one then takes shorter, more central steps, from
    a start as far from the limits as that answer is large.
    """

    def __init__(
        self,
        problem: QuadraticProblem,
        floors: Floors | None,
        memory: WarmStart,
        monitor: Monitor,
        *,
        after: Candidate | None = None,
    ) -> None:
        P = Csr(problem.P)
        matrix = assemble(P, Csr(problem.A))
        K = Csr(matrix)
        lower = np.concatenate([problem.lb, problem.row_lb])
        upper = np.concatenate([problem.ub, problem.row_ub])
        floors = floors or Floors(np.ones(K.rows), np.ones(K.rows), 1.0)
        self._n, self._A = problem.n, problem.A
        self._iterate = Iterate(K, P, problem.q, lower, upper, floors, problem.constant)
        ldl = Ldl(K, memory.pattern(matrix, monitor), problem.n)
        room = 0 if after is None else max_abs(after.x)
        self._method = Interior(self._iterate, ldl, after is not None, room)
        self.stop = Stop.RUNNING  # why the last run ended

    def tolerances(self, rtol: float, monitor: Monitor) -> Iterator[float]:
        """Ever tighter tolerances, for as long as the run after each one converges."""
        tolerance = max(rtol / HEADROOM, 1e-16)
        yield tolerance
        while self.stop == Stop.CONVERGED and tolerance > 1e-16 and monitor.within_limits():
            tolerance /= 100
            yield tolerance

    def start_near(self, earlier: Candidate) -> None:
        """Before the first run: start from the solution of a similar problem."""
        values = np.concatenate([earlier.x, self._A @ earlier.x])
        self._method.start_near(values, np.concatenate([earlier.z_box, earlier.y]))

    def run(self, monitor: Monitor, tolerance: float, *, detect_infeasibility: bool = False) -> Candidate:
        """The best point so far. With `detect_infeasibility`, stop once there seems to be no solution."""
        self.stop = self._method.run(monitor, tolerance, detect_infeasibility)
        best = self._method.best
        y, z_box = self._iterate.multipliers(best)
        return Candidate(x=np.array(best.v[: self._n]), y=y, z_box=z_box)

    def latest(self) -> tuple[Vector, Vector]:
        """(x, y) of the last iterate, which grow along a certificate when there is no solution."""
        point = self._iterate.point
        return np.array(point.v[: self._n]), self._iterate.multipliers(point)[0]
