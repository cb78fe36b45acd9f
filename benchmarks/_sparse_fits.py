"""Large nonlinear fits with bounds and sparse Jacobians. Each takes about the number of its unknowns."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsebox._types import Sparse, Vector


class SparseFit(NamedTuple):
    fun: Callable[[Vector], Vector]
    jac: Callable[[Vector], Sparse]
    x0: Vector
    bounds: Any


def _rows_of(values: list[Any], columns: Vector, n: int) -> Sparse:
    """A matrix with as many entries in each row, whose columns rise."""
    data = np.stack(np.broadcast_arrays(*values), axis=-1).ravel()
    return sp.csr_array((data, columns.ravel(), np.arange(0, data.size + 1, len(values))), (len(columns), n))


def spectra(size: int) -> SparseFit:
    """Each spectrum has a height, a centre and a baseline, and all share a width and a slope."""
    rng, count, t = np.random.default_rng(0), size // 3, np.linspace(-3, 3, 16)
    own = 3 * np.arange(count).repeat(len(t))[:, None] + np.arange(3)
    columns = np.hstack([own, np.full((len(own), 2), 3 * count) + np.arange(2)])

    def parts(x: Vector) -> tuple[Vector, ...]:
        height, centre, base = x[:-2].reshape(-1, 3).T[:, :, None]
        s = (t - centre) / x[-2]
        return height, base, s, np.exp(-0.5 * s * s)

    def model(x: Vector) -> Vector:
        height, base, _, peak = parts(x)
        return (height * peak + base + x[-1] * t).ravel()

    def jac(x: Vector) -> Sparse:
        height, _, s, peak = parts(x)
        slope = height * peak * s / x[-2]
        return _rows_of([peak, slope, 1.0, slope * s, t], columns, len(x))

    truth = np.append(rng.uniform([20, -1, -2], [100, 1, 4], (count, 3)).clip([0, -1, 0]), [0.8, 0.3])
    data = model(truth) + rng.standard_normal(count * len(t))
    x0, lb, ub = (
        np.append(np.tile(each, count), shared)
        for each, shared in (([40, 0, 1], [1, 0]), ([0, -2, 0], [0.1, -9]), ([np.inf, 2, np.inf], [3, 9]))
    )
    return SparseFit(lambda x: model(x) - data, jac, x0.astype(float), (lb, ub))


def bundle(size: int) -> SparseFit:
    """Cameras along a path see points. Each camera has a position, a turn and a focal length."""
    rng, points, views = np.random.default_rng(0), size // 3, 5
    cameras = max(points // 200, 2 * views)
    first = rng.integers(cameras - 2 * views + 1, size=points)
    camera = (first[:, None] + rng.random((points, 2 * views)).argsort()[:, :views]).ravel()
    point = np.arange(points).repeat(views)
    columns = np.hstack([5 * camera[:, None] + np.arange(5), 5 * cameras + 3 * point[:, None] + np.arange(3)])

    def parts(x: Vector) -> tuple[Vector, ...]:
        a, b, c, turn, focus, p, q, r = x[columns].T
        cos, sin, dx, dz = np.cos(turn), np.sin(turn), p - a, r - c
        depth = sin * dx + cos * dz
        return (cos * dx - sin * dz) / depth, (q - b) / depth, depth, cos, sin, focus

    def model(x: Vector) -> Vector:
        u, v, *_, focus = parts(x)
        return np.concatenate([focus * u, focus * v])

    def jac(x: Vector) -> Sparse:
        u, v, depth, cos, sin, focus = parts(x)
        k, w = focus / depth, np.concatenate([u, v])
        along = [k * (cos - u * sin), -k * v * sin], [0 * k, k], [-k * (sin + u * cos), -k * v * cos]
        by_point = [np.concatenate(pair) for pair in along]
        by_turn = np.concatenate([-focus * (1 + u * u), -focus * u * v])
        return _rows_of([*(-d for d in by_point), by_turn, w, *by_point], np.vstack([columns] * 2), len(x))

    poses = rng.normal([0, 0, 0, 0, 500], [0.1, 0.5, 0.5, 0.15, 10], (cameras, 5))
    poses[:, 0] += np.arange(cameras)
    scene = rng.uniform([0, -4, 6], [2 * views, 4, 16], (points, 3))
    scene[:, 0] += first
    truth = np.append(poses, scene)
    data = model(truth) + 0.5 * rng.standard_normal(2 * len(point))
    lb, ub = (
        np.append(np.tile(pose, cameras), np.tile(place, points))
        for pose, place in (
            ([-np.inf] * 4 + [485], [-np.inf, -np.inf, 5]),
            ([np.inf] * 4 + [515], [np.inf, np.inf, 16]),
        )
    )
    errors = np.append(np.tile([0.1, 0.1, 0.1, 0.02, 10], cameras), np.full(3 * points, 0.3))
    x0 = np.clip(truth + errors * rng.standard_normal(len(truth)), lb, ub)
    x0[:5] = lb[:5] = truth[:5]  # the first camera all but fixes the frame
    ub[:5] = np.nextafter(lb[:5], np.inf) + 1e-9  # SciPy refuses equal bounds
    return SparseFit(lambda x: model(x) - data, jac, x0, (lb, ub))


def _differences(side: int) -> Sparse:
    """Between the neighbours on a square grid."""
    line, eye = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side)), sp.eye_array(side)
    return sp.csr_array(sp.vstack([sp.kron(line, eye), sp.kron(eye, line)]))


def reaction(size: int) -> SparseFit:
    """The equation −Δu + k·u³ = source on a square, for a concentration between 0 and 1."""
    side = round(size**0.5)
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    L, area = sp.csr_array(sp.kronsum(line, line)), (side + 1) ** -2
    s, t = np.meshgrid(*[np.linspace(0, 1, side + 2)[1:-1]] * 2)
    source = 150 * np.exp(-20 * ((s - 0.4) ** 2 + (t - 0.6) ** 2)).ravel()
    return SparseFit(
        lambda u: L @ u + area * (100 * u**3 - source),
        lambda u: L + sp.diags_array(area * 300 * u * u),
        np.full(side * side, 0.1),
        (0, 1),
    )


def attenuation(size: int) -> SparseFit:
    """A smooth image u ≥ 0, from noisy values of exp(−u) at a twentieth of its pixels."""
    rng, side = np.random.default_rng(0), round(size**0.5)
    s, t = np.meshgrid(*[np.linspace(0, 6, side)] * 2)
    truth, D = np.maximum(2 * np.sin(s) * np.cos(t) + 0.5, 0).ravel(), 0.3 * _differences(side)
    seen = np.flatnonzero(rng.random(len(truth)) < 0.05)
    data = np.exp(-truth[seen]) + 0.02 * rng.standard_normal(len(seen))
    return SparseFit(
        lambda u: np.append(np.exp(-u[seen]) - data, D @ u),
        lambda u: sp.vstack([_rows_of([-np.exp(-u[seen])], seen[:, None], len(u)), D], format="csr"),
        np.ones(len(truth)),
        (0, np.inf),
    )


FAMILIES = {"global fit": spectra, "bundle adjustment": bundle, "equation": reaction, "image": attenuation}
