"""Turns the direction in which the iterates run away into a ray without curvature."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from sparsebox._constrained.certificates import cleaned
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.base.reductions import inner, max_abs
from sparsebox._few_constraints.null_space import DiagonalNullSpace
from sparsebox._few_constraints.polyhedron import Polyhedron
from sparsebox._few_constraints.projected_cg import ProjectedCg
from sparsebox._few_constraints.setup import Setup
from sparsebox._types import Vector

MIN_ITERATIONS = 200  # that the search may take, or else as many as the solve has


def flattest_ray(
    setup: Setup, polyhedron: Polyhedron, g: Vector, direction: Vector, monitor: Monitor
) -> Iterator[Vector]:
    """Unverified rays, from minimizing ½dᵀPd over the d that meet no bound and fall as `direction` does."""
    low, high = _recession(polyhedron.lb), _recession(polyhedron.ub)
    d = np.clip(direction, low, high)
    d /= max_abs(d)
    slope = inner(g, d)
    if not slope < 0:
        return
    A = sp.vstack([polyhedron.rows.A.as_scipy(), sp.csr_array(g[None])], format="csr")
    row_low, row_high = (np.append(_recession(end), slope) for end in (polyhedron.row_lb, polyhedron.row_ub))
    cone = Polyhedron(A, row_low, row_high, low, high, setup.weights, monitor)
    method = ProjectedCg(setup.product, np.zeros(len(d)), d, DiagonalNullSpace(cone), monitor.nested(), 0.1)
    if method.start(np.zeros(len(row_low))).feasible:
        method.run(0, max(MIN_ITERATIONS, monitor.nit))
        yield from cleaned(d)


def _recession(bounds: Vector) -> Vector:
    return np.where(np.isinf(bounds), bounds, 0.0)
