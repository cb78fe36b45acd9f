"""Netlib linear programs.

The Netlib collection as kept by COIN-OR, with default options. A problem is solved when the solver says so,
no limit is broken by more than 1e-6·(1 + the size of its terms), and the objective is right to 1e-6. The
mean is geometric, shifted by 0.01 s, and leaves out reading. The target is all solved, at least 62 of 68
at a vertex, within 3 times the time of HiGHS.
"""

from functools import partial
from pathlib import Path

import highspy
import numpy as np

import sparsebox as sb
from benchmarks._collection import QUICK, Run, details, judged, members, summary
from benchmarks.measure import data_folder, note, timed
from sparsebox._types import Vector


def by_highs(path: Path) -> tuple[float, bool, Vector]:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.readModel(str(path))
    seconds, _ = timed(lambda: (highs.clearSolver(), highs.run()))
    claimed = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return seconds, claimed, np.array(highs.getSolution().col_value)


def run(quick: bool) -> str:
    runs: dict[str, list[Run]] = {"sparsebox": [], "HiGHS": []}
    rows, vertices = [], 0
    for path, problem, optimum in members(data_folder("netlib"), QUICK if quick else np.inf):
        name = path.name.partition(".")[0]
        note(name)
        seconds, result = timed(partial(sb.solve, problem))
        ours = judged(problem, optimum, seconds, result.success, result.x)
        peer = judged(problem, optimum, *by_highs(path))
        runs["sparsebox"].append(ours)
        runs["HiGHS"].append(peer)
        vertices += ours.solved and result.vertex
        pivots = result.pivots if result.vertex else None
        rows.append([name, problem.m, problem.n, result.nit, pivots, ours.cell(), peer.cell()])
    header = ["problem", "rows", "columns", "iterations", "pivots", "sparsebox s", "HiGHS s"]
    return f"{summary(runs)}\n\nsparsebox ended at a vertex on {vertices}.\n\n{details(header, rows)}"
