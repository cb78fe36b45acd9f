"""A preconditioner for a box, on a face that the caller names."""

from collections.abc import Callable

import numpy as np

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.box.point import Face, Point
from sparsebox._core.few_constraints.face_preconditioner import FacePreconditioner
from sparsebox._core.objectives.quadratic import Quadratic
from sparsebox._linalg.amg import AmgHierarchy
from sparsebox._methods import preconditioners
from sparsebox._options import DEFAULTS, Options
from sparsebox._types import Mask, Vector


class FaceInverse:
    """Call `prepare`, and then `solve` any number of times."""

    def __init__(
        self,
        name: str,
        options: Options,
        objective: Quadratic,
        weights: Vector,
        hierarchy: AmgHierarchy,
        monitor: Monitor,
    ) -> None:
        n = len(weights)
        self.cycle = options.preconditioner if name == "aggregation" else None
        self._room = np.ones(n)  # above the point 0, which is free where there is any
        face = Face(Point(np.zeros(n), np.full(n, -1.0), self._room, weights, hierarchy.threads))
        self._own = FacePreconditioner(
            preconditioners.make(name, options, face, objective, monitor, hierarchy)
        )
        self.solve, self.stale = self._own.solve, self._own.stale

    def prepare(self, free: Mask, active: Mask | None = None) -> None:
        """Give the `active` rows if the cycle has springs for them."""
        self._room[:] = free
        if self.cycle is not None and active is not None:
            self.cycle.active = active
        self._own.prepare()


def whole_inverse(name: str, H: Csr, threads: int, monitor: Monitor) -> Callable[[Vector], Vector]:
    """The preconditioner of this name, with every variable free."""
    objective, hierarchy = (
        Quadratic(H, np.zeros(H.rows), threads),
        AmgHierarchy(np.zeros(H.rows, bool), threads),
    )
    inverse = FaceInverse(name, DEFAULTS, objective, 1 / H.scale, hierarchy, monitor)
    inverse.prepare(np.ones(H.rows, bool))
    return inverse.solve
