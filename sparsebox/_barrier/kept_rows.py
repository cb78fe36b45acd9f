"""The inequalities with `keep_feasible`, beyond which the caller's functions are never called."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from sparsebox._barrier.slack_form import MAX_VIOLATION, ROW_ROUNDING, SlackForm
from sparsebox._callables.domain import Domain
from sparsebox._core.base.monitor import Monitor
from sparsebox._problem import QuadraticProblem
from sparsebox._result import SOLVED
from sparsebox._types import Vector
from sparsebox._verify.candidate import Answer

ROOM_SHARE = 0.5  # of the way to a row or bound, on which f may be infinite
STEP_SHARES = (1.0, 1e-2, 1e-4)  # to try in turn, since the region may be narrower than the steps
MAX_SHIFT = 1e4  # in steps


class KeptRows(Domain):
    """Gx ≤ h, strictly and however the caller rounds Gx, so that f may take the logarithm of h - Gx."""

    def __init__(
        self,
        form: SlackForm,
        v: Vector,
        sizes: Vector,
        monitor: Monitor,
        solve_qp: Callable[[QuadraticProblem], Answer],
    ) -> None:
        """v is a start that is as far inside as the constraints allow. It adjusts the margins of `form`."""
        polyhedron, x, sizes = form.polyhedron, v[: form.n], sizes[: form.n]
        super().__init__(polyhedron.lb, polyhedron.ub)
        rows, self.monitor, self.solve_qp = form.rows[form.inequalities[form.kept]], monitor, solve_qp
        A = polyhedron.A[rows]
        h = np.concatenate([polyhedron.row_ub[rows], -polyhedron.row_lb[rows]])
        self.G, self.h = sp.vstack([A, -A], format="csr")[np.flatnonzero(h < np.inf)], h[h < np.inf]
        self.G.eliminate_zeros()
        self.magnitudes = abs(self.G)
        # A row that the other constraints hold at its bound can be kept only as nearly as an equality.
        tolerance = self.magnitudes @ (MAX_VIOLATION * sizes + ROW_ROUNDING * np.sqrt(len(x)) * np.abs(x))
        is_held = ~(self._slacks(x) > tolerance)
        self.h[is_held] += 2 * tolerance[is_held]
        form.margins[np.flatnonzero(h < np.inf)[is_held] % len(rows)] = 0

    def _slacks(self, x: Vector) -> Vector:
        return self.h - self.G @ x - ROW_ROUNDING * (self.magnitudes @ np.abs(x))

    def contains(self, x: Vector) -> bool:
        return bool((self._slacks(x) > 0).all())

    def limits(self, x: Vector) -> tuple[Vector, Vector]:
        moves = np.repeat(ROOM_SHARE * self._slacks(x), np.diff(self.G.indptr)) / self.G.data
        low, high, rises = self.lb.copy(), self.ub.copy(), self.G.data > 0
        ends = x[self.G.indices] + moves
        np.minimum.at(high, self.G.indices[rises], ends[rises])
        np.maximum.at(low, self.G.indices[~rises], ends[~rises])
        return low, high

    def point_with_room(self, x: Vector, steps: Vector) -> Vector | None:
        """The nearest one, with distances measured in steps."""
        if not (np.isfinite(self._slacks(x)).all() and np.isfinite(x + steps).all()):
            return None
        for share in STEP_SHARES:
            units = np.where(steps > 0, share * steps, 1.0)
            G = self.G @ sp.diags_array(share * steps, format="csr")
            largest = abs(G).max(axis=1).toarray().ravel()
            spare = self._slacks(x) / largest - 1 / ROOM_SHARE
            near = np.flatnonzero((largest > 0) & (spare < abs(G) @ np.full(len(x), MAX_SHIFT) / largest))
            shift = QuadraticProblem(
                sp.eye_array(len(x)),
                A=sp.diags_array(1 / largest[near], format="csr") @ G[near] if len(near) else G[near],
                row_ub=spare[near],
                lb=np.maximum(ROOM_SHARE * (self.lb - x) / units, -MAX_SHIFT),
                ub=np.minimum(ROOM_SHARE * (self.ub - x) / units, MAX_SHIFT),
            )
            found = self.solve_qp(shift)
            if found.verdict is SOLVED:
                return np.clip(x + share * steps * found.x, self.lb, self.ub)
            self.monitor.check_time()
        return None
