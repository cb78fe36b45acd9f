"""Nested iteration with the constraints carried down the levels, so that it also finds their multipliers."""

from typing import NamedTuple

from sparsebox._core.base.monitor import Monitor
from sparsebox._core.few_constraints.rows import Rows
from sparsebox._core.objectives.quadratic import Quadratic
from sparsebox._linalg.amg import AmgHierarchy
from sparsebox._methods.face_inverse import FaceInverse
from sparsebox._multilevel import cascade as box
from sparsebox._options import DEFAULTS
from sparsebox._projected_cg.method import ProjectedCg
from sparsebox._projected_cg.null_space import StoredNullSpace
from sparsebox._projected_cg.polyhedron import DensePolyhedron
from sparsebox._types import Vector

MIN_LEVEL_SIZE = 1000  # variables; a smaller level saves less than its iterations cost in Python (tuned)


class CoarseData(NamedTuple):
    """A problem's data on one level, apart from the matrix."""

    q: Vector
    lb: Vector
    ub: Vector
    rows: Rows
    row_lb: Vector
    row_ub: Vector


def cascade(hierarchy: AmgHierarchy, level: CoarseData, y: Vector, monitor: Monitor) -> tuple[Vector, Vector]:
    """An approximate solution (x, y), from a guess at y. x is in the box, and nearly feasible."""
    q, lb, ub, rows, row_lb, row_ub = level
    x = box.local_minimizer(hierarchy, rows.add_transposed(y, q.copy()), lb, ub)
    if hierarchy.levels and len(x) > MIN_LEVEL_SIZE and monitor.within_limits():
        galerkin, coarser = hierarchy.levels[0].galerkin, hierarchy.coarser()
        coarse_box = box.restrict(hierarchy, q, lb, ub, x)
        values = rows.dot(x)[0]
        coarse = CoarseData(*coarse_box, rows.restricted(galerkin.R), row_lb - values, row_ub - values)
        coarse_x, y = cascade(coarser, coarse, y, monitor)
        y = _solve_level(coarser, coarse, coarse_x, y, monitor)
        box.interpolate(hierarchy, coarse_x, lb, ub, x)
    else:
        x.clip(lb, ub, out=x)
    return box.smooth(hierarchy, rows.add_transposed(y, q.copy()), lb, ub, x), y


def _solve_level(
    hierarchy: AmgHierarchy, level: CoarseData, x: Vector, y: Vector, monitor: Monitor
) -> Vector:
    """Iterate from x until the steps decrease f little, and return y."""
    H, (q, lb, ub, rows, row_lb, row_ub) = hierarchy.matrix, level
    test = box.LevelTest()
    inner = monitor.nested(observer=test)
    weights = 1 / H.scale
    multigrid = FaceInverse(
        "multigrid", DEFAULTS, Quadratic(H, q, hierarchy.threads), weights, hierarchy, inner
    )
    null_space = StoredNullSpace(DensePolyhedron(rows, row_lb, row_ub, lb, ub, weights, inner), multigrid)
    method = ProjectedCg(H.dot, q, x, null_space, inner, box.MULTIGRID_MU)
    if not method.start(y).feasible:  # the level is too coarse to meet the constraints
        return y
    test.values.append(method.f)
    method.run(0, box.MAX_LEVEL_STEPS)
    return method.signed_multipliers()
