"""Sequences of problems that differ a little, from control, finance, biology and decomposition."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

import sparsebox as sb
from benchmarks import _lp_models
from sparsebox._types import Sparse


class Sequence:
    """Records the calls to a `Solver`, with the problem after each. `last` is the latest result."""

    def __init__(self, name: str, first: sb.QuadraticProblem) -> None:
        self.name, self.problems, self.solver = name, [first], sb.Solver(first)
        self.changes: list[tuple[str, dict[str, Any]]] = []
        self.last = self.solver.solve()

    def call(self, name: str, **arguments: Any) -> None:
        getattr(self.solver, name)(**arguments)
        self.changes.append((name, arguments))
        self.problems.append(self.solver._problem)
        self.last = self.solver.solve()


def control(states: int, horizon: int, steps: int, varies: bool = False) -> Sequence:
    """Closed-loop MPC of a disturbed, lightly damped system with limits on its inputs and states."""
    rng, inputs, size = np.random.default_rng(0), states // 3, states * horizon
    spin, B = rng.normal(size=(states, states)) / np.sqrt(states), rng.normal(size=(states, inputs)) / 4
    F = 0.99 * scipy.linalg.expm(0.3 * (spin - spin.T))

    def rows(gain: float) -> Sparse:
        moves = sp.eye_array(size) - sp.kron(sp.eye_array(horizon, k=-1), F, "csr")
        return sp.csr_array(sp.hstack([moves, sp.kron(sp.eye_array(horizon), -gain * B, "csr")]))

    x, ub = rng.uniform(-1, 1, states), np.repeat([3, 0.4], [size, inputs * horizon])
    weights, b = np.repeat([1, 0.1], [size, inputs * horizon]), np.pad(F @ x, (0, size - states))
    name = f"MPC, horizon {horizon}" + (", new A and P" if varies else "")
    sequence = Sequence(name, sb.QuadraticProblem(sp.diags_array(weights), None, rows(1), b, b, -ub, ub))
    for step in range(steps):
        x = sequence.last.x[:states] + rng.uniform(-0.2, 0.2, states)
        b, gain = np.pad(F @ x, (0, size - states)), 1 + 0.2 * np.sin(step / 10)
        matrices = {"A": rows(gain), "P": sp.csr_array(sp.diags_array(weights**gain))} if varies else {}
        sequence.call("update", row_lb=b, row_ub=b, **matrices)
    return sequence


def rebalancing(assets: int, steps: int) -> Sequence:
    """A long-only portfolio with a factor model, whose forecasts drift."""
    rng, factors = np.random.default_rng(0), 20
    loadings = rng.normal(size=(factors, assets)) * (rng.random((factors, assets)) < 0.5)
    A = sp.bmat([[loadings, -sp.eye_array(factors)], [np.ones((1, assets)), None]])
    P, b = sp.diags_array(np.append(rng.uniform(1, 9, assets), np.ones(factors))), np.eye(factors + 1)[-1]
    lb, ub = np.repeat([[0, -np.inf], [20 / assets, np.inf]], [assets, factors], axis=1)
    q = np.pad(0.1 * rng.normal(size=assets), (0, factors))
    sequence = Sequence("portfolio, new forecasts", sb.QuadraticProblem(P, q, A, b, b, lb, ub))
    for _ in range(steps):
        q = 0.95 * q + np.pad(0.03 * rng.normal(size=assets), (0, factors))
        sequence.call("update", q=q)
    return sequence


def margin_path(samples: int, steps: int) -> Sequence:
    """A linear support vector machine in its primal form, for a rising penalty on the hinge loss."""
    rng, features = np.random.default_rng(0), 30
    X = rng.normal(size=(samples, features)) * (rng.random((samples, features)) < 0.3)
    labels = np.sign(X @ rng.normal(size=features) + rng.normal(size=samples))
    A, is_slack = (
        sp.hstack([sp.csr_array(labels[:, None] * X), sp.eye_array(samples)]),
        np.arange(features + samples) >= features,
    )
    first = sb.QuadraticProblem(
        sp.diags_array(1.0 - is_slack), 0.01 * is_slack, A, 1, None, np.where(is_slack, 0, -np.inf)
    )
    sequence = Sequence("SVM, rising penalty", first)
    for penalty in np.geomspace(0.011, 1, steps):
        sequence.call("update", q=penalty * is_slack)
    return sequence


def variability(steps: int) -> Sequence:
    """The greatest value of one variable after another, as in flux variability analysis."""
    problem = _lp_models.multicommodity(100, 5)
    cost = sb.solve(problem).fun
    rows = (
        sp.vstack([problem.A, sp.csr_array(problem.q[None])]),
        np.append(problem.row_lb, -np.inf),
        np.append(problem.row_ub, 1.1 * cost),
    )
    sequence = Sequence(
        "variability of flows", sb.QuadraticProblem(None, problem.q, *rows, problem.lb, problem.ub)
    )
    for j in np.linspace(0, problem.n - 1, steps).astype(int):
        sequence.call("update", q=-np.eye(1, problem.n, j)[0])
    return sequence


def scenarios(steps: int, changed: str) -> Sequence:
    """The dispatch of a power system under other costs or other demands."""
    rng, problem = np.random.default_rng(0), _lp_models.energy_system(5, 24)
    sequence = Sequence(f"dispatch, new {changed}", problem)
    for _ in range(steps):
        if changed == "costs":
            sequence.call("update", q=problem.q * rng.uniform(0.95, 1.05, problem.n))
        else:
            factors = rng.uniform(0.95, 1.05, problem.m)
            sequence.call("update", row_lb=problem.row_lb * factors, row_ub=problem.row_ub * factors)
    return sequence


def column_generation(tasks: int, steps: int) -> Sequence:
    """Cover tasks by duties. Each step adds the five best of a large pool."""
    rng, size = np.random.default_rng(0), 100 * tasks
    pool = sp.csc_array((np.ones(6 * size), (rng.integers(tasks, size=6 * size), np.arange(6 * size) // 6)))
    costs = rng.uniform(1, 2, size)
    sequence = Sequence(
        "column generation", sb.QuadraticProblem(None, np.ones(tasks), sp.eye_array(tasks), 1, lb=0)
    )
    for _ in range(steps):
        best = np.argsort(reduced := costs + sequence.last.y @ pool)[:5]
        if reduced[best[0]] < -1e-7:
            sequence.call("add_variables", q=costs[best], A=pool[:, best], lb=0)
    return sequence


def cutting_planes(n: int, steps: int) -> Sequence:
    """Kelley's method on a sum of convex functions, each of a few variables, with a cut for each."""
    rng, terms = np.random.default_rng(0), n // 2
    M, centres = (
        rng.normal(size=(terms, 3, n)) * (rng.random((terms, 1, n)) < 8 / n),
        rng.normal(size=(terms, 3)),
    )
    lb, ub = np.repeat([[-1, 0], [1, np.inf]], [n, terms], axis=1)
    first = sb.QuadraticProblem(None, np.append(rng.normal(size=n), np.ones(terms)), lb=lb, ub=ub)
    sequence = Sequence("cutting planes", first)
    for _ in range(steps):
        x, estimates = np.split(sequence.last.x, [n])
        residuals = M @ x - centres
        values, slopes = (residuals**2).sum(axis=1), 2 * np.einsum("tk,tkn->tn", residuals, M)
        worst = np.argsort(estimates - values)[:10]
        cuts = sp.csr_array(np.c_[-slopes, np.eye(terms)][worst])
        sequence.call("add_constraints", A=cuts, row_lb=(values - slopes @ x)[worst])
    return sequence


def all_sequences(share: float) -> Iterator[Sequence]:
    """With this share of their steps."""
    few, many = int(40 * share), int(200 * share)
    yield control(6, 20, many)
    yield control(12, 100, many)
    yield control(6, 40, many, varies=True)
    yield rebalancing(1000, few)
    yield margin_path(1000, few)
    yield variability(many)
    yield scenarios(few, "costs")
    yield scenarios(few, "demands")
    yield column_generation(150, many)
    yield cutting_planes(100, 2 * few)


def small_lps(n: int) -> dict[str, sb.QuadraticProblem]:
    rng, m = np.random.default_rng(n), n // 2
    A = sp.csr_array(rng.normal(size=(m, n)) * (rng.random((m, n)) < 6 / n))
    b, q = A @ rng.random(n), rng.random(n)
    inequalities = sb.QuadraticProblem(None, -q, A, None, b, 0, 5)
    contradiction = sp.vstack([A, sp.csr_array(-rng.random((1, m)) @ A)])
    return {
        "inequalities": inequalities,
        "equalities": sb.QuadraticProblem(None, q + rng.normal(size=m) @ A, A, b, b, 0),
        "infeasible": sb.QuadraticProblem(None, q, contradiction, None, np.append(b, -abs(b).sum() - 1), 0),
        "unbounded": replace(inequalities, ub=None, lb=None),
    }


def small_qps(n: int) -> dict[str, sb.QuadraticProblem]:
    """Sparse and easy, so that a solver's overhead shows."""
    rng, m = np.random.default_rng(n), n // 2
    A = sp.csr_array(sp.diags_array(list(rng.normal(size=(3, m))), offsets=[0, 1, m], shape=(m, n)))
    P = sp.diags_array([-1.0, 2.5, -1], offsets=[-1, 0, 1], shape=(n, n))
    b, q = A @ rng.random(n), rng.normal(size=n)
    contradiction = sp.vstack([A, -A[[0]] - A[[1]]])
    return {
        "equalities": sb.QuadraticProblem(P, q, A, b, b),
        "equalities and bounds": sb.QuadraticProblem(P, q, A, b, b, 0, 1),
        "inequalities": sb.QuadraticProblem(P, q, A, None, b, 0, 1),
        "simplex": sb.QuadraticProblem(P, q, np.ones((1, n)), 1, 1, 0),
        "conflicting rows": sb.QuadraticProblem(P, q, contradiction, None, np.append(b, -b[0] - b[1] - 1)),
        "rows against bounds": sb.QuadraticProblem(P, q, A, b + 9, b + 9, 0, 1),
    }
