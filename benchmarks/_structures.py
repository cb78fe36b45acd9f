"""Solids in contact, plates on obstacles and biharmonic weights, assembled by scikit-fem.

Each family takes the approximate number of unknowns, and returns the box QP and its near-nullspace.
"""

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.helpers import dd, ddot
from skfem.models import laplace, unit_load

from sparsebox import QuadraticProblem
from sparsebox._types import Sparse, Vector

Structure = tuple[QuadraticProblem, Vector]


def box_mesh(kind: type, nodes: float, lengths: tuple[float, ...], jitter: float = 0.0) -> skfem.Mesh:
    """Cells of about equal sides. `jitter` moves the inner nodes by up to that fraction of a side."""
    h = (np.prod(lengths) / nodes) ** (1 / len(lengths))
    mesh = kind.init_tensor(*(np.linspace(0, length, max(round(length / h), 3)) for length in lengths))
    inner = ((mesh.p > 0) & (mesh.p < np.array(lengths)[:, None])).all(axis=0)
    return kind(mesh.p + inner * h * np.random.default_rng(0).uniform(-jitter, jitter, mesh.p.shape), mesh.t)


def stiffness(basis: skfem.Basis, poisson: float, young: Vector | float = 1.0) -> Sparse:
    """Linear elasticity from a scalar basis, with the components of each node next to each other."""
    lam, mu = poisson / (1 + poisson) / (1 - 2 * poisson), 0.5 / (1 + poisson)
    unit, K = np.eye(basis.mesh.dim()), 0
    for a, b in zip(*np.triu_indices(len(unit)), strict=True):
        G = skfem.BilinearForm(lambda u, v, _, a=a, b=b: young * v.grad[a] * u.grad[b]).assemble(basis)
        pair = np.outer(unit[a], unit[b])
        K = K + sp.kron(G, lam * pair + mu * pair.T + mu * (a == b) * unit, "csr") / (1 + (a == b))
    return sp.csr_array(K + K.T)


def rigid_body_modes(points: Vector) -> Vector:
    dimension, unit = len(points), np.eye(len(points))
    modes = [np.tile(direction, points.shape[1]) for direction in unit]
    for a, b in zip(*np.triu_indices(dimension, 1), strict=True):
        modes.append((np.outer(points[a], unit[b]) - np.outer(points[b], unit[a])).ravel())
    return np.column_stack(modes)


def solid(basis: skfem.Basis, K: Sparse, clamped: Vector, weight: float, floor: Vector) -> Structure:
    """A body under its weight, with `floor` as the lower bound on each node's last component."""
    up = np.eye(basis.mesh.dim())[-1]
    kept = np.flatnonzero(np.repeat(~clamped, len(up)))
    q = weight * np.kron(unit_load.assemble(basis), up)
    lb = np.where(up > 0, floor[:, None], -np.inf).ravel()
    return QuadraticProblem(K[kept][:, kept], q[kept], lb=lb[kept]), rigid_body_modes(basis.doflocs)[kept]


def _punched(basis: skfem.Basis, poisson: float) -> Structure:
    x, y, z = basis.doflocs
    punch = np.where(z == 0, 0.03 - 0.3 * ((x - 0.45) ** 2 + (y - 0.55) ** 2), -np.inf)
    return solid(basis, stiffness(basis, poisson), z == z.max(), 0.01, punch)


def _hexahedra(n: int, lengths: tuple[float, ...]) -> skfem.Basis:
    return skfem.Basis(box_mesh(skfem.MeshHex, n / 3, lengths), skfem.ElementHex1(), intorder=3)


def block(n: int) -> Structure:
    """A cube of hexahedra, clamped on one face, with a round punch in the opposite one."""
    return _punched(_hexahedra(n, (1, 1, 1)), 0.3)


def rubber_block(n: int) -> Structure:
    """The same at Poisson's ratio 0.49."""
    return _punched(_hexahedra(n, (1, 1, 1)), 0.49)


def tetrahedral_block(n: int) -> Structure:
    """The same on irregular quadratic tetrahedra."""
    mesh = box_mesh(skfem.MeshTet, n / 20, (1, 1, 1), 0.2)
    return _punched(skfem.Basis(mesh, skfem.ElementTetP2(), intorder=2), 0.3)


def beam(n: int) -> Structure:
    """A cantilever, 30 times as long as it is thick, that sags onto a floor."""
    basis = _hexahedra(n, (30, 1, 1))
    x, _, z = basis.doflocs
    return solid(basis, stiffness(basis, 0.3), x == 0, 1e-5, np.where(z == 0, -0.1, -np.inf))


def slab(n: int) -> Structure:
    """A thin slab of irregular tetrahedra, clamped on two edges, that sags onto a floor."""
    basis = skfem.Basis(box_mesh(skfem.MeshTet, n / 3, (20, 15, 1), 0.2), skfem.ElementTetP1(), intorder=1)
    x, y, z = basis.doflocs
    return solid(basis, stiffness(basis, 0.3), (x == 0) | (y == 0), 1e-4, np.where(z == 0, -0.1, -np.inf))


def morley_plate(n: int) -> Structure:
    """A clamped Kirchhoff plate of Morley triangles, pressed on a bumpy obstacle."""
    mesh = box_mesh(skfem.MeshTri, n / 4, (1, 1), 0.2)
    basis = skfem.Basis(mesh, skfem.ElementTriMorley(), intorder=2)
    K = sp.csr_array(skfem.BilinearForm(lambda u, v, _: ddot(dd(u), dd(v))).assemble(basis))
    values, slopes, (x, y) = basis.nodal_dofs[0], basis.facet_dofs[0], mesh.p
    lb, modes = np.full(basis.N, -np.inf), np.zeros((basis.N, 3))
    lb[values] = 0.01 * np.sin(7 * x) * np.sin(7 * y) - 0.04
    # The slopes of a plane are those that leave the plate unbent.
    modes[values] = np.column_stack([np.ones(len(x)), x, y])
    modes[slopes] = -sp.linalg.splu(K[slopes][:, slopes].tocsc()).solve(K[slopes] @ modes)
    kept = basis.complement_dofs(basis.get_dofs())
    K = K[kept][:, kept]
    return QuadraticProblem((K + K.T) / 2, 300 * unit_load.assemble(basis)[kept], lb=lb[kept]), modes[kept]


def _bilaplacian(basis: skfem.Basis, kept: Vector) -> tuple[Sparse, Vector]:
    """The mixed form with a lumped mass, and that mass."""
    L, mass = sp.csr_array(laplace.assemble(basis))[kept][:, kept], unit_load.assemble(basis)[kept]
    K = L @ sp.diags_array(1 / mass) @ L
    return (K + K.T) / 2, mass


def mixed_plate(n: int) -> Structure:
    """A simply supported plate in the mixed form, on a regular mesh, pressed on a bumpy obstacle."""
    basis = skfem.Basis(box_mesh(skfem.MeshTri, n, (1, 1)), skfem.ElementTriP1())
    kept = basis.complement_dofs(basis.get_dofs())
    (K, mass), (x, y) = _bilaplacian(basis, kept), basis.doflocs[:, kept]
    problem = QuadraticProblem(K, 200 * mass, lb=0.03 * np.sin(7 * x) * np.sin(7 * y) - 0.04)
    return problem, np.column_stack([np.ones(len(x)), x, y])


def weights(n: int) -> Structure:
    """The bounded biharmonic weight of one of eight handles, on an irregular plane mesh."""
    basis = skfem.Basis(box_mesh(skfem.MeshTri, n, (2, 1), 0.25), skfem.ElementTriP1())
    handles = np.random.default_rng(1).choice(basis.N, 8, replace=False)
    lb, ub = np.zeros(basis.N), np.ones(basis.N)
    lb[handles[0]], ub[handles[1:]] = 1, 0
    problem = QuadraticProblem(_bilaplacian(basis, np.arange(basis.N))[0], np.zeros(basis.N), lb=lb, ub=ub)
    return problem, np.column_stack([np.ones(basis.N), *basis.doflocs])


SOLIDS = (block, rubber_block, tetrahedral_block, beam, slab)
PLATES = (morley_plate, mixed_plate, weights)
