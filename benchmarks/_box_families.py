"""Box QPs on which the choice between iterating and factoring matters. Each has about n unknowns."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from benchmarks import families
from sparsebox import QuadraticProblem
from sparsebox._types import Sparse, Vector


def _difference(n: int, order: int) -> Sparse:
    stencil = np.poly(np.ones(order))
    return sp.diags_array(list(stencil), offsets=range(order + 1), shape=(n - order, n), format="csr")


def _dual(D: Sparse, signal: Vector, weight: float) -> QuadraticProblem:
    """That of minimizing ½‖x - signal‖² + weight·‖Dx‖₁."""
    return QuadraticProblem(D @ D.T, -(D @ signal), lb=-weight, ub=weight)


def trend_filter(n: int, order: int = 2) -> QuadraticProblem:
    """The dual of l1 trend filtering of a random walk."""
    return _dual(_difference(n, order), 10 * np.random.default_rng(0).normal(size=n).cumsum(), 500.0)


def quadratic_trend_filter(n: int) -> QuadraticProblem:
    return trend_filter(n, 3)


def steps(n: int) -> QuadraticProblem:
    """The dual of total-variation denoising of a signal with steps."""
    random = np.random.default_rng(0)
    signal = (random.normal(size=n) * (random.random(n) < 0.005)).cumsum() + 0.5 * random.normal(size=n)
    return _dual(_difference(n, 1), signal, 5.0)


def total_variation(n: int) -> QuadraticProblem:
    """The dual of denoising a picture of discs. Its Hessian is singular."""
    side, random = round((n / 2) ** 0.5), np.random.default_rng(0)
    points, line, one = families.nodes((side, side)), _difference(side, 1), sp.eye_array(side)
    picture = sum(((points - random.random((2, 1))) ** 2).sum(axis=0) < 0.04 for _ in range(8))
    D = sp.vstack([sp.kron(line, one), sp.kron(one, line)], format="csr")
    return _dual(D, picture + 0.3 * random.normal(size=side**2), 1.0)


def deconvolution(n: int) -> QuadraticProblem:
    """Non-negative spikes under a Gaussian blur."""
    random, offsets = np.random.default_rng(0), np.arange(-8, 9)
    A = sp.diags_array(list(np.exp(-(offsets**2) / 12)), offsets=offsets, shape=(n, n), format="csr")
    data = A @ (random.random(n) * (random.random(n) < 0.1)) + 0.01 * random.normal(size=n)
    return QuadraticProblem(A.T @ A, -(A.T @ data), lb=0)


def smoothing(n: int) -> QuadraticProblem:
    """A stiff smoothing spline that must stay in a band around its data."""
    D, signal = _difference(n, 2), np.random.default_rng(0).normal(size=n).cumsum()
    return QuadraticProblem(
        1e6 * D.T @ D + 1e-3 * sp.eye_array(n), -1e-3 * signal, lb=signal - 12, ub=signal + 12
    )


def network(n: int) -> QuadraticProblem:
    """Labels that spread over a random graph. Its factor fills in."""
    random = np.random.default_rng(0)
    links = sp.csr_array((np.ones(3 * n), (np.arange(3 * n) // 3, random.integers(n, size=3 * n))), (n, n))
    laplacian = sp.csgraph.laplacian(links + links.T)
    return QuadraticProblem(laplacian + 1e-3 * sp.eye_array(n), random.normal(size=n), lb=0, ub=1)


def grains(n: int) -> QuadraticProblem:
    """The contact forces in a plane heap of grains. Many contacts are closed but bear no load."""
    side = round((n / 2) ** 0.5)
    lattice = np.indices((side, side)).reshape(2, -1).T
    centres = lattice + 0.12 * np.random.default_rng(0).normal(size=lattice.shape)
    pairs = KDTree(centres).query_pairs(1.2, output_type="ndarray")
    identity = sp.eye_array(side * side, format="csr")
    offsets = identity[pairs[:, 1]] - identity[pairs[:, 0]]
    normals = offsets @ centres
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    across, up = (sp.diags_array(normal) @ offsets for normal in normals.T)
    J = sp.block_array(
        [[across, up], [None, identity[::side]]], format="csr"
    )  # the last rows are the floor's
    return QuadraticProblem(
        J @ J.T + 1e-6 * sp.eye_array(J.shape[0]), J @ np.repeat([0, -1.0], side * side), lb=0
    )


def unmixing(n: int) -> QuadraticProblem:
    """Many spectra, each fitted with the same ten overlapping peaks."""
    random, distances = np.random.default_rng(0), np.linspace(0, 1, 60)[:, None] - np.linspace(0, 1, 10)
    peaks = np.exp(-(distances**2) / 0.06)
    spectra = random.normal(size=(n // 10, 10)).clip(0) @ peaks.T + 0.02 * random.normal(size=(n // 10, 60))
    return QuadraticProblem(sp.kron(sp.eye_array(n // 10), peaks.T @ peaks), -(spectra @ peaks).ravel(), lb=0)


FAMILIES = (
    trend_filter,
    quadratic_trend_filter,
    steps,
    total_variation,
    deconvolution,
    smoothing,
    network,
    grains,
    unmixing,
)
