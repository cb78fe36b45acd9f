"""Obstacle problems for the Laplacian on meshes, assembled by scikit-fem. Each has about n unknowns."""

import numpy as np
import scipy.sparse as sp
import skfem
from scipy.spatial import Delaunay
from skfem.helpers import dot
from skfem.models import unit_load

from benchmarks._structures import box_mesh
from benchmarks.families import bumps
from sparsebox import QuadraticProblem
from sparsebox._types import Vector

ELEMENTS_AT_ONCE = 50_000


def _obstacle(mesh: skfem.Mesh, element: skfem.Element, order: int, stiffness: Vector | float = 1.0):
    """A membrane under its weight. `stiffness` has a value for each cell."""
    P, load, cells = 0, 0, np.arange(mesh.nelements)
    dofs = skfem.Dofs(mesh, element)
    for part in np.array_split(cells, len(cells) // ELEMENTS_AT_ONCE + 1):
        basis = skfem.Basis(mesh, element, intorder=order, elements=part, dofs=dofs)
        weight = np.broadcast_to(stiffness, cells.shape)[part, None]
        P = P + skfem.BilinearForm(lambda u, v, _, weight=weight: weight * dot(u.grad, v.grad)).assemble(
            basis
        )
        load = load + unit_load.assemble(basis)
    inner = ((basis.doflocs > 1e-9) & (basis.doflocs < 1 - 1e-9)).all(axis=0)
    P = sp.csr_array(P)[inner][:, inner]
    return QuadraticProblem((P + P.T) / 2, 2 * load[inner], lb=bumps(basis.doflocs[:, inner]))


def _graded(mesh: skfem.Mesh) -> skfem.Mesh:
    """Cells near the centre are ten times as narrow as those at the boundary, in each direction."""
    t = 2 * mesh.p - 1
    return type(mesh)((1 + (t + 3 * t**3) / 4) / 2, mesh.t)


def _delaunay(kind: type, nodes: float, dimension: int) -> skfem.Mesh:
    """Its nodes are those of a grid, moved and numbered at random."""
    random, side = np.random.default_rng(0), round(nodes ** (1 / dimension))
    points = np.indices((side,) * dimension).reshape(dimension, -1) / (side - 1)
    points += ((points > 0) & (points < 1)) * random.uniform(-0.3, 0.3, points.shape) / (side - 1)
    points = np.ascontiguousarray(points[:, random.permutation(points.shape[1])])
    return kind(points, np.ascontiguousarray(Delaunay(points.T).simplices.T))


def triangles_with_jumps(n: int) -> QuadraticProblem:
    mesh = _delaunay(skfem.MeshTri, n, 2)
    x, y = mesh.p[:, mesh.t].mean(axis=1)
    return _obstacle(mesh, skfem.ElementTriP1(), 1, np.where(np.sin(9 * x) * np.sin(8 * y) > 0.5, 1000, 1))


def linear_tetrahedra(n: int) -> QuadraticProblem:
    return _obstacle(box_mesh(skfem.MeshTet, n, (1, 1, 1), 0.2), skfem.ElementTetP1(), 1)


def graded_tetrahedra(n: int) -> QuadraticProblem:
    return _obstacle(_graded(box_mesh(skfem.MeshTet, n, (1, 1, 1), 0.2)), skfem.ElementTetP1(), 1)


def quadratic_tetrahedra(n: int) -> QuadraticProblem:
    return _obstacle(box_mesh(skfem.MeshTet, n / 7, (1, 1, 1), 0.2), skfem.ElementTetP2(), 2)


def linear_hexahedra(n: int) -> QuadraticProblem:
    return _obstacle(box_mesh(skfem.MeshHex, n, (1, 1, 1)), skfem.ElementHex1(), 3)


def graded_hexahedra(n: int) -> QuadraticProblem:
    return _obstacle(_graded(box_mesh(skfem.MeshHex, n, (1, 1, 1))), skfem.ElementHex1(), 3)


def quadratic_hexahedra(n: int) -> QuadraticProblem:
    return _obstacle(box_mesh(skfem.MeshHex, n / 7, (1, 1, 1)), skfem.ElementHex2(), 5)


SOLID_MESHES = (
    linear_tetrahedra,
    graded_tetrahedra,
    quadratic_tetrahedra,
    linear_hexahedra,
    graded_hexahedra,
    quadratic_hexahedra,
)
