"""One box QP on several MPI ranks.

Both sides use the PETSc of `make test-mpi`, two ranks, and a fresh `mpiexec` for each solve. The peers have
CG with hypre, and are stopped at their first iterate whose objective is within 1e-8 of the optimum, relative,
or at a time limit; sparsebox stops by its own test. `vinewtonrsls` takes full steps, with
Eisenstat and Walker's tolerances.

The last table counts and does not time, since its ranks share two cores. Its problem is that of
`examples/distributed_obstacle.py`. Steps and CG iterations are the finest level's. Messages and reductions
are PETSc's counts for the whole solve on the busiest rank; they leave out hypre's one setup and sparsebox's
own reductions. Memory is the growth of the largest rank's peak resident size.
"""

import sparsebox as sb
from benchmarks import families, peers
from benchmarks._mpi import on_ranks
from benchmarks.measure import note
from benchmarks.peers import ACCURACY, HEADLINE, SUMMARY_HEADER, Timing, speedup_summary
from benchmarks.report import table

PEERS = {"gpcg": "TAO gpcg", "tron": "TAO tron", "vinewtonrsls": "SNES vinewtonrsls"}
TIME_LIMITS = {"gpcg": 120.0, "tron": 25.0, "vinewtonrsls": 25.0}


def solved(solver: str, name: str, side: int, optimum: float) -> Timing:
    note(f"{name}, {solver}")
    goal, limit = optimum + 0.999 * ACCURACY * abs(optimum), TIME_LIMITS.get(solver, 0)
    run = on_ranks(2, "benchmarks._on_ranks", "time", solver, name, side, goal, limit)
    return Timing(run["seconds"], abs(run["value"] / optimum - 1), optimum, run["seconds"] > limit)


def times(side: int, side_in_3d: int) -> str:
    problems = {name: (side, sb.problems.suite(side)[name]) for name in HEADLINE}
    problems["3-D"] = side_in_3d, families.membrane((side_in_3d,) * 3)
    runs: dict[str, list[Timing]] = {solver: [] for solver in ("sparsebox", *PEERS)}
    for name, (size, problem) in problems.items():
        optimum = peers.reference_optimum(problem, sb.solve(problem).x) - problem.constant
        for solver, timings in runs.items():
            timings.append(solved(solver, name, size, optimum))
    rows = [[name, *(timings[k].cell() for timings in runs.values())] for k, name in enumerate(problems)]
    ratios = [
        [f"{title} / sparsebox, {kind}", *speedup_summary(runs[solver][part], runs["sparsebox"][part])]
        for kind, part in (("2-D", slice(-1)), ("3-D", slice(-1, None)))
        for solver, title in PEERS.items()
    ]
    header = [f"n = {side**2:,}", "sparsebox s", *(f"{title} s" for title in PEERS.values())]
    return f"{table(header, rows)}\n\n{table(SUMMARY_HEADER, ratios)}"


def counts(cases: list[tuple[int, int]]) -> str:
    rows = []
    for side, ranks in cases:
        note(f"n = {side**2:,} on {ranks} ranks")
        run = on_ranks(ranks, "benchmarks._on_ranks", "count", side)
        rows.append([side**2, ranks, *(run[k] for k in ("steps", "cg", "messages", "reductions"))])
        rows[-1].append(run["bytes"] / 1e6)
    return table(["unknowns", "ranks", "steps", "CG iterations", "messages", "reductions", "MB a rank"], rows)


def run(quick: bool) -> str:
    if quick:
        return f"{times(100, 20)}\n\n{counts([(100, 1), (100, 3)])}"
    cases = [(316, 2), (1000, 2), (3162, 2), *((1000, ranks) for ranks in (1, 4, 8, 16))]
    return f"{times(1000, 100)}\n\n{counts(cases)}"
