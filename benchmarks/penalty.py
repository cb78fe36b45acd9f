"""The penalty method.

`method="penalty"` with default options, on the chain LP of Friedlander and Martínez and on the Netlib LPs,
with 60 s for each. A Netlib LP counts as solved if the result is a success, no row or bound is broken by
more than 1e-6 of its terms, and the objective is within 1e-6 of the published optimum, relative. Pivots
are those of the vertex step, which starts only after the penalty iterate has converged. The targets are a
number of iterations on the chain that hardly grows with n, and 45 of 68 Netlib LPs.
"""

from functools import partial

import numpy as np
import scipy.sparse as sp

import sparsebox as sb
from benchmarks._collection import QUICK, is_solution, members
from benchmarks.measure import data_folder, geometric_mean, note, timed
from benchmarks.report import table

TIME_LIMIT = 60


def chain(n: int) -> list[object]:
    A = sp.diags_array([1.0, 2.0], offsets=[0, 1], shape=(n - 1, n))
    solve = partial(sb.solve_lp, -np.ones(n), A, np.full(n - 1, 10), bounds=(0, 20), method="penalty")
    seconds, result = timed(solve)
    error = abs(result.x - 10 / 3 * (1 + 2 * (-0.5) ** np.arange(n))).max()
    return [n, result.nit, result.ncg, result.pivots, f"{error:.0e}", seconds]


def netlib(most_nonzeros: float) -> str:
    solved, unsolved, false = [], [], 0
    for path, problem, optimum in members(data_folder("netlib"), most_nonzeros):
        name = path.name.partition(".")[0]
        result = sb.solve(problem, method="penalty", time_limit=TIME_LIMIT)
        note(f"{name}: {result.status.name}, {result.nit} iterations, {result.seconds:.2f} s")
        if result.success and is_solution(problem, result.x, optimum):
            solved.append(result)
        else:
            unsolved.append(name)
            false += result.success
    rows = [
        ["solved", f"{len(solved)} of {len(solved) + len(unsolved)}"],
        ["at a vertex", sum(result.vertex for result in solved)],
        ["with no pivot", sum(result.pivots == 0 for result in solved)],
        ["false successes", false],
        ["iterations, median of the solved", int(np.median([result.nit for result in solved]))],
        ["seconds, geometric mean of the solved", geometric_mean(result.seconds for result in solved)],
        ["not solved", ", ".join(unsolved) or None],
    ]
    return table(["Netlib", ""], rows)


def run(quick: bool) -> str:
    header = ["chain, n", "iterations", "CG iterations", "pivots", "error in x", "seconds"]
    chains = table(header, map(chain, (100, 1000) if quick else (100, 1000, 10_000, 100_000)))
    return f"{chains}\n\n{netlib(QUICK if quick else np.inf)}"
