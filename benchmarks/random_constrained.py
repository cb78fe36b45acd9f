"""Random LPs and QPs.

Seeded problems of up to 120 variables and constraints, each built around the exact proof of its outcome. The
tests use the same generator with other seeds. A problem is of one kind and has any number of traits. "Far
solution" puts the answer up to 3e8 away, along a direction without curvature; "huge bounds" are 1e4 to 1e15;
"badly scaled" spreads the units of the constraints and variables over up to six orders of magnitude, and
changes them all by up to six more; "shifted" moves the origin by 1e2 to 1e8. Every solver has its default
options. On every tenth problem HiGHS gets the LP or PIQP the QP, and on every fortieth the penalty method
gets the LP.

Answers are judged in the coordinates in which the problem was built. One is wrong if it names the wrong
outcome, or is called optimal and is infeasible, has an objective off by 1e-6 or, where the solution is
unique, has an x off by 1e-6. A shift adds 1e-13 of its size to what is allowed. A problem is open if the
solver claims nothing. The peers' tolerances are absolute, so small units count against them.
"""

from collections import Counter
from collections.abc import Callable
from functools import partial

import highspy
import numpy as np
import piqp

import sparsebox as sb
from benchmarks._planted import KINDS, TRAITS, draw
from benchmarks.maros_meszaros import piqp_arguments
from benchmarks.measure import note
from benchmarks.report import table
from sparsebox import Status
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Vector

COUNT, QUICK_COUNT = 100_000, 200
FIRST_SEED = 6 * 10**6
TIME_LIMIT = 5.0
MARKS = ("right", "open", "wrong")
CLAIMS = (Status.SOLVED, Status.INFEASIBLE, Status.UNBOUNDED, Status.NOT_CONVEX)

Answer = tuple[Status | None, Vector]


def by_sparsebox(problem: QuadraticProblem, method: str) -> Answer:
    result = sb.solve(problem, method=method, time_limit=TIME_LIMIT)
    return result.status if result.status in CLAIMS else None, result.x


def by_highs(problem: QuadraticProblem) -> Answer:
    lp, A, highs = highspy.HighsLp(), problem.A.tocsc(), highspy.Highs()
    lp.num_row_, lp.num_col_, lp.col_cost_ = problem.m, problem.n, problem.q
    lp.col_lower_, lp.col_upper_ = problem.lb, problem.ub
    lp.row_lower_, lp.row_upper_ = problem.row_lb, problem.row_ub
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
    for name, value in {"output_flag": False, "threads": 1, "time_limit": TIME_LIMIT}.items():
        highs.setOptionValue(name, value)
    highs.passModel(lp)
    highs.run()
    names = highspy.HighsModelStatus
    claims = dict(zip((names.kOptimal, names.kInfeasible, names.kUnbounded), CLAIMS, strict=False))
    return claims.get(highs.getModelStatus()), np.array(highs.getSolution().col_value)


def by_piqp(problem: QuadraticProblem) -> Answer:
    solver = piqp.SparseSolver()
    solver.setup(*piqp_arguments(problem))
    names = piqp.PIQP_SOLVED, piqp.PIQP_PRIMAL_INFEASIBLE, piqp.PIQP_DUAL_INFEASIBLE
    return dict(zip(names, CLAIMS, strict=False)).get(solver.solve()), solver.result.x.copy()


SOLVERS: dict[str, Callable[[QuadraticProblem], Answer]] = {
    "auto, LP": partial(by_sparsebox, method="auto"),
    "penalty": partial(by_sparsebox, method="penalty"),
    "HiGHS": by_highs,
    "auto, QP": partial(by_sparsebox, method="auto"),
    "PIQP": by_piqp,
}


def trial(seed: int) -> tuple[list[str], dict[str, str]]:
    """The groups that one problem is in, and how each solver did on it."""
    groups, plan, coordinates = draw(seed)
    if not plan.is_proved():
        raise RuntimeError(f"problem {seed} does not have the outcome that it was built for")
    problem = coordinates.apply(plan)
    every = {"auto, QP": 1, "PIQP": 10} if problem.P.nnz else {"auto, LP": 1, "HiGHS": 10, "penalty": 40}
    marks = {}
    for name in (name for name, period in every.items() if seed % period == 0):
        status, x = SOLVERS[name](problem)
        marks[name] = (
            "open" if status is None else "right" if coordinates.is_right(plan, status, x) else "wrong"
        )
        if marks[name] == "wrong" and name not in ("HiGHS", "PIQP"):
            note(f"problem {seed}: {name} is wrong")
    return ["all", *groups], marks


def run(quick: bool) -> str:
    counts: Counter[tuple[str, str, str]] = Counter()
    for groups, marks in map(trial, range(FIRST_SEED, FIRST_SEED + (QUICK_COUNT if quick else COUNT))):
        counts.update((group, name, mark) for group in groups for name, mark in marks.items())
    rows = [
        [group, *(" / ".join(f"{counts[group, name, mark]:,}" for mark in MARKS) for name in SOLVERS)]
        for group in ("all", *KINDS, *TRAITS)
        if group != "quadratic"
    ]
    return table([" / ".join(MARKS), *SOLVERS], rows)
