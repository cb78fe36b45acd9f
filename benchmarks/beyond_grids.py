"""Other kinds of box QP.

The problems are in `benchmarks/families.py`. `auto` runs beside PETSc TAO's gpcg with hypre and with icc,
and beside our own fixed choices: P-ASA with each preconditioner, and the multilevel method with multigrid.
Accuracy is as above. A rival is stopped once it has taken three times as long as `auto`, plus a second.
"""

from benchmarks import peers
from benchmarks.families import FAMILIES
from benchmarks.measure import note
from benchmarks.report import table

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
        auto = peers.ours(problem, optimum)
        limit = 3 * auto.seconds + 1
        tao = [peers.tao(problem, optimum, "gpcg", name, limit) for name in ("hypre", "icc")]
        fixed = {}
        for method, name in FIXED:
            # One factorization cannot be stopped, and on these graphs it fills in.
            if name != "cholesky" or family.__name__ not in ("three_dimensional", "normal_equations"):
                timing = peers.ours(problem, optimum, method=method, preconditioner=name, time_limit=limit)
                fixed[f"{method}, {name}"] = timing
        best = min(fixed, key=lambda choice: (not fixed[choice].accurate, fixed[choice].seconds))
        cells = [timing.cell() for timing in (auto, *tao, fixed[best])]
        rows.append(
            [family.__name__.replace("_", " "), problem.n, *cells, best if fixed[best].accurate else ""]
        )
    return table(["family", "n", "auto s", "TAO hypre s", "TAO icc s", "best fixed s", "which"], rows)
