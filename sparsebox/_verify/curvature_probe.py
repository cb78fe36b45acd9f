"""How long CG searches for negative curvature, and how the direction that it finds is improved."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from sparsebox._core.base.monitor import Monitor
from sparsebox._core.box.point import Face, Point
from sparsebox._core.methods.curvature_probe import CurvatureProbe
from sparsebox._types import Mask, Vector

MIN_PROGRESS = 0.8  # the share of the squared residual that may remain after twice as many steps
FEW_DIRECTIONS = 100  # a squared residual below this may be that of one soft mode, and is worth resolving
MIN_INDEPENDENCE = 1e-10  # the least determinant of a basis's Gram matrix


def face_of(variables: Mask, weights: Vector, threads: int) -> Face:
    reach = variables.astype(float)
    return Face(Point(np.zeros(len(reach)), -reach, reach, weights, threads))


class Effort(NamedTuple):
    """Numbers of steps."""

    least: float  # before it may give up
    steady: float  # for which it goes on while the residual falls
    most: float  # for which it goes on if only a few directions are left


def rounds(probe: CurvatureProbe, effort: Effort, first: float, monitor: Monitor) -> Iterator[None]:
    """Run it for twice as long each time, and yield after each round that leaves the question open.

    The residual stalls high where P has a large null space.
    """
    probe.run(first / 2, monitor)
    steps = first
    while not probe.is_finished:
        earlier = probe.remaining
        probe.run(steps, monitor)
        if not probe.is_finished:
            yield
        limit = effort.steady if probe.remaining < MIN_PROGRESS * earlier else effort.least
        limit = effort.most if probe.remaining < FEW_DIRECTIONS else min(limit, effort.most)
        if steps >= limit:
            return
        steps = min(2 * steps, limit)


def toward_eigenvector(
    d: Vector,
    product: Callable[[Vector], Vector],
    inverse: Callable[[Vector], Vector],
    scale: Vector,
    steps: int,
) -> Vector:
    """Lower dᵀPd / Σ scaleᵢdᵢ² by LOBPCG (A. V. Knyazev 2001), with the preconditioner `inverse`.

    The first negative direction that CG meets moves variables needlessly, and their bounds would stop it.
    """
    V, PV = np.zeros((2, 3, len(d)))  # the direction, its preconditioned residual and the last step
    V[0], PV[0] = d, product(d)
    for step in range(steps):
        weighted, size = scale * V[0], 3 if step else 2
        V[1] = inverse(PV[0] - (V[0] @ PV[0]) / (V[0] @ weighted) * weighted)
        PV[1] = product(V[1])
        gram = (V[:size] * scale) @ V[:size].T
        units = 1 / np.sqrt(gram.diagonal())
        gram, curvatures = (units * M * units[:, None] for M in (gram, V[:size] @ PV[:size].T))
        if not (np.isfinite(gram + curvatures).all() and np.linalg.det(gram) > MIN_INDEPENDENCE):
            break
        weights = units * eigh(curvatures, gram)[1][:, 0]
        for M in (V, PV):
            M[2] = weights[1:] @ M[1:size]
            M[0] = weights[0] * M[0] + M[2]
    return V[0].copy()
