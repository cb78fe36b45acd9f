"""Thousands of short constraint rows.

The first table has problems that a change of variables turns into box QPs. sparsebox gets the rows, and its
floor is its own solve of that box QP. The target is at most twice the floor.

The second has a simplex at each node. The floor is the box QP that remains when the optimal multipliers are
folded into q, and the target is at most six times that. In both tables the optima agree to 1e-8.

The third has mortar contact between elastic blocks whose meshes do not match, and the control of a Poisson
equation in three dimensions. The targets are a fifth of the interior-point method's time at 100,000 unknowns,
and a time for each unknown that hardly grows. Where that method finishes, the optima agree to 1e-8.

Each solve runs in a fresh process, with default options, and gets the least time of up to three runs.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import sparsebox as sb
from benchmarks import _row_models as models
from benchmarks._collection import is_feasible
from benchmarks.measure import fresh, note, timed
from benchmarks.peers import ACCURACY
from benchmarks.report import table
from sparsebox import QuadraticProblem, Result

SPEEDUP = 6  # the interior-point method is stopped after this many times the default's time


def solved(problem: QuadraticProblem) -> tuple[float, Result]:
    seconds, result = timed(partial(sb.solve, problem))
    if not (result.success and is_feasible(problem, result.x)):
        raise RuntimeError(f"{problem} was not solved: {result.message}")
    return seconds, result


def check(value: float, other: float) -> None:
    if abs(value - other) > ACCURACY * abs(other):
        raise RuntimeError(f"the objectives {value} and {other} differ")


def beside_floor(make: Callable[[int], Any], n: int) -> list[object]:
    problem, box = made if isinstance(made := make(n), tuple) else (made, None)
    seconds, result = solved(problem)
    if box is None:
        q, constant = problem.q + result.y @ problem.A, -result.y @ problem.row_ub
        box = QuadraticProblem(problem.P, q, lb=problem.lb, constant=constant)
    floor, other = solved(box)
    check(result.fun, other.fun)
    return [result.method, problem.n, problem.m, seconds, floor, seconds / floor]


def beside_interior(make: Callable[[int], QuadraticProblem], n: int, is_compared: bool) -> list[object]:
    problem = make(n)
    seconds, result = solved(problem)
    row = [result.method, problem.n, problem.m, result.nit, seconds, 1e6 * seconds / problem.n]
    if not is_compared:
        return [*row, None, None]
    other = sb.solve(problem, method="interior", time_limit=max(SPEEDUP * seconds, 15))
    if not other.success:
        return [*row, f"over {other.seconds:.0f}", f"over {other.seconds / seconds:.1f}"]
    check(result.fun, other.fun)
    return [*row, other.seconds, other.seconds / seconds]


def rows_of(measure: Callable[..., list[object]], cases: list[tuple[Any, ...]]) -> list[list[object]]:
    rows = []
    for name, *arguments in cases:
        note(f"{name}, {arguments[1]}")
        rows.append([name, *fresh(measure, *arguments)])
    return rows


def run(quick: bool) -> str:
    usual, large = (4000, 6000) if quick else (100_000, 1_000_000)
    recast = [
        ("two blocks, node to node", models.matching_contact, usual),
        ("the same in the plane", partial(models.matching_contact, dimension=2), usual),
        ("a block in a bowl", models.tilted_floor, usual),
        ("a periodic solid", models.periodic_solid, usual),
        ("a periodic membrane", models.periodic_membrane, large),
        ("hanging nodes", models.hanging_nodes, large),
        ("two membranes", models.two_membranes, large),
    ]
    simplices = [
        ("4 phases in 3-D", partial(models.phases, dimension=3), usual),
        ("8 phases in 2-D", partial(models.phases, count=8), large),
        ("4 phases in 2-D, wide interfaces", partial(models.phases, width=20), 2 * usual),
    ]
    sizes = [(4000, True)] if quick else [(12_000, True), (100_000, True), (300_000, False)]
    others = [
        (name, make, *size)
        for name, make in (("mortar contact", models.mortar_contact), ("control", models.control))
        for size in sizes
    ]
    first = ["problem", "method", "unknowns", "rows"]
    floors = [*first, "sparsebox s", "floor s", "ratio"]
    growth = [*first, "iterations", "sparsebox s", "µs / unknown", "interior s", "speed-up"]
    return "\n\n".join(
        [
            table(floors, rows_of(beside_floor, recast[-2:] if quick else recast), left=2),
            table(floors, rows_of(beside_floor, simplices[:1] if quick else simplices), left=2),
            table(growth, rows_of(beside_interior, others), left=2),
        ]
    )
