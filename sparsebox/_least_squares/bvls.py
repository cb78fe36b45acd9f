"""Bounded least squares on a dense matrix, by updating a QR factorization of its free columns.

C. L. Lawson and R. J. Hanson (1974), "Solving Least Squares Problems", chapter 23, with the two-sided bounds
of P. B. Stark and R. L. Parker (1995). Here a variable may also be held inside the box, so any start will do.
"""

import numpy as np
import scipy.linalg as la

from sparsebox._core.base.monitor import Monitor
from sparsebox._core.box.optimality import bound_multipliers, optimality
from sparsebox._types import Vector

EPSILON = np.finfo(float).eps
DEPENDENT = 20 * EPSILON  # a unit column this close to the span of others lies in it


class ActiveSet:
    """Minimizes ‖Sx − b‖ by changing x in place. The columns of S have length 1 or 0."""

    def __init__(self, S: Vector, b: Vector, x: Vector, lb: Vector, ub: Vector, monitor: Monitor) -> None:
        self.S, self.b, self.x, self.lb, self.ub, self.monitor = S, b, x, lb, ub, monitor
        inside = np.flatnonzero((lb < x) & (x < ub))
        self.Q, self.R, self.free = np.eye(len(b)), S[:, :0], []
        if len(inside):
            self.Q, R, order = la.qr(S[:, inside], pivoting=True)
            rank = np.count_nonzero(abs(R.diagonal()) > DEPENDENT)
            self.R, self.free = R[:, :rank], list(inside[order[:rank]])

    def run(self) -> bool:
        """True once no held variable can lower the residual; False if a limit comes first."""
        tried, least = np.zeros(len(self.x), bool), np.inf
        while self._solve_face():
            # Projecting out the free columns takes most of the rounding out of the gradient.
            others = self.Q[:, len(self.free) :]
            r = others @ (others.T @ (self.S @ self.x - self.b))
            size = la.norm(r)
            if size < least * (1 - 8 * EPSILON):  # only progress allows a second try, so nothing cycles
                tried[:], least = False, size
            tried[self.free] = True
            g = r @ self.S
            pull = abs(g + bound_multipliers(self.x, g, self.lb, self.ub)) * ~tried
            if size <= EPSILON * la.norm(self.b) or pull.max() <= EPSILON * size:
                return True
            j = int(pull.argmax())
            tried[j] = True
            if la.norm(self.S[:, j] @ others) > DEPENDENT:
                self.Q, self.R = la.qr_insert(self.Q, self.R, self.S[:, j], len(self.free), "col")
                self.free.append(j)
        return False

    def _solve_face(self) -> bool:
        """Step toward the best point of the face, and hold each variable that meets a bound on the way."""
        while self.monitor.within_limits():
            free, k = np.array(self.free, int), len(self.free)
            if not k:
                return True
            r = self.b - self.S @ self.x
            step = la.solve_triangular(self.R[:k], r @ self.Q[:, :k], check_finite=False)
            bound = np.where(step > 0, self.ub[free], self.lb[free])
            room = np.divide(bound - self.x[free], step, out=np.full(k, np.inf), where=step != 0)
            first = int(room.argmin())
            self.x[free] = np.clip(self.x[free] + min(room[first], 1) * step, self.lb[free], self.ub[free])
            if room[first] < 1:
                self.x[self.free.pop(first)] = bound[first]
                self.Q, self.R = la.qr_delete(self.Q, self.R, first, which="col")
            self._report()
            if room[first] >= 1:
                return True
        return False

    def _report(self) -> None:
        f = measure = 0.0
        if self.monitor.observed:
            r = self.S @ self.x - self.b
            f, measure = 0.5 * float(r @ r), optimality(self.x, r @ self.S, self.lb, self.ub)
        self.monitor.report(self.x, f, measure, "active set")
