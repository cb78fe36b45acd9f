"""Smooth problems whose Hessian is written out. Each builder takes the approximate number of unknowns."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from benchmarks._black_boxes import BlackBox
from sparsebox._types import Sparse, Vector


def _differences(pairs: np.ndarray, n: int) -> Sparse:
    """A row for each pair of nodes, which subtracts the first from the second."""
    rows = np.repeat(np.arange(len(pairs)), 2)
    return sp.csr_array((np.tile([-1.0, 1], len(pairs)), (rows, pairs.ravel())), (len(pairs), n))


def denoising(size: int, smoothing: float = 3e-3) -> BlackBox:
    """An image under a barely smoothed total variation, which a quadratic model fits poorly."""
    m = round(size**0.5)
    pixels = np.indices((m, m)).reshape(2, -1).T
    D = _differences(KDTree(pixels).query_pairs(1, output_type="ndarray"), m * m)
    image = np.hypot(*(pixels / m - 0.4).T) < 0.3
    noisy = image + 0.2 * np.random.default_rng(0).standard_normal(m * m)

    def fun(x: Vector) -> tuple[float, Vector]:
        steps, misfit = D @ x, x - noisy
        lengths = np.sqrt(steps * steps + smoothing**2)
        return misfit @ misfit / 2 + 0.2 * lengths.sum(), misfit + 0.2 * ((steps / lengths) @ D)

    def hess(x: Vector) -> Sparse:
        weights = 0.2 * smoothing**2 / ((D @ x) ** 2 + smoothing**2) ** 1.5
        return sp.eye_array(m * m) + D.T @ sp.diags_array(weights) @ D

    return BlackBox(fun, noisy.clip(0, 1), 0, 1, hess)


def random_graph(size: int) -> BlackBox:
    """Diffusion with a cubic reaction on a graph of small diameter, in unequal units."""
    rng = np.random.default_rng(0)
    D, load = _differences(rng.integers(0, size, (4 * size, 2)), size), rng.standard_normal(size)
    units = sp.diags_array(10 ** rng.uniform(-1, 1, size))
    L = sp.csr_array(units @ (D.T @ D + 1e-3 * sp.eye_array(size)) @ units)

    def fun(x: Vector) -> tuple[float, Vector]:
        flow, cube = L @ x, x * x * x / 100
        return (flow / 2 + cube / 4 - load) @ x, flow + cube - load

    return BlackBox(fun, np.zeros(size), 0, hess=lambda x: L + sp.diags_array(0.03 * x * x))


def regression(size: int, spread: float = 3) -> BlackBox:
    """A dense Poisson regression, whose singular values have about this spread."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((15 * size // 4, size)) * np.geomspace(1, 1 / spread, size)
    X = X @ np.linalg.qr(rng.standard_normal((size, size)))[0]
    counts = rng.poisson(np.exp(X @ rng.standard_normal(size) / size**0.5))

    def fun(w: Vector) -> tuple[float, Vector]:
        scores = X @ w
        return (np.exp(scores) - counts * scores).sum(), X.T @ (np.exp(scores) - counts)

    return BlackBox(fun, np.zeros(size), hess=lambda w: (X.T * np.exp(X @ w)) @ X)


def truss(shape: tuple[int, int, int], in_blocks: bool = False) -> tuple[BlackBox, Vector]:
    """A beam of bars that stiffen as they stretch, held at one end, and its rigid-body modes."""
    nodes, held = np.indices(shape).reshape(3, -1).T.astype(float), shape[1] * shape[2]
    ends = _differences(KDTree(nodes).query_pairs(1, np.inf, output_type="ndarray"), len(nodes))
    B = sp.hstack([sp.diags_array(ends @ axis) @ ends[:, held:] for axis in nodes.T], format="csr")
    component, node = np.divmod(np.arange(B.shape[1]), len(nodes) - held)
    order = np.arange(len(node)) if in_blocks else np.lexsort((component, node))
    B, component, place = B[:, order], component[order], nodes[held:][node[order]]
    weight = 1e-5 * (component == 2)
    rotations = [np.cross(axis, place)[np.arange(len(place)), component] for axis in np.eye(3)]

    def fun(u: Vector) -> tuple[float, Vector]:
        strain = B @ u
        return (np.cosh(30 * strain) - 1).sum() / 900 + weight @ u, B.T @ np.sinh(30 * strain) / 30 + weight

    def hess(u: Vector) -> Sparse:
        return B.T @ sp.diags_array(np.cosh(30 * (B @ u))) @ B

    box = BlackBox(fun, 0 * weight, np.where(component == 2, -2, -np.inf), hess=hess)
    return box, np.column_stack([np.eye(3)[component], *rotations])


def block(size: int) -> BlackBox:
    side = round((size / 3) ** (1 / 3))
    return truss((side, side, side))[0]


def slender_beam(size: int) -> BlackBox:
    side = round((size / 36) ** (1 / 3))
    return truss((12 * side, side, side))[0]
