"""Seeded LPs of the kinds that planners write: flows, transport, production and energy systems.

Each has a `stress` of 1 by default. It multiplies the demands, so a large one makes the model infeasible.
"""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.spatial import KDTree

from sparsebox import QuadraticProblem
from sparsebox._types import Sparse

Nodes = NDArray[np.intp]


def incidence(tails: Nodes, heads: Nodes, nodes: int) -> Sparse:
    """Row i is the flow into node i less the flow out of it."""
    arcs = np.arange(len(tails))
    entries = np.repeat([1.0, -1.0], len(arcs)), (np.concatenate([heads, tails]), np.tile(arcs, 2))
    return sp.csr_array(entries, (nodes, len(arcs)))


def nearby_pairs(points: NDArray[np.float64], neighbours: int) -> tuple[Nodes, Nodes]:
    """Each point with its nearest neighbours, and a path from west to east that connects them all."""
    near, path = KDTree(points).query(points, neighbours + 1)[1][:, 1:], np.argsort(points[:, 0])
    tails = np.concatenate([np.arange(len(points)).repeat(neighbours), path[:-1]])
    pairs = np.unique(np.sort([tails, np.concatenate([near.ravel(), path[1:]])], axis=0), axis=1)
    return pairs[0], pairs[1]


def random_flow(nodes: int, seed: int = 0, stress: float = 1) -> QuadraticProblem:
    """Minimum-cost flow on a random graph with five arcs a node. Any Cholesky factor of it fills in."""
    random = np.random.default_rng(seed)
    tails = np.arange(nodes).repeat(5)
    A = incidence(tails, (tails + random.integers(1, nodes, len(tails))) % nodes, nodes)
    capacity = random.integers(5, 50, len(tails))
    demand = stress * (A @ (random.integers(0, capacity) * (random.random(len(tails)) < 0.3)))
    return QuadraticProblem(None, random.integers(1, 100, len(tails)), A, demand, demand, 0, capacity)


def grid_flow(side: int, seed: int = 0, stress: float = 1) -> QuadraticProblem:
    """Minimum-cost flow from the west of a square grid to its east, with few different costs."""
    random, node = np.random.default_rng(seed), np.arange(side**2).reshape(side, side)
    one = np.concatenate([node[:, :-1].ravel(), node[:-1].ravel()])
    other = np.concatenate([node[:, 1:].ravel(), node[1:].ravel()])
    A = incidence(np.concatenate([one, other]), np.concatenate([other, one]), side**2)
    demand, (costs, capacity) = np.zeros(side**2), random.integers([[1], [4]], [[10], [12]], (2, A.shape[1]))
    demand[node[:, 0]], demand[node[:, -1]] = -4 * stress, 4 * stress
    return QuadraticProblem(None, costs, A, demand, demand, 0, capacity)


def transport(sources: int, sinks: int, seed: int = 0, stress: float = 1) -> QuadraticProblem:
    """Every source may serve every sink, at the cost of their distance."""
    random = np.random.default_rng(seed)
    costs = np.linalg.norm(random.random((sources, 1, 2)) - random.random((sinks, 2)), axis=2)
    supply, demand = random.integers(10, 100, sources), random.integers(10, 100, sinks)
    shipped, received = sp.kron(sp.eye(sources), np.ones(sinks)), sp.kron(np.ones(sources), sp.eye(sinks))
    row_lb = np.concatenate([np.full(sources, -np.inf), stress * demand])
    row_ub = np.concatenate([np.ceil(1.05 * supply * demand.sum() / supply.sum()), np.full(sinks, np.inf)])
    return QuadraticProblem(None, costs.ravel(), sp.vstack([shipped, received]), row_lb, row_ub, lb=0)


def multicommodity(nodes: int, goods: int, seed: int = 0, stress: float = 1) -> QuadraticProblem:
    """Goods share the capacities of a road network. Each goes from its own depot to every other node."""
    random = np.random.default_rng(seed)
    points = random.random((nodes, 2))
    one, other = nearby_pairs(points, 3)
    tails, heads = np.concatenate([one, other]), np.concatenate([other, one])
    demand = random.integers(0, 4, (goods, nodes)) * stress
    demand[np.arange(goods), random.choice(nodes, goods, replace=False)] -= demand.sum(axis=1)
    balance = sp.kron(sp.eye(goods), incidence(tails, heads, nodes))
    A = sp.vstack([balance, sp.kron(np.ones(goods), sp.eye(len(tails)))])
    lengths = np.linalg.norm(points[tails] - points[heads], axis=1)
    costs = lengths * random.uniform(1, 1.5, (goods, len(tails)))
    row_lb = np.concatenate([demand.ravel(), np.full(len(tails), -np.inf)])
    row_ub = np.concatenate([demand.ravel(), nodes * random.uniform(0.7, 1.2, len(tails))])
    return QuadraticProblem(None, costs.ravel(), A, row_lb, row_ub, lb=0)


def energy_system(buses: int, hours: int, seed: int = 0, stress: float = 1) -> QuadraticProblem:
    """Build and run wind, solar and gas plants, batteries and lines, under a cap on emissions.

    Each capacity limits its plant in every hour, and so is a dense column; the cap is a dense row.
    """
    random, hour = np.random.default_rng(seed), np.arange(hours)
    links = incidence(*nearby_pairs(random.random((buses, 2)), 2), buses)
    lines, size = links.shape[1], buses * hours
    load = random.uniform(50, 150, (buses, 1)) * (1 + 0.3 * np.sin((hour - 9) * np.pi / 12))
    sun = np.maximum(np.sin((hour - 6) * np.pi / 12), 0).round(6) * random.uniform(0.3, 1, (buses, hours))
    weather = np.sin(hour / random.uniform(5, 30, (buses, 1)) + random.uniform(0, 6, (buses, 1)))
    wind = np.clip(0.35 + 0.3 * weather + 0.1 * random.standard_normal((buses, hours)), 0, 1)

    def available(share: NDArray[np.float64]) -> Sparse:
        return -sp.diags(share.ravel()) @ sp.kron(sp.eye(len(share)), np.ones((hours, 1)))

    one, flows, always = sp.eye(size), sp.eye(lines * hours), available(np.ones((buses, hours)))
    change = sp.kron(sp.eye(buses), sp.eye(hours) - sp.eye(hours, k=-1) - sp.eye(hours, k=hours - 1))
    line = available(np.ones((lines, hours)))
    # Each hour: wind, solar, gas, charging, discharging, stored energy and flows. Then the five capacities.
    rows = [
        {0: one, 1: one, 2: one, 3: -one, 4: one, 6: sp.kron(links, sp.eye(hours))},
        {3: -0.95 * one, 4: one / 0.95, 5: change},
        {0: one, 7: available(wind)},
        {1: one, 8: available(sun)},
        {2: one, 9: always},
        {3: one, 10: always},
        {4: one, 10: always},
        {5: one, 10: 4 * always},
        {6: flows, 11: line},
        {6: -flows, 11: line},
        {2: sp.csr_array(np.full((1, size), 0.4))},
    ]
    A = sp.bmat([[row.get(block) for block in range(12)] for row in rows], format="csr")
    A.eliminate_zeros()
    widths = [size] * 6 + [lines * hours] + [buses] * 4 + [lines]
    costs = np.repeat([0.1, 0.05, 60, 0.01, 0.02, 0, 0, *(hours * np.array([13, 6, 5, 9, 2]))], widths)
    costs *= random.uniform(0.9, 1.1, len(costs))
    row_ub = np.concatenate([stress * load.ravel(), np.zeros(A.shape[0] - size - 1), [0.04 * load.sum()]])
    row_lb = np.where(np.arange(len(row_ub)) < 2 * size, row_ub, -np.inf)
    lb = np.repeat([0] * 6 + [-np.inf] + [0] * 5, widths)
    ub = np.repeat([np.inf] * 7 + [400, 600, np.inf, np.inf, np.inf], widths)
    return QuadraticProblem(None, costs, A, row_lb, row_ub, lb, ub)


def production(products: int, periods: int, seed: int = 0, stress: float = 1) -> QuadraticProblem:
    """Make and store products that are parts of one another, on machines with limited hours."""
    random, size, machines = np.random.default_rng(seed), products * periods, max(products // 10, 1)
    whole = np.arange(products // 2).repeat(2)
    parts = sp.csr_array(
        (np.full(len(whole), 0.5), (random.integers(whole + 1, products), whole)), (products, products)
    )
    use = sp.csr_array(
        (random.uniform(0.5, 2, products), (np.arange(products) % machines, np.arange(products)))
    )
    demand = random.integers(0, 20, (periods, products)) * np.linspace(0.5, 1.5, periods)[:, None]
    made = np.linalg.solve(np.eye(products) - parts.toarray(), demand.mean(axis=0))
    stock = sp.kron(sp.eye(periods, k=-1) - sp.eye(periods), sp.eye(products))
    A = sp.bmat(
        [[sp.kron(sp.eye(periods), sp.eye(products) - parts), stock], [sp.kron(sp.eye(periods), use), None]]
    )
    costs = np.concatenate([random.uniform(5, 10, size), random.uniform(0.05, 0.5, size)])
    row_lb = np.concatenate([stress * demand.ravel(), np.full(machines * periods, -np.inf)])
    row_ub = np.concatenate([stress * demand.ravel(), np.tile(1.2 * (use @ made), periods)])
    return QuadraticProblem(None, costs, A, row_lb, row_ub, lb=0)
