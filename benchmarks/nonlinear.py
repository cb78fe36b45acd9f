"""Nonlinear MINPACK-2 problems.

Each peer has the same information as sparsebox. With the sparse Hessian, the peer is PETSc TAO's `tron` with
icc, a trust-region Newton method. It calls the same functions in another process, and the time to pass the
vectors is subtracted. With gradients alone, the peer is L-BFGS-B, and both keep 10 correction pairs. A peer
is stopped at its first iterate whose objective is within 1e-8 of the optimum, relative, or after 30 s.
sparsebox stops by its own test, and is checked to be as accurate. Each has one run in a fresh process.
"""

from dataclasses import replace

import sparsebox as sb
from benchmarks import peers
from benchmarks.measure import note
from benchmarks.peers import SUMMARY_HEADER, speedup_summary
from benchmarks.report import table

TIME_LIMIT = 30.0
NAMES = ("combustion-2", "combustion-6.5", "optimal_design-0.002", "optimal_design-0.032")
NAMES += ("minimal_surface-0.1", "minimal_surface-0.2")


def run(quick: bool) -> str:
    version, suite, runs = peers.petsc_version(), sb.problems.suite(40 if quick else 300), {}
    for name in NAMES[:: 3 if quick else 1]:
        note(name)
        problem = suite[name]
        newton = peers.ours(problem)
        runs[name] = (
            newton,
            peers.tao(problem, newton.optimum, "tron", "icc", TIME_LIMIT),
            peers.ours(replace(problem, hess=None), newton.optimum, maxcor=10, time_limit=TIME_LIMIT),
            peers.lbfgsb(problem, newton.optimum, TIME_LIMIT),
        )
    header = ["sparsebox, Hessian, s", f"TAO {version} s", "sparsebox, gradient, s", "L-BFGS-B s"]
    rows = [[name, *(timing.cell() for timing in timings)] for name, timings in runs.items()]
    newton, tron, gradient, lbfgsb = zip(*runs.values(), strict=True)
    ratios = [
        ["with Hessians: TAO / sparsebox", *speedup_summary(tron, newton)],
        ["with gradients: L-BFGS-B / sparsebox", *speedup_summary(lbfgsb, gradient)],
    ]
    return f"{table([f'n = {problem.n:,}', *header], rows)}\n\n{table(SUMMARY_HEADER, ratios)}"
