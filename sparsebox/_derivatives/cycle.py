"""The multigrid cycle of a solve, adapted to a face."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.blas import daxpy

from sparsebox._callables.noise import EPS
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.base.reductions import inner
from sparsebox._methods.face_inverse import FaceInverse
from sparsebox._methods.runner import BoxSetup
from sparsebox._options import DEFAULTS
from sparsebox._transforms.permutation import back, forward
from sparsebox._types import Mask, Vector

MAX_STEPS = 200  # with it, before the face gets a setup of its own
MARGIN = 100  # below the tolerance, since the verifier judges each variable by its own terms (tuned)


class BorrowedCycle:
    """As a function, it is a preconditioner for P on the free variables."""

    def __init__(self, setup: BoxSetup, is_free: Mask) -> None:
        """It may raise CutShort, since the levels still watch the time limit of the solve."""
        self.order, self.objective = setup.order, setup.task.objective
        options = DEFAULTS.changed(preconditioner=getattr(setup, "cycle", None))
        weights = 1 / np.asarray(self.objective.scale)
        self.inverse = FaceInverse(
            setup.preconditioner, options, self.objective, weights, setup.hierarchy, Monitor()
        )
        setup.task.monitor.restart()
        self.inverse.prepare(forward(is_free, self.order))

    def __call__(self, r: Vector) -> Vector:
        return back(self.inverse.solve(forward(r, self.order)), self.order)

    def solutions(self, q: Vector, start: Vector, rtol: float) -> Iterator[Vector]:
        """Ever better minimizers of ½xᵀPx + qᵀx over the free variables, by CG."""
        H, x = self.objective.H, forward(start, self.order).copy()
        gradient = forward(q, self.order) + H.dot(x)
        direction = self.inverse.solve(gradient)
        first = energy = inner(gradient, direction)  # about that of the error
        for _ in range(MAX_STEPS):
            if energy <= (rtol / MARGIN) ** 2 * first:
                yield back(x, self.order)
                rtol /= MARGIN
            image = H.dot(direction)
            if not (energy > EPS**2 * first and (curvature := inner(direction, image)) > 0):
                return
            x = daxpy(direction, x, a=-energy / curvature)
            gradient = daxpy(image, gradient, a=-energy / curvature)
            smoothed = self.inverse.solve(gradient)
            earlier, energy = energy, inner(gradient, smoothed)
            direction = daxpy(direction, smoothed, a=energy / earlier)
