"""Nonlinear MINPACK-2 problems.

Default options with the sparse Hessian, against L-BFGS-B stopped at its first iterate whose objective is
within 1e-8 of the optimum, relative. L-BFGS-B gets 40 s; where that is too little, the ratio counts those
40 s and so understates ours.
"""

import sparsebox as sb
from benchmarks import peers
from benchmarks.measure import geometric_mean, note
from benchmarks.report import table


def run(quick: bool) -> str:
    suite, rows = sb.problems.suite(50 if quick else 300), []
    for name in suite:
        if name.startswith(("combustion", "optimal_design", "minimal_surface")):
            note(name)
            problem = suite[name]
            optimum = peers.reference_optimum(problem)
            ours, theirs = peers.ours(problem, optimum), peers.lbfgsb(problem, optimum, time_limit=40)
            if not ours.accurate:
                raise RuntimeError(f"{name}: the objective is off by {ours.error:.0e}")
            rows.append([name, ours.cell(), theirs.cell(), theirs.seconds / ours.seconds])
    rows.append(["geometric mean (target 10)", "", "", geometric_mean(row[3] for row in rows)])
    return table([f"n = {problem.n:,}", "sparsebox s", "L-BFGS-B s", "ratio"], rows)
