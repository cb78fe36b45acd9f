"""The penalty method.

`method="penalty"` on the chain LP of Friedlander and Martínez, and on the same Netlib LPs with the same check
and 20 s for each. By default, crossover follows once the penalty iterate has converged. With `vertex=False`
there is no crossover, so that column shows what the method solves by itself. Presolve is
on in both. The two Netlib runs are simultaneous, in a process each.
"""

from functools import partial

import numpy as np
import scipy.sparse as sp

import sparsebox as sb
from benchmarks._collection import QUICK, is_solution, members
from benchmarks.measure import data_folder, new_process, note, timed
from benchmarks.report import table

TIME_LIMIT = 20


def chain(n: int) -> list[object]:
    A = sp.diags_array([1.0, 2.0], offsets=[0, 1], shape=(n - 1, n))
    solve = partial(sb.solve_lp, -np.ones(n), A, np.full(n - 1, 10), bounds=(0, 20), method="penalty")
    seconds, result = timed(solve)
    error = abs(result.x - 10 / 3 * (1 + 2 * (-0.5) ** np.arange(n))).max()
    return [n, result.nit, result.ncg, result.pivots, f"{error:.0e}", seconds]


def netlib(most_nonzeros: float, vertex: bool) -> dict[str, object]:
    solved, unsolved, false = [], [], 0
    for path, problem, optimum in members(data_folder("netlib"), most_nonzeros):
        name = path.name.partition(".")[0]
        result = sb.solve(problem, method="penalty", vertex=vertex, time_limit=TIME_LIMIT)
        note(f"{name}, vertex={vertex}: {result.status.name}, {result.seconds:.2f} s")
        if result.success and is_solution(problem, result.x, optimum):
            solved.append(result)
        else:
            unsolved.append(name)
            false += result.success
    return {
        "solved": f"{len(solved)} of {len(solved) + len(unsolved)}",
        "at a vertex": sum(result.vertex for result in solved),
        "with no pivot": sum(result.pivots == 0 for result in solved),
        "false successes": false,
        "iterations, median of the solved": int(np.median([result.nit for result in solved])),
        "seconds, median of the solved": float(np.median([result.seconds for result in solved])),
        "seconds, most of the solved": max(result.seconds for result in solved),
        "not solved": ", ".join(unsolved) or None,
    }


def run(quick: bool) -> str:
    header = ["chain, n", "iterations", "CG iterations", "pivots", "error in x", "seconds"]
    chains = table(header, map(chain, (100, 1000) if quick else (100, 1000, 10_000, 100_000)))
    most = QUICK if quick else np.inf
    with new_process() as first, new_process() as second:
        futures = first.submit(netlib, most, True), second.submit(netlib, most, False)
        default, alone = (future.result() for future in futures)
    rows = [[label, default[label], alone[label]] for label in default]
    return f"{chains}\n\n{table(['Netlib subset', 'default', '`vertex=False`'], rows)}"
