"""Large LPs.

Fourteen are public, from the Kennington, Mészáros and Mittelmann collections, and six are generated flow,
transport, energy and production models. sparsebox was developed on all of them. The peer is the fastest,
problem by problem, of HiGHS's simplex method, IPX and HiPO, the last two with crossover. Every answer is
checked as on the Netlib LPs, and must be a vertex. Each solve runs once, in a fresh process. The mean is not
shifted.

The second table makes each problem infeasible, by a constraint that asks for an objective 1% below the
optimum, and the generated ones also by demands that cannot be met. Each certificate is checked. The third
gives two threads to the LPs on which the factorization takes the largest share of the time.
"""

import csv
from collections.abc import Callable
from functools import partial

import highspy
import numpy as np
import scipy.sparse as sp

import sparsebox as sb
from benchmarks import _lp_models as models
from benchmarks._collection import ACCURACY, is_feasible
from benchmarks.measure import data_folder, fresh, geometric_mean, note, timed
from benchmarks.report import table
from sparsebox import QuadraticProblem

TIME_LIMIT = 60.0
METHODS = {"ipx": "IPX", "simplex": "simplex", "hipo": "HiPO"}
ON_TWO_THREADS = ("lp22", "pds-30", "production")
GENERATED: dict[str, Callable[..., QuadraticProblem]] = {
    "random flow": partial(models.random_flow, 20_000),
    "grid flow": partial(models.grid_flow, 150),
    "transport": partial(models.transport, 300, 600),
    "multicommodity": partial(models.multicommodity, 400, 20),
    "energy system": partial(models.energy_system, 8, 500),
    "production": partial(models.production, 300, 50),
}


def by_sparsebox(problem: QuadraticProblem, threads: int = 1) -> tuple[float, sb.Result]:
    return timed(lambda: sb.solve(problem, time_limit=TIME_LIMIT, threads=threads), repeats=1)


def by_highs(problem: QuadraticProblem, method: str, time_limit: float) -> tuple[float, float]:
    """The seconds and the objective; infinite seconds if there is no feasible answer."""
    highs, lp, A = highspy.Highs(), highspy.HighsLp(), sp.csc_array(problem.A)
    options = {"output_flag": False, "threads": 1, "solver": method, "time_limit": time_limit}
    for name, value in options.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise RuntimeError(f"HiGHS refused {name}={value}; pip install 'highspy[extras]'")
    lp.num_row_, lp.num_col_ = A.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = problem.q, problem.lb, problem.ub
    lp.row_lower_, lp.row_upper_ = problem.row_lb, problem.row_ub
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
    highs.passModel(lp)
    seconds, _ = timed(highs.run, repeats=1)
    x = np.array(highs.getSolution().col_value)
    if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal and is_feasible(problem, x):
        return seconds, problem.fun(x)
    return np.inf, np.nan


def best_of_highs(problem: QuadraticProblem) -> tuple[float, float, str]:
    """Each method is stopped once it cannot be the fastest."""
    best = TIME_LIMIT, np.nan, "none"
    for method, title in METHODS.items():
        best = min(best, (*fresh(by_highs, problem, method, best[0]), title), key=lambda run: run[0])
    return best


def feasible(problems: dict[str, QuadraticProblem]) -> tuple[str, dict[str, float], dict[str, float]]:
    """The table, and our seconds and objective for each problem."""
    rows, own, optima = [], {}, {}
    for name, problem in problems.items():
        note(name)
        (own[name], result), (seconds, optimum, method) = fresh(by_sparsebox, problem), best_of_highs(problem)
        is_wrong = abs(problem.fun(result.x) - optimum) > ACCURACY * (1 + abs(optimum))
        if is_wrong or not (result.success and result.vertex and is_feasible(problem, result.x)):
            raise RuntimeError(f"{name} was not solved: {result.message}")
        optima[name] = result.fun
        rows.append([name, problem.m, problem.n, own[name], seconds, method, own[name] / seconds])
    ratios = [row[-1] for row in rows]
    for title, summary in (("geometric mean", geometric_mean), ("median", np.median), ("worst", max)):
        rows.append([title, *[""] * 5, float(summary(ratios))])
    header = [
        "problem",
        "constraints",
        "variables",
        "sparsebox s",
        "HiGHS s",
        "its method",
        "sparsebox / HiGHS",
    ]
    return table(header, rows), own, optima


def proves_infeasible(problem: QuadraticProblem, result: sb.Result) -> bool:
    """By Farkas's lemma: no x in the bounds makes yᵀAx as small as the constraints require."""
    y = result.certificate
    weights = np.concatenate([y, -(y @ problem.A)])
    lower, upper = np.concatenate([problem.row_lb, problem.lb]), np.concatenate([problem.row_ub, problem.ub])
    used = abs(weights) > ACCURACY * abs(y).max()
    return bool(weights[used] @ np.where(weights > 0, upper, lower)[used] < 0)


def with_cut(problem: QuadraticProblem, optimum: float) -> QuadraticProblem:
    A, most = sp.vstack([problem.A, problem.q[None]]), optimum - problem.constant - 0.01 * (1 + abs(optimum))
    bounds = np.append(problem.row_lb, -np.inf), np.append(problem.row_ub, most), problem.lb, problem.ub
    return QuadraticProblem(None, problem.q, A, *bounds)


def infeasible(problems: dict[str, QuadraticProblem], own: dict[str, float], optima: dict[str, float]) -> str:
    variants = {
        "objective below the optimum": {name: with_cut(problems[name], optima[name]) for name in problems},
        "demands too high": {name: GENERATED[name](stress=10) for name in problems if name in GENERATED},
    }
    rows = []
    for title, members in variants.items():
        ratios = {}
        for name, problem in members.items():
            seconds, result = fresh(by_sparsebox, problem)
            if result.status != sb.Status.INFEASIBLE or not proves_infeasible(problem, result):
                raise RuntimeError(f"the infeasible {name} got no certificate: {result.message}")
            ratios[name] = seconds / own[name]
        worst = max(ratios, key=ratios.__getitem__)
        rows.append([title, len(ratios), geometric_mean(ratios.values()), ratios[worst], worst])
    return table(["time over that of the solve", "problems", "geometric mean", "worst", "on"], rows)


def two_threads(problems: dict[str, QuadraticProblem], own: dict[str, float]) -> str:
    rows = []
    for name in filter(problems.__contains__, ON_TWO_THREADS):
        seconds, result = fresh(by_sparsebox, problems[name], 2)
        rows.append([name, own[name], seconds if result.success else "failed", own[name] / seconds])
    return table(["problem", "one thread s", "two threads s", "ratio"], rows)


def run(quick: bool) -> str:
    folder = data_folder("large-lp")
    with open(folder / "optima.csv", newline="") as stream:
        names = ["lp22"] if quick else [row["name"] for row in csv.DictReader(stream)]
    problems = {name: sb.read(next(folder.glob(f"{name}.m*"))) for name in names}
    problems |= {name: GENERATED[name]() for name in (["transport"] if quick else GENERATED)}
    times, own, optima = feasible(problems)
    return "\n\n".join([times, infeasible(problems, own, optima), two_threads(problems, own)])
