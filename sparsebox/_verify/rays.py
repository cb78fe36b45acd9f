"""The one search for a ray, from a direction in which the iterates run away."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from sparsebox._core.base.reductions import max_abs
from sparsebox._problem import Problem
from sparsebox._types import Vector
from sparsebox._verify.candidate import Candidate

NEGLIGIBLE_SHARES = (1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4)  # of the largest entry of a certificate


def rays(
    problem: Problem,
    direction: Vector,
    point: Candidate,
    flattened: Callable[[Vector], Iterable[Vector]] = lambda d: [d],
) -> Iterator[Candidate]:
    """Unverified claims that the objective falls for ever from the point, along nearly this direction.

    `flattened(d)` gives directions near d with less curvature, or none if d is plainly no ray.
    """
    d = np.clip(direction, recession(problem.lb), recession(problem.ub))
    if 0 < (size := max_abs(d)) < np.inf:
        for flat in flattened(d / size):
            for ray in cleaned(flat):
                yield replace(point, ray=ray)


def recession(bounds: Vector) -> Vector:
    """The bounds on a direction that these bounds never stop."""
    return np.where(np.isinf(bounds), bounds, 0.0)


def cleaned(direction: Vector) -> Iterator[Vector]:
    """An iterate has no exact zeros, and a certificate needs them: drop ever larger entries."""
    size, count = max_abs(direction), 0
    if not 0 < size < np.inf:
        return
    for share in NEGLIGIBLE_SHARES:
        kept = abs(direction) > share * size
        if kept.sum() != count:
            count = kept.sum()
            yield np.where(kept, direction / size, 0)
