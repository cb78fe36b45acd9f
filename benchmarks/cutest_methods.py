"""The methods on a sample of CUTEst.

Every third bound-constrained problem, with the test of the section on gradients alone and 2 s of processor
time. The problems' own Python code takes nearly all of that, and on the larger ones a single Hessian can.
Counts are geometric means over the problems that every method solves, shifted by 1 for the Hessians. Ferry et
al. report 6 failures with the quasi-Wolfe search and 9 with the quasi-Armijo search, on 154 larger problems
with an hour each.
"""

from functools import partial

from benchmarks import report
from benchmarks.cutest import failures, ours, run_all
from benchmarks.measure import geometric_mean
from benchmarks.s2mpj import bound_constrained

SOLVERS = {
    "gradient: `projected-lbfgs`, quasi-Wolfe (auto)": ours,
    "gradient: `projected-lbfgs`, quasi-Armijo": partial(
        ours, method="projected-lbfgs", search="quasi-armijo"
    ),
    "gradient: `asa`": partial(ours, method="asa"),
    "Hessian: `asa-bcp`, `lookback=0` (auto)": partial(ours, hessian=True),
    "Hessian: `asa-bcp`": partial(ours, hessian=True, method="asa-bcp"),
    "Hessian: `asa-bcp`, `lookback=0`, products only": partial(
        ours, hessian=True, method="asa-bcp", lookback=0, preconditioner="none"
    ),
    "Hessian: `pasa`": partial(ours, hessian=True, method="pasa"),
    "Hessian: `projected-interior`": partial(ours, hessian=True, method="projected-interior"),
}


def run(quick: bool) -> str:
    names = bound_constrained()[:: 50 if quick else 3]
    runs = run_all(SOLVERS, names, 0.3 if quick else 2.0)
    common = [name for name in names if all(own[name].solved for own in runs.values())]
    rows = [
        [
            solver,
            len(failures(own)),
            sum(outcome.out_of_time for outcome in own.values()),
            geometric_mean(own[name].evaluations for name in common),
            geometric_mean((own[name].hessians for name in common), shift=1) if "Hessian" in solver else None,
        ]
        for solver, own in runs.items()
    ]
    header = [
        "given: method",
        f"failures in {len(names)}",
        "of those, out of time",
        "evaluations",
        "Hessians",
    ]
    return report.table(header, rows)
