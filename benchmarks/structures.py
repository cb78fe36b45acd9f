"""Solids in contact, and plates.

The problems are in `benchmarks/_structures.py`, and sparsebox was developed on them. It gets nothing but the
box QP, and its objective is within 1e-8 of that of a solve to a tolerance checked here. The limit is one
*linear* solve with the same matrix, setup included, by the fastest of CHOLMOD, CG with hypre, and CG with
GAMG, all through PETSc. They are told the size of a node, and GAMG is given the near-nullspace. Each has one
run in a fresh process.
"""

import numpy as np

import sparsebox as sb
from benchmarks import peers
from benchmarks._structures import PLATES, SOLIDS
from benchmarks.measure import fresh, geometric_mean, note, timed
from benchmarks.report import table

PEERS = {"cholmod": "CHOLMOD", "hypre": "hypre", "gamg": "GAMG"}
TIME_LIMIT = 12  # seconds, for a linear solve


def by_sparsebox(problem: sb.QuadraticProblem) -> tuple[float, sb.Result]:
    return timed(lambda: sb.solve(problem), repeats=1)


def check(problem: sb.QuadraticProblem, result: sb.Result) -> None:
    """Against a point whose projected gradient is near the rounding of its terms."""
    terms = (abs(problem.P) @ abs(result.x) + abs(problem.q)).max()
    x = sb.solve(problem, x0=result.x, tol=1e-12 * terms).x
    residual = abs(np.clip(x - problem.grad(x), problem.lb, problem.ub) - x).max()
    error = peers.objective_error(problem, result.x, problem.fun(x))
    if not (result.success and residual <= 1e-11 * terms and error <= peers.ACCURACY):
        raise RuntimeError(f"the error is {error:.1e}, against a point with residual {residual / terms:.1e}")


def run(quick: bool) -> str:
    rows = []
    for family in (SOLIDS + PLATES)[:: 6 if quick else 1]:
        note(name := family.__name__.replace("_", " "))
        problem, modes = family(3000 if quick else 60_000)
        seconds, result = fresh(by_sparsebox, problem)
        check(problem, result)
        block = 3 if family in SOLIDS else 1
        times = [peers.linear_solve(problem, kind, modes, block, TIME_LIMIT) for kind in PEERS]
        cells = [time if time < np.inf else f"over {TIME_LIMIT}, or failed" for time in times]
        rows.append([name, problem.n, seconds, *cells, seconds / min(times)])
    ratios, blanks = [row[-1] for row in rows], [""] * 5
    rows += [["geometric mean", *blanks, geometric_mean(ratios)], ["worst", *blanks, max(ratios)]]
    header = ["problem", "unknowns", "sparsebox s", *(f"{name} s" for name in PEERS.values())]
    return table([*header, "sparsebox / limit"], rows)
