"""Box QPs on which the choice between iterating and factoring matters.

Duals of trend filtering and of total-variation denoising, deconvolution, stiff splines, a random graph,
granular contact, spectral unmixing, and the public matrices of the folder `box-qp`. sparsebox was developed
on them. Both solvers have their default options, and sparsebox's objective is within 1e-8 of the lower of the
two. Each solver has a fresh process for each problem, and the least time of up to three runs.
"""

import numpy as np

import sparsebox as sb
from benchmarks._box_families import FAMILIES, network
from benchmarks._collection import by_sparsebox, is_feasible
from benchmarks.maros_meszaros import by_piqp
from benchmarks.measure import data_folder, fresh, geometric_mean, note
from benchmarks.peers import ACCURACY
from benchmarks.report import table
from sparsebox._types import Vector


def objective(problem: sb.QuadraticProblem, x: Vector) -> float:
    """In extended precision: on a stiff matrix the rounding of a plain sum is more than 1e-8."""
    x = x.astype(np.longdouble)
    return float(x @ (0.5 * (problem.P @ x) + problem.q)) + problem.constant


def run(quick: bool) -> str:
    sizes = (300,) if quick else (100, 300, 3000, 50_000)
    cases = [(f, n) for f in FAMILIES for n in sizes if f is not network or n <= 3000]  # its factor is dense
    problems = [(family.__name__.replace("_", " "), family(n)) for family, n in cases]
    if not quick:
        problems += [(path.stem, sb.read(path)) for path in sorted(data_folder("box-qp").glob("*.mat"))]
    rows = []
    for name, problem in problems:
        note(f"{name}, n = {problem.n:,}")
        own, other = fresh(by_sparsebox, None, problem), fresh(by_piqp, None, problem)
        value, least = objective(problem, own.x), objective(problem, other.x.clip(problem.lb, problem.ub))
        if not (own.claimed and is_feasible(problem, own.x)) or value - least > ACCURACY * abs(least):
            raise RuntimeError(f"{name} was not solved: {value} against {least}")
        rows.append([name, problem.n, 1e3 * own.seconds, 1e3 * other.seconds, own.seconds / other.seconds])
    ratios = [row[-1] for row in rows]
    rows += [["geometric mean", "", "", "", geometric_mean(ratios)], ["worst", "", "", "", max(ratios)]]
    return table(["problem", "unknowns", "sparsebox ms", "PIQP ms", "sparsebox / PIQP"], rows)
