"""Maros–Mészáros quadratic programs.

The collection of Maros and Mészáros, as converted for OSQP's benchmarks and kept by qpbenchmark, with default
options. "Solved" and the mean are as for the Netlib problems, and the times include setup. The target is all
solved, within 1.5 times the time of PIQP.
"""

from functools import partial

import numpy as np
import piqp
import scipy.sparse as sp

import sparsebox as sb
from benchmarks._collection import QUICK, Run, details, judged, members, summary
from benchmarks.measure import data_folder, note, timed
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Vector


def piqp_arguments(problem: QuadraticProblem) -> tuple[object, ...]:
    equal = problem.row_lb == problem.row_ub
    ranged = ~equal & (np.isfinite(problem.row_lb) | np.isfinite(problem.row_ub))
    P, A, G = map(sp.csc_matrix, (problem.P, problem.A[equal], problem.A[ranged]))
    limits = problem.row_lb[ranged], problem.row_ub[ranged], problem.lb, problem.ub
    return P, problem.q, A, problem.row_lb[equal], G, *limits


def by_piqp(problem: QuadraticProblem) -> tuple[float, bool, Vector]:
    arguments = piqp_arguments(problem)

    def solve() -> tuple[bool, Vector]:
        solver = piqp.SparseSolver()
        solver.setup(*arguments)
        return solver.solve() == piqp.PIQP_SOLVED, solver.result.x.copy()

    seconds, (claimed, x) = timed(solve)
    return seconds, claimed, x


def run(quick: bool) -> str:
    runs: dict[str, list[Run]] = {"sparsebox": [], "PIQP": []}
    rows = []
    for path, problem, optimum in members(data_folder("maros-meszaros"), QUICK if quick else np.inf):
        note(path.stem)
        seconds, result = timed(partial(sb.solve, problem))
        ours = judged(problem, optimum, seconds, result.success, result.x)
        peer = judged(problem, optimum, *by_piqp(problem))
        runs["sparsebox"].append(ours)
        runs["PIQP"].append(peer)
        rows.append([path.stem, problem.m, problem.n, result.nit, ours.cell(), peer.cell()])
    header = ["problem", "rows", "columns", "iterations", "sparsebox s", "PIQP s"]
    return f"{summary(runs)}\n\n{details(header, rows)}"
