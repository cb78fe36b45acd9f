"""Other kinds of box QP.

The problems are in `benchmarks/families.py`, and answers are checked as for a million unknowns. `auto` runs
beside PETSc TAO's `gpcg`, with hypre and with icc, and beside the fixed choices that it picks from: P-ASA
with each preconditioner, and the multilevel method. Each has one run in a fresh process. TAO is stopped after
8 s or twice the time of `auto`, whichever is longer, and a fixed choice after twice the time of `auto`. The
column for hypre has the faster of its default and aggressive coarsening, and the summary the fastest TAO run.
"""

from benchmarks import peers
from benchmarks.families import FAMILIES
from benchmarks.measure import note
from benchmarks.peers import SUMMARY_HEADER, Timing, rank, speedup_summary
from benchmarks.report import table

TAO_SECONDS = 8.0
TAO_PRECONDITIONERS = ("hypre", "aggressive", "icc")
FIXED = [("multilevel", "multigrid")]
FIXED += [("pasa", name) for name in ("lin-more", "jacobi", "multigrid", "cholesky")]
TOO_MUCH_FILL = ("three_dimensional", "normal_equations")  # a time limit cannot stop their one factorization


def best_fixed(problem: object, auto: Timing, choices: list[tuple[str, str]]) -> tuple[str, Timing]:
    runs, limit = {}, 2 * auto.seconds
    for method, name in choices:
        timing = peers.ours(problem, auto.optimum, method=method, preconditioner=name, time_limit=limit)
        runs[f"{method}, {name}"] = timing
        limit = min(limit, timing.seconds) if timing.accurate else limit
    return min(runs.items(), key=lambda item: rank(item[1]))


def run(quick: bool) -> str:
    rows, own, tao, fixed = [], [], [], []
    for family in FAMILIES[:: 5 if quick else 1]:
        name = family.__name__
        note(name)
        # A fourth-order operator is so ill-conditioned that a finer plate has few correct digits.
        problem = family(3000 if quick else 40_000 if name == "plate" else 200_000)
        auto = peers.ours(problem)
        limit = max(TAO_SECONDS, 2 * auto.seconds)
        *hypre, icc = (peers.tao(problem, auto.optimum, "gpcg", kind, limit) for kind in TAO_PRECONDITIONERS)
        both = [min(hypre, key=rank), icc]
        choices = FIXED[:-1] if name in TOO_MUCH_FILL else FIXED
        choice, best = best_fixed(problem, auto, choices[: 2 if quick else None])
        own.append(auto)
        tao.append(min(both, key=rank))
        fixed.append(best)
        cells = [timing.cell() for timing in (auto, *both, best)]
        rows.append([name.replace("_", " "), problem.n, *cells, choice if best.accurate else None])
    header = ["family", "n", "auto s", "TAO hypre s", "TAO icc s", "best fixed s", "which"]
    ratios = [["TAO / auto", *speedup_summary(tao, own)], ["best fixed / auto", *speedup_summary(fixed, own)]]
    return f"{table(header, rows)}\n\n{table(SUMMARY_HEADER, ratios)}"
