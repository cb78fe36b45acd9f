"""QPs of about n unknowns on meshes, with a short constraint row at many of their nodes.

Where a change of variables makes the problem a box QP, the family returns that too.
"""

from dataclasses import replace
from functools import reduce

import numpy as np
import scipy.sparse as sp

from benchmarks import families
from sparsebox import QuadraticProblem
from sparsebox._types import Sparse, Vector

Recast = tuple[QuadraticProblem, QuadraticProblem]


def _kron(*factors: Sparse) -> Sparse:
    return sp.csr_array(reduce(lambda a, b: sp.kron(a, b, "csr"), factors))


def _line(nodes: int, length: float = 1) -> list[list[Sparse]]:
    """Entry [a][b] integrates the products of the hat functions' derivatives of orders a and b."""
    h = length / (nodes - 1)
    mean, slope = (
        sp.diags_array(pair, offsets=[0, 1], shape=(nodes - 1, nodes))
        for pair in ([0.5, 0.5], [-1 / h, 1 / h])
    )
    mixed, stiffness = h * mean.T @ slope, h * slope.T @ slope
    return [[h * mean.T @ mean + h * h / 12 * stiffness, mixed], [mixed.T, stiffness]]


def _gradients(lines: list[list[list[Sparse]]], a: int, b: int) -> Sparse:
    return _kron(*(line[axis == a][axis == b] for axis, line in enumerate(lines)))


def laplacian(shape: tuple[int, ...]) -> Sparse:
    """Of multilinear elements on the unit cube, with free sides."""
    lines = [_line(nodes) for nodes in shape]
    return sum(_gradients(lines, a, a) for a in range(len(shape)))


def elasticity(shape: tuple[int, ...], height: float) -> Sparse:
    """At Poisson's ratio 0.3. The first axis is the vertical one."""
    lines, unit = [_line(shape[0], height), *map(_line, shape[1:])], np.eye(len(shape))
    K = sum(
        _kron(
            _gradients(lines, a, b),
            1.5 * np.outer(unit[a], unit[b]) + np.outer(unit[b], unit[a]) + (a == b) * unit,
        )
        for a, b in np.ndindex(unit.shape)
    )
    return (K + K.T) / 2


def _recast(problem: QuadraticProblem, T: Sparse, lb: Vector | None, ub: Vector | None = None) -> Recast:
    P = T.T @ problem.P @ T
    return problem, QuadraticProblem((P + P.T) / 2, problem.q @ T, lb=lb, ub=ub)


def _two_bodies(sides: tuple[int, int], dimension: int) -> tuple[Sparse, Vector, list[Sparse], Vector]:
    """(P, q, traces, gap): the upper block is pressed on the lower. A trace is a face's vertical motion."""
    matrices, loads, traces = [], [], []
    for side, young, sign in zip(sides, (1, 3), (1, -1), strict=True):
        shape = (side // 2 + 1, *[side] * (dimension - 1))
        K, layer = young * elasticity(shape, 0.5), dimension * side ** (dimension - 1)
        free = slice(layer, None) if sign > 0 else slice(-layer)
        moved = np.zeros(K.shape[0])
        moved[-layer::dimension] = -0.01 * (sign < 0)
        matrices.append(K[free, free])
        loads.append((K @ moved)[free])
        unit = sp.eye_array(K.shape[0] - layer, format="csr")
        traces.append(unit[-layer::dimension] if sign > 0 else unit[:layer:dimension])
    points = np.indices([sides[0]] * (dimension - 1)).reshape(dimension - 1, -1) / (sides[0] - 1)
    return (
        sp.csr_array(sp.block_diag(matrices)),
        np.concatenate(loads),
        traces,
        0.05 * ((points - 0.45) ** 2).sum(axis=0),
    )


def _side(n: int, dimension: int) -> int:
    return round((n / dimension) ** (1 / dimension))


def matching_contact(n: int, dimension: int = 3) -> Recast:
    """Two elastic blocks, with a row for each pair of nodes that may touch."""
    P, q, (lower, upper), gap = _two_bodies((_side(n, dimension),) * 2, dimension)
    problem = QuadraticProblem(P, q, sp.hstack([lower, -upper]), row_ub=gap)
    lower, upper = problem.A.maximum(0), (-problem.A).maximum(0)
    ub = np.where(lower.sum(axis=0) > 0, gap @ lower, np.inf)
    return _recast(problem, sp.eye_array(problem.n) + lower.T @ upper, None, ub)


def mortar_contact(n: int, dimension: int = 3) -> QuadraticProblem:
    """The same on meshes that do not match. Each row weighs the gap by a hat function of the finer one."""
    fine, coarse = round(1.1 * _side(n, dimension)), round(0.87 * _side(n, dimension))
    P, q, (lower, upper), gap = _two_bodies((fine, coarse), dimension)
    cuts = np.union1d(np.linspace(0, 1, fine), np.linspace(0, 1, coarse))
    own, other = (
        np.maximum(1 - abs(cuts * (side - 1) - np.arange(side)[:, None]), 0).round(12)
        for side in (fine, coarse)
    )
    widths = np.diff(cuts)
    mass = sp.diags_array(
        [widths / 6, (np.append(widths, 0) + np.append(0, widths)) / 3, widths / 6], offsets=[-1, 0, 1]
    )
    D, M = (
        _kron(*[sp.csr_array((own @ mass @ hats.T).round(14))] * (dimension - 1)) for hats in (own, other)
    )
    return QuadraticProblem(P, q, sp.hstack([D @ lower, -M @ upper]), row_ub=D @ gap)


def tilted_floor(n: int) -> Recast:
    """A block that is pressed into a bowl, with a row along the normal at each node of its base."""
    side = _side(n, 3)
    K, layer = elasticity((side,) * 3, 1), 3 * side * side
    moved = np.zeros(K.shape[0])
    moved[-layer::3] = -0.01
    offsets = np.indices((side, side)).reshape(2, -1).T / (side - 1) - 0.45
    normals, size = np.column_stack([np.ones(side * side), -0.6 * offsets]), K.shape[0] - layer
    A = sp.csr_array((normals.ravel(), np.arange(layer), np.arange(0, layer + 1, 3)), (side * side, size))
    problem = QuadraticProblem(
        K[:size, :size], (K @ moved)[:size], A, row_lb=0.03 * (offsets**2).sum(axis=1) - 0.015
    )
    vertical, lb = sp.eye_array(size, format="csr")[:layer:3], np.full(size, -np.inf)
    lb[:layer:3] = problem.row_lb
    return _recast(problem, sp.eye_array(size) - vertical.T @ (A - vertical), lb)


def _tied(box: QuadraticProblem, interpolation: Sparse) -> Recast:
    """With the rows x = interpolation @ x. The variables whose rows are not trivial follow the others."""
    rows = sp.csr_array(sp.eye_array(box.n) - interpolation)
    follows = abs(rows).sum(axis=1) > 0
    problem = replace(box, A=rows[follows], row_lb=0, row_ub=0)
    return _recast(problem, sp.csr_array(interpolation)[:, ~follows], box.lb[~follows])


def _wrapped(side: int) -> Sparse:
    return sp.eye_array(side, format="csr")[np.arange(side) % (side - 1)]


def periodic_membrane(n: int) -> Recast:
    """On a periodic obstacle, with the opposite sides tied."""
    side = round(n**0.5)
    x, y = 2 * np.pi * (np.indices((side, side)).reshape(2, -1) % (side - 1)) / (side - 1)
    box = QuadraticProblem(
        laplacian((side, side)), np.full(side**2, 2 / side**2), lb=0.03 * np.sin(x) * np.sin(2 * y)
    )
    return _tied(box, _kron(_wrapped(side), _wrapped(side)))


def periodic_solid(n: int) -> Recast:
    """A cube that is clamped above and has a punch below, with the opposite sides tied."""
    side = _side(n, 3)
    layer, lb = 3 * side * side, np.full(3 * side * side * (side - 1), -np.inf)
    lb[:layer:3] = 0.02 - 0.3 * ((np.indices((side, side)).reshape(2, -1) / (side - 1) - 0.5) ** 2).sum(
        axis=0
    )
    box = QuadraticProblem(elasticity((side,) * 3, 1)[:-layer, :-layer], lb=lb)
    return _tied(box, _kron(sp.eye_array(side - 1), _wrapped(side), _wrapped(side), sp.eye_array(3)))


def hanging_nodes(n: int) -> Recast:
    """A membrane in which each second node of each tenth grid line is the mean of its neighbours."""
    side = round(n**0.5) | 1
    box, index = families.membrane((side, side)), np.arange(side * side)
    hangs = (index // side % 10 == 5) & (index % side % 2 == 1)
    mean = sp.diags_array([0.5, 0.5], offsets=[-1, 1], shape=(box.n, box.n))
    box = replace(box, lb=np.where(hangs, -np.inf, box.lb))
    return _tied(box, sp.diags_array(1.0 * ~hangs) + sp.diags_array(1.0 * hangs) @ mean)


def two_membranes(n: int) -> Recast:
    """One is pressed on the other, with a row at every node."""
    box = families.membrane((round((n / 2) ** 0.5),) * 2)
    unit, free = sp.eye_array(box.n), np.full(box.n, -np.inf)
    problem = QuadraticProblem(
        sp.block_diag([box.P, 2 * box.P]), np.append(box.q, -box.q), sp.hstack([unit, -unit]), row_lb=box.lb
    )
    return _recast(problem, _kron(np.array([[1.0, 1], [0, 1]]), unit), np.append(box.lb, free))


def phases(n: int, dimension: int = 2, count: int = 4, width: float = 3) -> QuadraticProblem:
    """An Allen–Cahn step with a simplex at each node. The interfaces are about `width` cells wide."""
    shape = (round((n / count) ** (1 / dimension)),) * dimension
    points, seeds = families.nodes(shape), np.random.default_rng(0).random((20, dimension, 1))
    earlier = np.eye(count)[((points - seeds) ** 2).sum(axis=1).argmin(axis=0) % count]
    L = sum(D.T @ D for D in families.differences(shape))
    P = _kron(
        width**2 / 4 * (L - sp.diags_array(L.sum(axis=1))) + sp.eye_array(len(earlier)), sp.eye_array(count)
    )
    return QuadraticProblem(
        P, -2 * earlier.ravel(), _kron(sp.eye_array(len(earlier)), np.ones((1, count))), 1, 1, lb=0
    )


def control(n: int, dimension: int = 3, convection: float = 0) -> QuadraticProblem:
    """Bounded sources that bring the solution of a Poisson equation near a target, with consistent masses."""
    side = round((n / 2) ** (1 / dimension))
    lines = [[[part.tocsr()[1:-1, 1:-1] for part in row] for row in _line(side + 2)]] * dimension
    M, K = _gradients(lines, -1, -1), sum(_gradients(lines, a, a) for a in range(dimension))
    K = K + convection * _gradients(lines, -1, 0)
    target = np.prod(
        np.sin(np.pi * np.arange(1, dimension + 1)[:, None] * families.nodes((side,) * dimension)), axis=0
    )
    ub = np.repeat([np.inf, 50], len(target))
    P, q = sp.block_diag([M, 1e-5 * M]), np.append(-M @ target, 0 * target)
    return QuadraticProblem(P, q, sp.hstack([K, -M]), 0, 0, -ub, ub)
