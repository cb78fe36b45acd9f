"""Box QPs of about n unknowns that are unlike the MINPACK-2 grids."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay

from sparsebox import QuadraticProblem
from sparsebox._types import Sparse, Vector


def differences(shape: tuple[int, ...]) -> list[Sparse]:
    """For each axis, the differences across the edges of a grid with zero boundary values."""
    result = []
    for axis in range(len(shape)):
        operator = sp.csr_array([[1.0]])
        for other, size in enumerate(shape):
            line = sp.diags_array([1.0, -1.0], offsets=[0, -1], shape=(size + 1, size))
            operator = sp.kron(operator, line if other == axis else sp.eye_array(size), format="csr")
        result.append(operator)
    return result


def nodes(shape: tuple[int, ...]) -> Vector:
    return (np.indices(shape).reshape(len(shape), -1) + 1) / (np.array(shape)[:, None] + 1)


def bumps(points: Vector) -> Vector:
    return 0.03 * np.prod(np.sin(7 * points), axis=0) - 0.04


def membrane(shape: tuple[int, ...], weights: list[Vector] | None = None) -> QuadraticProblem:
    """Over a bumpy obstacle. `weights` has the stiffness of the edges along each axis."""
    weights = weights or [np.ones(1)] * len(shape)
    P = sum(D.T @ (D * np.reshape(w, (-1, 1))) for D, w in zip(differences(shape), weights, strict=True))
    return QuadraticProblem(P, np.full(P.shape[0], 2 / (shape[0] + 1) ** 2), lb=bumps(nodes(shape)))


def _triangles(points: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """Corners, areas, and the x and y derivatives of each corner's hat function."""
    corners = Delaunay(points.T).simplices
    x, y = points[:, corners]
    dx, dy = np.roll(y, -1, 1) - np.roll(y, 1, 1), np.roll(x, 1, 1) - np.roll(x, -1, 1)
    twice = (x * dx).sum(axis=1, keepdims=True)
    return corners, abs(twice) / 2, dx / twice, dy / twice


def _mesh(side: int) -> tuple[Vector, Sparse, Sparse, Vector]:
    """Points in random order; derivative matrices weighted by √area; and each point's share of area."""
    random = np.random.default_rng(1)
    points = np.indices((side, side)).reshape(2, -1) / (side - 1)
    inside = ((points > 0) & (points < 1)).all(axis=0)
    points[:, inside] += random.uniform(-0.45, 0.45, (2, inside.sum())) / (side - 1)
    points = points[:, random.permutation(side * side)]
    corners, area, dx, dy = _triangles(points)
    where = np.repeat(np.arange(len(corners)), 3), corners.ravel()
    Dx, Dy = (sp.csr_array(((d * np.sqrt(area)).ravel(), where)) for d in (dx, dy))
    return points, Dx, Dy, np.bincount(corners.ravel(), np.repeat(area / 3, 3))


def unstructured(n: int) -> QuadraticProblem:
    """A membrane over an obstacle, on a Delaunay mesh numbered at random."""
    points, Dx, Dy, area = _mesh(round(n**0.5))
    inside = ((points > 0) & (points < 1)).all(axis=0)
    Dx, Dy = Dx[:, inside], Dy[:, inside]
    return QuadraticProblem(Dx.T @ Dx + Dy.T @ Dy, 2 * area[inside], lb=bumps(points[:, inside]))


def jumping(n: int) -> QuadraticProblem:
    """A membrane of 16 × 16 patches whose stiffness ranges over four orders of magnitude."""
    side, patches = round(n**0.5), 10 ** np.random.default_rng(2).uniform(-2, 2, (16, 16))
    edges = [(nodes(shape) * 16).astype(int) for shape in ((side + 1, side), (side, side + 1))]
    return membrane((side, side), [patches[i, j] for i, j in edges])


def anisotropic(n: int) -> QuadraticProblem:
    """A membrane that is 1,000 times stiffer one way than the other, with the way changing halfway."""
    side = round(n**0.5)
    first, second = nodes((side + 1, side))[0] < 0.5, nodes((side, side + 1))[0] < 0.5
    return membrane((side, side), [np.where(first, 1, 1e-3), np.where(second, 1e-3, 1)])


def three_dimensional(n: int) -> QuadraticProblem:
    """An obstacle problem on a cube."""
    return membrane((round(n ** (1 / 3)),) * 3)


def elasticity(n: int) -> QuadraticProblem:
    """A plane elastic block on an unstructured mesh, clamped on top and pressed on a round stamp."""
    points, Dx, Dy, area = _mesh(round((n / 2) ** 0.5))
    kept = points[1] < 1
    x, y = points[:, kept]
    xx, xy, yx, yy = (sp.kron(D[:, kept], e, format="csr") for e in ([[1, 0]], [[0, 1]]) for D in (Dx, Dy))
    P = 2 * (xx.T @ xx + yy.T @ yy) + (xy + yx).T @ (xy + yx) + 1.5 * (xx + yy).T @ (xx + yy)
    lb = np.column_stack([np.full(len(x), -np.inf), np.where(y == 0, 0.02 - (x - 0.5) ** 2, -np.inf)])
    return QuadraticProblem(P, np.kron(area[kept], [0, 0.1]), lb=lb.ravel())


def plate(n: int) -> QuadraticProblem:
    """A simply supported plate over an obstacle: a fourth-order operator."""
    sheet = membrane((round(n**0.5),) * 2)
    return QuadraticProblem(sheet.P @ sheet.P, 50 * sheet.q**2, lb=sheet.lb)


def normal_equations(n: int) -> QuadraticProblem:
    """A non-negative fit to sparse random data, with four entries to a row."""
    random, rows = np.random.default_rng(3), 2 * n
    where = np.repeat(np.arange(rows), 4), random.integers(n, size=4 * rows)
    A = sp.csr_array((random.random(4 * rows), where), shape=(rows, n))
    b = A @ np.maximum(random.standard_normal(n), 0) + 0.1 * random.standard_normal(rows)
    return QuadraticProblem(A.T @ A + 1e-6 * sp.eye_array(n), -(A.T @ b), lb=0)


def badly_scaled(n: int) -> QuadraticProblem:
    """A membrane whose variables are scaled by factors between 1e-3 and 1e3."""
    sheet = membrane((round(n**0.5),) * 2)
    scale = 10 ** np.random.default_rng(4).uniform(-3, 3, sheet.n)
    return QuadraticProblem(sheet.P * scale * scale[:, None], sheet.q * scale, lb=sheet.lb / scale)


FAMILIES = (
    unstructured,
    jumping,
    anisotropic,
    three_dimensional,
    elasticity,
    plate,
    normal_equations,
    badly_scaled,
)
