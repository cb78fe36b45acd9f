"""Smooth problems as a NumPy user writes them: one function for the value and the gradient, and no Hessian.

Each builder takes the approximate number of unknowns.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import Delaunay, KDTree

import sparsebox as sb
from sparsebox._types import Vector


class BlackBox(NamedTuple):
    fun: Callable[[Vector], tuple[float, Vector]]
    x0: Vector
    lb: Any = -np.inf
    ub: Any = np.inf
    hess: Callable[[Vector], Any] | None = None


def _grid(size: int, dimension: int = 2) -> tuple[int, float, Any]:
    """The side, the spacing and the coordinates of the inner points of a unit square or cube."""
    m = round(size ** (1 / dimension))
    return m, 1 / (m + 1), np.meshgrid(*[np.arange(1, m + 1) / (m + 1)] * dimension, indexing="ij")


def _dirichlet(u: Vector, axes: tuple[int, ...]) -> tuple[float, Vector]:
    """Half the sum of the squared differences, with zeros all around, and its gradient."""
    steps = [np.diff(u, axis=axis, prepend=0, append=0) for axis in axes]
    gradient = -sum(np.diff(step, axis=axis) for step, axis in zip(steps, axes, strict=True))
    return sum((step * step).sum() for step in steps) / 2, np.asarray(gradient)


def glacier(size: int) -> BlackBox:
    """A p-Laplacian with p = 4 over a bumpy bed."""
    m, h, (X, Y) = _grid(size)
    snow = h * h * (12 * np.exp(-15 * ((X - 0.45) ** 2 + (Y - 0.5) ** 2)) - 3)

    def fun(x: Vector) -> tuple[float, Vector]:
        u = np.pad(x.reshape(m, m), 1)
        a, b = (u[1:, :-1] - u[:-1, :-1]) / h, (u[:-1, 1:] - u[:-1, :-1]) / h
        s = 0.05 + a * a + b * b
        g = -h * (np.diff(s * a, axis=0)[:, 1:] + np.diff(s * b, axis=1)[1:]) - snow
        return h * h * (s * s).sum() / 4 - snow.ravel() @ x, g.ravel()

    return BlackBox(fun, np.zeros(m * m), (-0.04 * (1 + np.sin(9 * X) * np.sin(7 * Y))).ravel())


def inpainting(size: int) -> BlackBox:
    """An image with large holes, under a smoothed total variation."""
    m, _, (X, Y) = _grid(size)
    image = 0.5 + 0.3 * np.sin(6 * X) * np.cos(4 * Y) + 0.2 * (np.hypot(X - 0.5, Y - 0.4) < 0.25)
    known = np.sin(11 * X) * np.sin(9 * Y) < 0.2
    data = known * (image + 0.02 * np.random.default_rng(0).standard_normal((m, m)))

    def fun(x: Vector) -> tuple[float, Vector]:
        u = x.reshape(m, m)
        a, b = np.diff(u, axis=0, append=u[-1:]), np.diff(u, axis=1, append=u[:, -1:])
        length, misfit = np.sqrt(0.03**2 + a * a + b * b), known * (u - data)
        g = 5 * misfit - np.diff(a / length, axis=0, prepend=0) - np.diff(b / length, axis=1, prepend=0)
        return (length - 0.03).sum() + 2.5 * (misfit * misfit).sum(), g.ravel()

    return BlackBox(fun, data.clip(0, 1).ravel(), 0, 1)


def periodic_charges(size: int) -> BlackBox:
    """The Poisson–Boltzmann energy on a torus."""
    m, h, (X, Y) = _grid(size)
    charge = 300 * np.exp(-60 * ((X - 0.3) ** 2 + (Y - 0.2) ** 2)) - 200 * (np.hypot(X - 0.7, Y - 0.6) < 0.15)

    def fun(x: Vector) -> tuple[float, Vector]:
        u = x.reshape(m, m)
        a, b = np.roll(u, 1, 0) - u, np.roll(u, 1, 1) - u
        g = np.roll(a, -1, 0) - a + np.roll(b, -1, 1) - b + h * h * (5 * np.sinh(u) - charge)
        return (a * a + b * b).sum() / 2 + h * h * (5 * np.cosh(u) - charge * u).sum(), g.ravel()

    return BlackBox(fun, np.zeros(m * m), -1.5, 1.5)


def reaction_3d(size: int) -> BlackBox:
    """Diffusion with a cubic reaction in a cube, and a concentration that cannot be negative."""
    m, h, (X, Y, Z) = _grid(size, 3)
    source = 200 * np.sin(5 * X) * np.cos(3 * Y) * Z + 20

    def fun(x: Vector) -> tuple[float, Vector]:
        u = x.reshape(m, m, m)
        (f, g), cube = _dirichlet(u, (0, 1, 2)), u * u * u
        return f + h * h * ((cube / 4 - source) * u).sum(), (g + h * h * (cube - source)).ravel()

    return BlackBox(fun, np.zeros(m**3), 0)


def two_species(size: int) -> BlackBox:
    """Two densities that repel each other, stored one after the other."""
    m, h, (X, Y) = _grid(size // 2)
    supply = 100 * np.array([np.sin(4 * X + Y), np.cos(3 * X * Y) - 0.4])

    def fun(x: Vector) -> tuple[float, Vector]:
        u = x.reshape(2, m, m)
        (f, g), total = _dirichlet(u, (1, 2)), (u * u).sum(0)
        g += h * h * (3 * total * u - supply)
        return f + h * h * (0.75 * (total * total).sum() - (supply * u).sum()), g.ravel()

    return BlackBox(fun, np.zeros(2 * m * m), 0)


def spring_sheet(size: int) -> BlackBox:
    """A braced lattice of springs in a frame, which sags onto a floor. A node's two unknowns are adjacent."""
    m, h, (_, Y) = _grid(size // 2)
    head, tail, every = slice(1, None), slice(-1), slice(None)
    springs = [
        ((head, every), (tail, every), (h, 0)),
        ((every, head), (every, tail), (0, h)),
        ((head, head), (tail, tail), (h, h)),
        ((head, tail), (tail, head), (h, -h)),
    ]

    def fun(x: Vector) -> tuple[float, Vector]:
        u = np.pad(x.view(complex).reshape(m, m), 1)
        f, g = 0.8 * h * h * u.imag.sum(), np.full_like(u, 0.8j * h * h)
        for end, start, rest in springs:
            d = u[end] - u[start] + complex(*rest)
            length = np.abs(d)
            stretch = length - 0.9 * np.hypot(*rest)
            force = stretch / length * d
            f += (stretch * stretch).sum() / 2
            g[end] += force
            g[start] -= force
        return f, g[1:-1, 1:-1].ravel().view(float)

    floor = np.stack([np.full((m, m), -np.inf), -0.015 - 0.02 * Y], axis=-1)
    return BlackBox(fun, np.zeros(2 * m * m), floor.ravel())


def soap_film(size: int) -> BlackBox:
    """A surface of least area over a dome, on random triangles in random order. Its rim is fixed."""
    (m, h, grid), rng = _grid(size), np.random.default_rng(0)
    points = np.column_stack([axis.ravel() for axis in grid])
    is_rim = ((points < 1.5 * h) | (points > 1 - 1.5 * h)).any(axis=1)
    points += 0.3 * h * rng.uniform(-1, 1, points.shape) * ~is_rim[:, None]
    order = rng.permutation(m * m)
    points, is_rim = points[order], is_rim[order]
    corners = Delaunay(points).simplices.T.astype(np.intp)
    opposite = points[np.roll(corners, 1, 0)] - points[np.roll(corners, -1, 0)]
    ex, ey = opposite[..., 0].copy(), opposite[..., 1].copy()
    base = (ex[0] * ey[1] - ey[0] * ex[1]) ** 2

    def fun(x: Vector) -> tuple[float, Vector]:
        u = x[corners]
        a, b = (u * ex).sum(0), (u * ey).sum(0)
        area = np.sqrt(base + a * a + b * b)
        return area.sum() / 2, np.bincount(corners.ravel(), ((a * ex + b * ey) / area).ravel(), m * m) / 2

    dome = 0.2 - 2.5 * ((points - 0.5) ** 2).sum(1)
    return BlackBox(fun, np.zeros(m * m), np.where(is_rim, 0, dome), np.where(is_rim, 0, np.inf))


def graph_labels(size: int) -> BlackBox:
    """A few labels spread over a graph of nearest neighbours, under a robust loss."""
    points = np.random.default_rng(0).random((size, 2))
    i, j = np.repeat(np.arange(size), 5), KDTree(points).query(points, 6)[1][:, 1:].ravel()
    labels = 1.0 * (np.sin(7 * points[:100, 0]) > 2 * points[:100, 1] - 1)

    def fun(x: Vector) -> tuple[float, Vector]:
        d, misfit = x[i] - x[j], x[:100] - labels
        root = np.sqrt(1 + 25 * d * d)
        g = np.bincount(i, d / root, size) - np.bincount(j, d / root, size)
        g[:100] += 10 * misfit
        return (root - 1).sum() / 25 + 5 * misfit @ misfit, g

    return BlackBox(fun, np.full(size, 0.5), 0, 1)


def droplet(size: int) -> BlackBox:
    """A drop on a rough plate, with a penalty on its volume, which makes the Hessian dense."""
    m, h, (X, Y) = _grid(size)

    def fun(x: Vector) -> tuple[float, Vector]:
        (f, g), excess = _dirichlet(x.reshape(m, m), (0, 1)), h * h * x.sum() - 0.1
        f += h * h * np.exp(x).sum() + 500 * excess**2
        return f, g.ravel() + h * h * (np.exp(x) + 1000 * excess)

    return BlackBox(fun, np.zeros(m * m), (0.2 * np.sin(8 * X) * np.sin(6 * Y) - 0.05).ravel())


def minpack2(name: str, size: int) -> BlackBox:
    problem = sb.problems.suite(round(size**0.5))[name]
    return BlackBox(problem.fun_and_grad, problem.x0, problem.lb, problem.ub, problem.hess)


WRITTEN = (glacier, inpainting, periodic_charges, reaction_3d, two_species, spring_sheet, soap_film)
WRITTEN += (graph_labels, droplet)
