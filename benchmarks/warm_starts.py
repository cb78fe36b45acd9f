"""Warm starts and small calls.

A `Solver` solves a box QP, and then solves it after each of five changes of q. "Scaled" multiplies q by 1.01;
"noisy" changes each entry by a random 1%. Each figure is the time of `update` plus `solve` over that of a
cold `sparsebox.solve` in the same process. It is the median of the five.

The second table compares calls on a dense box QP of ten variables. A time is the least mean of 50 calls.
"""

import itertools
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import sparsebox as sb
from benchmarks.measure import timed
from benchmarks.report import table
from sparsebox._types import Vector


def warm_seconds(problem: Any, factor: Callable[[], Any]) -> Vector:
    solver, q, times = sb.Solver(problem), problem.q, []
    solver.solve()
    for _ in range(5):
        q = q * factor()
        started = time.perf_counter()
        solver.update(q=q)
        result = solver.solve()
        times.append(time.perf_counter() - started)
        if not result.success:
            raise RuntimeError(result.message)
    return np.array(times)


def measured(problem: Any) -> list[object]:
    rng = np.random.default_rng(0)
    cold, _ = timed(lambda: sb.solve(problem))
    scaled = warm_seconds(problem, lambda: 1.01) / cold
    noisy = warm_seconds(problem, lambda: 1 + 0.01 * rng.standard_normal(problem.n)) / cold
    return [problem.name, problem.n, cold, np.median(scaled), np.median(noisy)]


def small_calls() -> dict[str, Callable[[], Any]]:
    rng = np.random.default_rng(0)
    root, q = rng.standard_normal((20, 10)), 5 * rng.standard_normal(10)
    P, linear_terms = root.T @ root, itertools.cycle(q * (1 + 0.01 * rng.standard_normal((50, 10))))
    solver = sb.Solver(P=P, q=q, lb=0, ub=1)
    return {
        "`solve`, nothing changed": solver.solve,
        "`update(q=...)` and `solve`": lambda: (solver.update(q=next(linear_terms)), solver.solve()),
        "`solve_qp`": lambda: sb.solve_qp(P, q, lb=0, ub=1),
    }


def microseconds(call: Callable[[], Any]) -> float:
    return 1e6 / 50 * timed(lambda: [call() for _ in range(50)], repeats=40)[0]


def run(quick: bool) -> str:
    side = 100 if quick else 500
    rows = [measured(make(side)) for make in (sb.problems.torsion, sb.problems.bearing, sb.problems.obstacle)]
    large = table(["problem", "variables", "cold s", "scaled", "noisy"], rows)
    times = {name: microseconds(call) for name, call in small_calls().items()}
    cold = times.pop("`solve_qp`")
    small = table(["call", "time over that of `solve_qp`"], [[name, t / cold] for name, t in times.items()])
    return f"{large}\n\n{small}"
