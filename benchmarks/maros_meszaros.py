"""A subset of the Maros–Mészáros QPs.

The folder measured here holds 103 of the 137 convex QPs of Maros and Mészáros, as converted for OSQP's
benchmarks and kept by qpbenchmark. sparsebox was developed on them. The solvers are checked and timed as on
the Netlib LPs. Both get the bounds as bounds, not as the identity rows of the files. Both have their default
options, except that PIQP's limit of 250 iterations is raised to 1,000: in this form BOYD2 needs more.
"""

from pathlib import Path

import numpy as np
import piqp
import scipy.sparse as sp

from benchmarks._collection import Answer, compare
from benchmarks.measure import timed
from sparsebox import QuadraticProblem
from sparsebox._types import Vector


def piqp_arguments(problem: QuadraticProblem) -> tuple[object, ...]:
    equal = problem.row_lb == problem.row_ub
    ranged = ~equal & (np.isfinite(problem.row_lb) | np.isfinite(problem.row_ub))
    P, A, G = map(sp.csc_matrix, (problem.P, problem.A[equal], problem.A[ranged]))
    bounds = problem.row_lb[ranged], problem.row_ub[ranged], problem.lb, problem.ub
    return P, problem.q, A, problem.row_lb[equal], G, *bounds


def by_piqp(_: Path, problem: QuadraticProblem) -> Answer:
    arguments = piqp_arguments(problem)

    def solve() -> tuple[bool, Vector]:
        solver = piqp.SparseSolver()
        solver.settings.max_iter = 1000
        solver.setup(*arguments)
        return solver.solve() == piqp.PIQP_SOLVED, solver.result.x.copy()

    seconds, (claimed, x) = timed(solve)
    return Answer(seconds, claimed, x)


def run(quick: bool) -> str:
    return compare("maros-meszaros", "PIQP", by_piqp, quick)
