"""What the benchmarks and tests on a collection of LPs or QPs share: its files, and what counts as solved."""

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import sparsebox as sb
from benchmarks.measure import geometric_mean
from benchmarks.report import table
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Vector

ACCURACY = 1e-6
SHIFT = 0.01  # seconds
QUICK = 3000  # the most nonzeros in a quick run


class Run(NamedTuple):
    seconds: float
    solved: bool
    claimed: bool

    def cell(self) -> float | str:
        return self.seconds if self.solved else "wrong" if self.claimed else "failed"


def members(folder: Path, most_nonzeros: float = np.inf) -> Iterator[tuple[Path, QuadraticProblem, float]]:
    """The file, the problem and the optimum of each model that `optima.csv` lists."""
    with open(folder / "optima.csv", newline="") as stream:
        rows = [row for row in csv.DictReader(stream) if int(row["nonzeros"]) <= most_nonzeros]
    for row in rows:
        path = next(folder.glob(row["name"] + ".m*"))
        yield path, sb.read(path), float(row["optimum"])


def is_feasible(problem: QuadraticProblem, x: Vector) -> bool:
    values, sizes = np.concatenate([x, problem.A @ x]), np.concatenate([abs(x), abs(problem.A) @ abs(x)])
    lower, upper = np.concatenate([problem.lb, problem.row_lb]), np.concatenate([problem.ub, problem.row_ub])
    return bool((np.maximum(lower - values, values - upper) <= ACCURACY * (1 + sizes)).all())


def is_solution(problem: QuadraticProblem, x: Vector, optimum: float) -> bool:
    size = max(abs(optimum), abs(optimum - problem.constant))
    return is_feasible(problem, x) and bool(abs(problem.fun(x) - optimum) <= ACCURACY * (1 + size))


def judged(problem: QuadraticProblem, optimum: float, seconds: float, claimed: bool, x: Vector) -> Run:
    return Run(seconds, claimed and is_solution(problem, x, optimum), claimed)


def summary(runs: dict[str, list[Run]]) -> str:
    """One row for each solver. The last is the peer."""
    means = [geometric_mean((run.seconds for run in each), SHIFT) for each in runs.values()]
    rows = []
    for (name, each), mean in zip(runs.items(), means, strict=True):
        solved, claimed = sum(run.solved for run in each), sum(run.claimed for run in each)
        rows.append([name, f"{solved} of {len(each)}", claimed - solved, mean, mean / means[-1]])
    return table(["solver", "solved", "false successes", "mean s", "ratio to peer"], rows)


def details(header: Sequence[str], rows: list[list[object]]) -> str:
    return f"<details><summary>Each problem</summary>\n\n{table(header, rows)}\n\n</details>"
