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
MAX_ROWS = 8  # of A; each active one costs a cycle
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

    def solutions(
        self, q: Vector, start: Vector, rows: Vector, targets: Vector, rtol: float
    ) -> Iterator[tuple[Vector, Vector]]:
        """Ever better minimizers of ½xᵀPx + qᵀx over the free variables, with multipliers, by projected CG.

        They meet a few dense, independent `rows`. That spares the passes of a method for inequalities.
        """
        H, x, y = self.objective.H, forward(start, self.order).copy(), np.zeros(len(rows))
        rows = np.reshape([forward(row, self.order) for row in rows], rows.shape)
        responses = np.reshape([self.inverse.solve(row) for row in rows], rows.shape)
        gram = rows @ responses.T
        if len(rows):
            x += np.linalg.solve(gram, targets - rows @ x) @ responses

        def preconditioned(gradient: Vector) -> Vector:
            """The multipliers take up their part of the gradient, or its rounding would lead off the rows."""
            result = self.inverse.solve(gradient)
            if len(rows):
                for k, weight in enumerate(np.linalg.solve(gram, rows @ result)):
                    daxpy(rows[k], gradient, a=-weight)
                    result, y[k] = daxpy(responses[k], result, a=-weight), y[k] - weight
            return result

        gradient = forward(q, self.order) + H.dot(x)
        direction = preconditioned(gradient)
        first = energy = inner(gradient, direction)  # about that of the error
        for _ in range(MAX_STEPS):
            if energy <= (rtol / MARGIN) ** 2 * first:
                yield back(x, self.order), y
                rtol /= MARGIN
            image = H.dot(direction)
            if not (energy > EPS**2 * first and (curvature := inner(direction, image)) > 0):
                return
            x = daxpy(direction, x, a=-energy / curvature)
            gradient = daxpy(image, gradient, a=-energy / curvature)
            smoothed = preconditioned(gradient)
            earlier, energy = energy, inner(gradient, smoothed)
            direction = daxpy(direction, smoothed, a=energy / earlier)
