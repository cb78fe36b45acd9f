"""ASA and P-ASA.

P-ASA is `method="pasa", preconditioner="lin-more"`. Every answer is checked to be in the box, with an
objective within 1e-8 of the optimum, relative. sparsebox stops by its own default test. L-BFGS-B is stopped
at its first iterate that is accurate enough, and TRON's tolerance falls from 1e-4‖q‖ by factors of ten
until its answer is.
"""

from collections.abc import Sequence

import sparsebox as sb
from benchmarks import peers
from benchmarks.measure import Unavailable, geometric_mean, note
from benchmarks.peers import Timing
from benchmarks.report import table

HEADLINE = ("torsion-5", "bearing-0.1", "obstacle-a", "obstacle-b")
ASA = {"method": "asa", "time_limit": 300}
PASA = {"method": "pasa", "preconditioner": "lin-more", "time_limit": 300}


def ratio(field: str, tops: Sequence[Timing], bottoms: Sequence[Timing]) -> float | None:
    """A geometric mean, or None unless every answer is accurate."""
    if not tops or not all(timing.accurate for timing in (*tops, *bottoms)):
        return None
    return geometric_mean(getattr(a, field) / getattr(b, field) for a, b in zip(tops, bottoms, strict=True))


def against_peers(nx: int) -> str:
    try:
        remark, has_tao = f"TRON is that of PETSc TAO {peers.petsc_version()}, with icc.", True
    except Unavailable as reason:
        remark, has_tao = f"TRON was not run. {reason}", False
    pasa, asa, lbfgsb, tron, rows = [], [], [], [], []
    for name in HEADLINE:
        note(f"{name}, n = {nx * nx:,}")
        problem = sb.problems.suite(nx)[name]
        optimum = peers.reference_optimum(problem)
        pasa.append(peers.ours(problem, optimum, **PASA))
        asa.append(peers.ours(problem, optimum, **ASA))
        lbfgsb.append(peers.lbfgsb(problem, optimum))
        if has_tao:
            tron.append(peers.tao(problem, optimum, "tron", "icc"))
        seconds = [runs[-1].cell() if runs else None for runs in (pasa, asa, lbfgsb, tron)]
        rows.append([name, *seconds, pasa[-1].cg_iterations, asa[-1].cg_iterations])
    header = [f"n = {nx * nx:,}", "P-ASA s", "ASA s", "L-BFGS-B s", "TRON s", "P-ASA CG", "ASA CG"]
    ratios = [
        ["time of L-BFGS-B / P-ASA", ratio("seconds", lbfgsb, pasa), "8"],
        ["time of TRON / P-ASA", ratio("seconds", tron, pasa), "1.5"],
        ["CG iterations of ASA / P-ASA", ratio("cg_iterations", asa, pasa), "3"],
    ]
    return "\n\n".join([table(header, rows), table(["geometric mean", "measured", "target"], ratios), remark])


def whole_suite(nx: int) -> str:
    rows = []
    for name, problem in sb.problems.suite(nx).items():
        optimum = peers.reference_optimum(problem)
        pasa, asa = (peers.ours(problem, optimum, **options) for options in (PASA, ASA))
        counts = [pasa.iterations, asa.iterations, pasa.cg_iterations, asa.cg_iterations]
        rows.append([name, pasa.cell(), asa.cell(), peers.lbfgsb(problem, optimum).cell(), *counts])
    header = ["P-ASA s", "ASA s", "L-BFGS-B s", "P-ASA iterations", "ASA iterations", "P-ASA CG", "ASA CG"]
    return table([f"n = {nx * nx:,}", *header], rows)


def run(quick: bool) -> str:
    return "\n\n".join([against_peers(60 if quick else 300), whole_suite(20 if quick else 50)])
