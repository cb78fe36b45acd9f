"""ASA and P-ASA.

The active set algorithm on its own, without coarse levels. P-ASA is `method="pasa"` with
`preconditioner="lin-more"`, and its peer is PETSc TAO's `tron` with icc. ASA has no preconditioner, and its
peer is L-BFGS-B, which unlike ASA does not know that the function is quadratic. Answers are checked, and the
peers stopped, as for a million unknowns. Each has one run in a fresh process.
"""

import sparsebox as sb
from benchmarks import peers
from benchmarks.measure import note
from benchmarks.peers import HEADLINE, SUMMARY_HEADER, speedup_summary
from benchmarks.report import table


def run(quick: bool) -> str:
    version, suite, runs, rows = peers.petsc_version(), sb.problems.suite(40 if quick else 300), [], []
    for name in HEADLINE[: 1 if quick else None]:
        note(name)
        problem = suite[name]
        pasa = peers.ours(problem, method="pasa", preconditioner="lin-more")
        asa = peers.ours(problem, pasa.optimum, method="asa")
        tron, lbfgsb = peers.tao(problem, pasa.optimum, "tron", "icc"), peers.lbfgsb(problem, pasa.optimum)
        runs.append((pasa, tron, asa, lbfgsb))
        rows.append([name, *(timing.cell() for timing in runs[-1]), pasa.cg_iterations, asa.cg_iterations])
    header = ["P-ASA s", f"TAO {version} s", "ASA s", "L-BFGS-B s", "P-ASA CG steps", "ASA CG steps"]
    pasa, tron, asa, lbfgsb = zip(*runs, strict=True)
    ratios = [
        ["TAO / P-ASA", *speedup_summary(tron, pasa)],
        ["L-BFGS-B / ASA", *speedup_summary(lbfgsb, asa)],
    ]
    return f"{table([f'n = {problem.n:,}', *header], rows)}\n\n{table(SUMMARY_HEADER, ratios)}"
