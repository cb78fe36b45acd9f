"""Random LPs and QPs.

Seeded problems of up to 120 variables and rows, each built around the exact proof of its outcome. A problem
is of one kind and has any number of traits. "Far solution" puts the answer up to 3e8 away, along a direction
without curvature; "huge limits" are 1e4 to 1e15; "badly scaled" spreads the units of the rows and variables
over up to six decades, and shifts them all by up to six more. Every solver has its default options. HiGHS
gets the LPs, PIQP the QPs, and the penalty method every fourth LP.

An answer is wrong if it names the wrong outcome, or is called optimal and fails the test that the Netlib LPs
have to pass, in the units in which the problem was built. It is open if the solver claims nothing. The proof
is checked in NumPy for every problem, and decides where a solver disagrees. The target is no wrong answer.
The peers' tolerances are absolute, so small units count against them; "infeasible or unbounded" is open.
"""

from collections import Counter
from collections.abc import Callable
from functools import partial

import highspy
import numpy as np
import piqp

import sparsebox as sb
from benchmarks._planted import KINDS, TRAITS, Plan, Units, plant
from benchmarks.maros_meszaros import piqp_arguments
from benchmarks.measure import note
from benchmarks.report import table
from sparsebox import Status
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Vector

COUNT, QUICK_COUNT = 10_000, 200
SIZES = (4, 12, 40, 120)
SHARES = dict.fromkeys(TRAITS, 0.4) | {"quadratic": 0.5, "empty": 0.1}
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


def draw(seed: int) -> tuple[list[str], Plan, Units]:
    """A problem's kind and traits, its plan, and the units in which the solvers get it."""
    random = np.random.default_rng(seed)
    kind = KINDS[random.choice(len(KINDS), p=[0.55, 0.15, 0.15, 0.15])]
    traits = [trait for trait in TRAITS if random.random() < SHARES[trait]]
    plan = plant(random, kind, traits, random.choice(SIZES))
    return [kind, *traits], plan, Units.draw(random, plan, traits)


def trial(seed: int) -> tuple[list[str], dict[str, str]]:
    """The groups that one problem is in, and how each solver did on it."""
    groups, plan, units = draw(seed)
    if not plan.is_proved():
        raise RuntimeError(f"problem {seed} does not have the outcome that it was built for")
    problem = units.apply(plan.problem())
    names = ["auto, QP", "PIQP"] if problem.P.nnz else ["auto, LP", "HiGHS", "penalty"][: 2 + (seed % 4 == 0)]
    marks = {}
    for name in names:
        status, x = SOLVERS[name](problem)
        x = x * units.columns if status == Status.SOLVED else x
        marks[name] = "open" if status is None else "right" if plan.is_right(status, x) else "wrong"
        if marks[name] == "wrong" and name not in ("HiGHS", "PIQP"):
            note(f"problem {seed}: {name} is wrong")
    return ["all", *groups], marks


def run(quick: bool) -> str:
    counts: Counter[tuple[str, str, str]] = Counter()
    for groups, marks in map(trial, range(QUICK_COUNT if quick else COUNT)):
        counts.update((group, name, mark) for group in groups for name, mark in marks.items())
    rows = [
        [group, *(" / ".join(f"{counts[group, name, mark]:,}" for mark in MARKS) for name in SOLVERS)]
        for group in ("all", *KINDS, *TRAITS)
        if group != "quadratic"
    ]
    return table([" / ".join(MARKS), *SOLVERS], rows)
