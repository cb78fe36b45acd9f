"""Other kinds of box QP.

The problems are in `benchmarks/families.py`. `auto` runs beside PETSc TAO's gpcg with hypre and with icc,
and beside our own fixed choices: P-ASA with each preconditioner, and the multilevel method with multigrid.
Every answer must be in the box, with an objective within 1e-8 of the optimum, relative. A time is the least
of three runs, or of as many as fill ten seconds. A rival is stopped once it has taken three times as long as
`auto`, plus a second. The target is to beat TAO, and to take at most twice the time of the best fixed choice.
"""

from benchmarks import peers
from benchmarks.families import FAMILIES
from benchmarks.measure import note
from benchmarks.report import table

BUDGET = 10.0
FIXED = [("pasa", name) for name in ("jacobi", "lin-more", "multigrid", "cholesky")] + [
    ("multilevel", "multigrid")
]


def run(quick: bool) -> str:
    rows = []
    for family in FAMILIES:
        note(family.__name__)
        # A fourth-order operator is so ill-conditioned that a finer plate has few correct digits.
        problem = family(3000 if quick else 40_000 if family.__name__ == "plate" else 200_000)
        optimum = peers.reference_optimum(problem)
        auto = peers.ours(problem, optimum, BUDGET)
        limit = 3 * auto.seconds + 1
        tao = [peers.tao(problem, optimum, "gpcg", name, limit, BUDGET) for name in ("hypre", "icc")]
        fixed = {}
        for method, name in FIXED:
            # One factorization cannot be stopped, and on these graphs it fills in.
            if name != "cholesky" or family.__name__ not in ("three_dimensional", "normal_equations"):
                options = {"method": method, "preconditioner": name, "time_limit": limit}
                timing = peers.ours(problem, optimum, 0, **options)
                if timing.accurate:
                    timing = peers.ours(problem, optimum, BUDGET, **options)
                fixed[f"{method}, {name}"] = timing
        best = min(fixed, key=lambda choice: (not fixed[choice].accurate, fixed[choice].seconds))
        cells = [timing.cell() for timing in (auto, *tao, fixed[best])]
        rows.append(
            [family.__name__.replace("_", " "), problem.n, *cells, best if fixed[best].accurate else ""]
        )
    return table(["family", "n", "auto s", "TAO hypre s", "TAO icc s", "best fixed s", "which"], rows)
