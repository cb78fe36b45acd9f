"""Bounds and a few linear constraints.

The first table has membranes over an obstacle. One constraint fixes the volume under the membrane. Ten fix
the volumes of five strips and cap those of five discs. The floor is the solve of the box QP that remains when
the optimal multipliers are folded into q; its optimum also proves that of the constrained problem to 1e-8.

The second has weights within bounds that match 20 totals, with a diagonal P, against PIQP. Its objective
agrees to 1e-8.

Each solve runs in a fresh process, and gets the least time of up to three runs.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

import sparsebox as sb
from benchmarks import families
from benchmarks._collection import is_feasible
from benchmarks.measure import Unavailable, fresh, geometric_mean, note, timed
from benchmarks.peers import ACCURACY
from benchmarks.report import table
from sparsebox import QuadraticProblem
from sparsebox._types import Vector

try:
    from benchmarks.maros_meszaros import by_piqp
except ImportError as error:
    raise Unavailable("pip install piqp") from error

BUDGET = 4.0  # seconds, after which no run is repeated


def membrane(shape: tuple[int, ...], m: int) -> QuadraticProblem:
    box, points = families.membrane(shape), families.nodes(shape)
    strips = 1 if m == 1 else m // 2
    centres = np.random.default_rng(0).uniform(0.2, 0.8, (m - strips, len(shape), 1))
    regions = [
        *((points[0] * strips).astype(int) == k for k in range(strips)),
        *(((points - centre) ** 2).sum(axis=0) < 0.04 for centre in centres),
    ]
    A = sp.csr_array(np.array(regions) / box.n)
    volumes = A @ (0.6 * box.lb)
    return replace(box, A=A, row_lb=np.where(np.arange(m) < strips, volumes, -np.inf), row_ub=volumes)


def survey(n: int, density: float) -> QuadraticProblem:
    """Weights as near as possible to given ones, in the chi-square distance."""
    random = np.random.default_rng(0)
    given, A = random.uniform(1, 3, n), random.lognormal(size=(20, n)) * (random.random((20, n)) < density)
    totals = A @ given * random.uniform(0.9, 1.1, 20)
    P = sp.diags_array(1 / given)
    return QuadraticProblem(P, -np.ones(n), A, totals, totals, 0.7 * given, 1.4 * given)


def by_sparsebox(make: Callable[..., QuadraticProblem], *arguments: object) -> tuple[float, float, Vector]:
    problem = make(*arguments)
    seconds, result = timed(lambda: sb.solve(problem), budget=BUDGET)
    if not (result.success and is_feasible(problem, result.x)):
        raise RuntimeError(f"{make.__name__}{arguments} was not solved: {result.message}")
    return seconds, result.fun, result.y


def folded(shape: tuple[int, ...], m: int, y: Vector) -> QuadraticProblem:
    """The Lagrangian in the box. Its minimum is a lower bound on the optimum."""
    problem = membrane(shape, m)
    return QuadraticProblem(problem.P, problem.q + y @ problem.A, lb=problem.lb, constant=-y @ problem.row_ub)


def survey_by_piqp(n: int, density: float) -> tuple[float, float]:
    problem = survey(n, density)
    answer = by_piqp(None, problem)
    return answer.seconds, problem.fun(answer.x)


def check(value: float, other: float) -> None:
    if abs(value - other) > ACCURACY * abs(other):
        raise RuntimeError(f"the objectives {value} and {other} differ")


def meshes(shapes: list[tuple[int, ...]]) -> str:
    rows, ratios = [], {1: [], 10: []}
    for shape in shapes:
        rows.append([" × ".join(map(str, shape))])
        for m in ratios:
            note(f"{shape}, {m} constraints")
            seconds, value, y = fresh(by_sparsebox, membrane, shape, m)
            floor, bound, _ = fresh(by_sparsebox, folded, shape, m, y)
            check(value, bound)
            ratios[m].append(seconds / floor)
            rows[-1] += [seconds, floor, seconds / floor]
    for title, summary in (("geometric mean", geometric_mean), ("worst", max)):
        rows.append([title, *(cell for values in ratios.values() for cell in ("", "", summary(values)))])
    header = ["mesh", "one constraint, s", "floor s", "ratio", "ten constraints, s", "floor s", "ratio"]
    return table(header, rows)


def surveys(cases: list[tuple[int, float]]) -> str:
    rows = []
    for n, density in cases:
        (seconds, value, _), (other_seconds, other) = (
            fresh(by_sparsebox, survey, n, density),
            fresh(survey_by_piqp, n, density),
        )
        check(value, other)
        rows.append([n, f"{density:.0%}", seconds, other_seconds, other_seconds / seconds])
    ratios = [row[-1] for row in rows]
    rows += [["geometric mean", "", "", "", geometric_mean(ratios)], ["worst", "", "", "", min(ratios)]]
    return table(["weights", "nonzeros in A", "sparsebox s", "PIQP s", "PIQP / sparsebox"], rows)


def run(quick: bool) -> str:
    if quick:
        return f"{meshes([(60, 60)])}\n\n{surveys([(5000, 1.0)])}"
    shapes = [(316, 316), (500, 500), (1000, 1000), (50, 50, 50), (100, 100, 100)]
    return f"{meshes(shapes)}\n\n{surveys([(100_000, 1.0), (500_000, 0.2), (500_000, 1.0)])}"
