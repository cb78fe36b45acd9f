"""Sequences of sparse QPs and LPs.

Each solver gets the first problem and then the changes, through its own interface for updates, and starts
warm where it can. A time is the mean for one change and its solve, with the setup and the first solve
included. The peers are OSQP (tolerance 1e-6) and PIQP for a QP, and HiGHS for an LP, with the better of its
primal and dual simplex methods. Every optimal value agrees with ours to 1e-4. "Cold" is `sparsebox.solve` on
each problem.

The second table changes q in box QPs by a random 1%. The third solves small random LPs once, from their
arrays, and the fourth easy sparse QPs, against PIQP's sparse solver. The last compares the ways to solve many
QPs of ten variables that differ in q, or in P as well.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import highspy
import numpy as np
import osqp
import piqp
import scipy.sparse as sp

import sparsebox as sb
from benchmarks._sequence_models import Sequence, all_sequences, small_lps, small_qps
from benchmarks.measure import geometric_mean, timed
from benchmarks.report import table

AGREEMENT = 1e-4
DUAL, PRIMAL = 1, 4  # HiGHS's `simplex_strategy`


def by_solver(sequence: Sequence) -> list[float]:
    solver = sb.Solver(sequence.problems[0])
    results = [solver.solve()]
    for name, arguments in sequence.changes:
        getattr(solver, name)(**arguments)
        results.append(solver.solve())
    return [result.fun if result.success else np.nan for result in results]


def by_osqp(sequence: Sequence, stated: list[Any]) -> list[float]:
    solver, values = osqp.OSQP(), []
    for k, (P, q, A, lower, upper) in enumerate(stated):
        if k == 0:
            solver.setup(P, q, A, lower, upper, verbose=False, eps_abs=1e-6, eps_rel=1e-6, max_iter=10**5)
        elif sequence.changes[k - 1][1].keys() & {"P", "A"}:
            solver.update(q=q, l=lower, u=upper, Px=P.data, Ax=A.data)
        else:
            solver.update(q=q, l=lower, u=upper)
        values.append(solver.solve(raise_error=False).info.obj_val)
    return values


def for_osqp(problem: sb.QuadraticProblem) -> Any:
    bounded = np.flatnonzero(np.isfinite(problem.lb) | np.isfinite(problem.ub))
    A = sp.csc_matrix(sp.vstack([problem.A, sp.eye_array(problem.n, format="csr")[bounded]]))
    lower, upper = (
        np.append(problem.row_lb, problem.lb[bounded]),
        np.append(problem.row_ub, problem.ub[bounded]),
    )
    return sp.csc_matrix(sp.triu(problem.P)), problem.q, A, lower, upper


def by_piqp(sequence: Sequence, stated: list[Any]) -> list[float]:
    solver, values = piqp.SparseSolver(), []
    for k, data in enumerate(stated):
        if k == 0:
            solver.setup(**data)
        elif sequence.changes[k - 1][1].keys() & {"P", "A"}:
            solver.update(**data)
        else:
            solver.update(**{name: data[name] for name in ("c", "b", "h_l", "h_u")})
        solver.solve()
        values.append(solver.result.info.primal_obj)
    return values


def for_piqp(problem: sb.QuadraticProblem) -> Any:
    equal = problem.row_lb == problem.row_ub
    P, A, G = map(sp.csc_matrix, (problem.P, problem.A[equal], problem.A[~equal]))
    sides = {"b": problem.row_lb[equal], "h_l": problem.row_lb[~equal], "h_u": problem.row_ub[~equal]}
    return {"P": P, "c": problem.q, "A": A, "G": G, **sides, "x_l": problem.lb, "x_u": problem.ub}


def solved_by_highs(problem: sb.QuadraticProblem) -> Any:
    highs, lp, A = highspy.Highs(), highspy.HighsLp(), problem.A
    highs.setOptionValue("output_flag", False)
    lp.num_row_, lp.num_col_ = A.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = problem.q, problem.lb, problem.ub
    lp.row_lower_, lp.row_upper_, lp.a_matrix_.format_ = (
        problem.row_lb,
        problem.row_ub,
        highspy.MatrixFormat.kRowwise,
    )
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
    highs.passModel(lp)
    highs.run()
    return highs


class Call(NamedTuple):
    name: str
    arguments: tuple[Any, ...]


def for_highs(sequence: Sequence) -> Iterator[Call]:
    """It is told only the entries that change."""
    for old, new, (name, data) in zip(
        sequence.problems, sequence.problems[1:], sequence.changes, strict=False
    ):
        if name == "add_variables":
            A, k = sp.csc_array(data["A"]), slice(old.n, None)
            yield Call(
                "addCols",
                (A.shape[1], new.q[k], new.lb[k], new.ub[k], A.nnz, A.indptr[:-1], A.indices, A.data),
            )
        elif name == "add_constraints":
            A, k = sp.csr_array(data["A"]), slice(old.m, None)
            yield Call(
                "addRows", (A.shape[0], new.row_lb[k], new.row_ub[k], A.nnz, A.indptr[:-1], A.indices, A.data)
            )
        elif "q" in data:
            j = np.flatnonzero(old.q != new.q).astype(np.int32)
            yield Call("changeColsCost", (len(j), j, new.q[j]))
        elif "ub" in data:
            j = np.flatnonzero(old.ub != new.ub).astype(np.int32)
            yield Call("changeColsBounds", (len(j), j, new.lb[j], new.ub[j]))
        else:
            i = np.flatnonzero((old.row_lb != new.row_lb) | (old.row_ub != new.row_ub)).astype(np.int32)
            yield Call("changeRowsBounds", (len(i), i, new.row_lb[i], new.row_ub[i]))


def by_highs(sequence: Sequence, calls: list[Call], strategy: int) -> list[float]:
    highs = solved_by_highs(sequence.problems[0])
    highs.setOptionValue("simplex_strategy", strategy)
    values = [highs.getObjectiveValue()]
    for name, arguments in calls:
        getattr(highs, name)(*arguments)
        highs.run()
        values.append(highs.getObjectiveValue())
    return values


def peers_of(sequence: Sequence) -> list[tuple[str, Callable[[], list[float]]]]:
    if not sequence.problems[0].P.nnz:
        calls = list(for_highs(sequence))
        return [("HiGHS", partial(by_highs, sequence, calls, strategy)) for strategy in (DUAL, PRIMAL)]
    return [
        (name, partial(solve, sequence, [state(problem) for problem in sequence.problems]))
        for name, solve, state in (("OSQP", by_osqp, for_osqp), ("PIQP", by_piqp, for_piqp))
    ]


def measured(sequence: Sequence) -> list[Any]:
    seconds, values = timed(partial(by_solver, sequence), repeats=3)
    sample = sequence.problems[:: max(len(values) // 10, 1)]
    cold = timed(lambda: [sb.solve(problem) for problem in sample], repeats=1)[0] / len(sample)
    times = []
    for name, solve in peers_of(sequence):
        theirs, found = timed(solve, repeats=3)
        if np.allclose(found, values, rtol=AGREEMENT, atol=AGREEMENT):
            times.append((theirs, name))
    if not times:
        raise RuntimeError(f"no peer agrees on {sequence.name}")
    (theirs, name), last, each = min(times), sequence.problems[-1], 1e3 / len(values)
    return [
        sequence.name,
        name,
        last.n,
        last.m,
        seconds * each,
        theirs * each,
        seconds / theirs,
        seconds / len(values) / cold,
    ]


def box_row(problem: sb.QuadraticProblem) -> list[object]:
    noise = 1 + 0.01 * np.random.default_rng(0).standard_normal((5, problem.n))
    solver, cold = sb.Solver(problem), timed(lambda: sb.solve(problem))[0]
    solver.solve()
    warm, batch = timed(lambda: solver.solve_batch(q=problem.q * noise.cumprod(axis=0)), repeats=1)
    assert batch.success.all()
    return [problem.name, problem.n, cold, warm / len(noise) / cold]


def cold_row(n: int) -> list[object]:
    def ratio(problem: sb.QuadraticProblem) -> float:
        ours, result = timed(lambda: sb.solve(replace(problem)), repeats=9)
        theirs, highs = timed(lambda: solved_by_highs(problem), repeats=9)
        assert result.success == (highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)
        return ours / theirs

    return [n, *map(ratio, small_lps(n).values())]


def cold_qp_row(n: int) -> list[object]:
    def by_peer(data: dict[str, Any]) -> bool:
        (solver := piqp.SparseSolver()).setup(**data)
        return solver.solve() == piqp.PIQP_SOLVED

    def ratio(problem: sb.QuadraticProblem) -> float:
        ours, result = timed(lambda: sb.solve(problem), repeats=9)
        theirs, is_solved = timed(partial(by_peer, for_piqp(problem)), repeats=9)
        assert result.status == (sb.Status.SOLVED if is_solved else sb.Status.INFEASIBLE)
        return ours / theirs

    return [n, *map(ratio, small_qps(n).values())]


def batch_rows(count: int) -> list[list[object]]:
    rng = np.random.default_rng(0)
    root = rng.random((40, 10))
    shared, Q = (
        {"P": root.T @ root, "A": np.ones((1, 10)), "b": np.ones(1), "lb": 0},
        -rng.random((count, 40)) @ root,
    )
    problems = [shared | {"q": q} for q in Q]
    unrelated = [problem | {"P": shared["P"] + k * np.eye(10)} for k, problem in enumerate(problems)]
    calls: dict[str, Callable[[], Any]] = {
        "a loop over `solve_qp`": lambda: [sb.solve_qp(**problem) for problem in problems],
        "`solve_many`": lambda: sb.solve_many(problems),
        "`solve_batch`": lambda: sb.Solver(**problems[0]).solve_batch(q=Q),
        "a loop, each with its own P": lambda: [sb.solve_qp(**problem) for problem in unrelated],
        "`solve_many`, each with its own P": lambda: sb.solve_many(unrelated),
    }
    return [[name, 1e6 * timed(call, repeats=3)[0] / count] for name, call in calls.items()]


def run(quick: bool) -> str:
    rows = [measured(sequence) for sequence in all_sequences(0.1 if quick else 1)]
    rows.append(["geometric mean", *[""] * 5, *(geometric_mean(row[k] for row in rows) for k in (6, 7))])
    header = [
        "sequence",
        "best peer",
        "variables",
        "constraints",
        "our ms",
        "peer's ms",
        "over peer",
        "over cold",
    ]
    boxes = [
        box_row(make(60 if quick else 500))
        for make in (sb.problems.torsion, sb.problems.bearing, sb.problems.obstacle)
    ]
    sizes = (10, 100) if quick else (10, 30, 100, 300, 1000)
    tables = [
        table(header, rows, left=2),
        table(["box QP", "variables", "cold s", "warm over cold"], boxes),
        table(["variables", *(f"{kind}, over HiGHS" for kind in small_lps(10))], map(cold_row, sizes)),
        table(["variables", *(f"{kind}, over PIQP" for kind in small_qps(10))], map(cold_qp_row, sizes)),
        table(["call", "µs for each QP"], batch_rows(200 if quick else 10_000)),
    ]
    return "\n\n".join(tables)
