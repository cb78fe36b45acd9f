"""What the benchmarks and tests on a collection of LPs or QPs share: its files, and what counts as solved."""

import csv
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import sparsebox as sb
from benchmarks.measure import data_folder, geometric_mean, new_process, note, timed
from benchmarks.report import cell, table
from sparsebox import QuadraticProblem
from sparsebox._types import Vector

ACCURACY = 1e-6
SHIFT = 0.01  # seconds
QUICK = 1000  # the most nonzeros in a quick run


class Answer(NamedTuple):
    seconds: float
    claimed: bool
    x: Vector
    iterations: int = 0
    vertex: bool = False


class Run(NamedTuple):
    """An answer that has been checked."""

    seconds: float
    claimed: bool
    solved: bool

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


def by_sparsebox(_: Path, problem: QuadraticProblem) -> Answer:
    seconds, result = timed(partial(sb.solve, problem))
    return Answer(seconds, result.success, result.x, result.nit, result.get("vertex", False))


def compare(
    collection: str, peer: str, by_peer: Callable[[Path, QuadraticProblem], Answer], quick: bool
) -> str:
    """Run sparsebox and the peer, each in its own process, and return the summary and the details."""
    runs, rows, vertices = {}, [], 0
    with new_process() as own_process, new_process() as peer_process:
        for path, problem, optimum in members(data_folder(collection), QUICK if quick else np.inf):
            name = path.name.partition(".")[0]
            note(name)
            own = own_process.submit(by_sparsebox, path, problem).result()
            other = peer_process.submit(by_peer, path, problem).result()
            runs[name] = [
                Run(
                    answer.seconds, answer.claimed, answer.claimed and is_solution(problem, answer.x, optimum)
                )
                for answer in (own, other)
            ]
            vertices += own.vertex
            rows.append([name, problem.m, problem.n, own.iterations, *(run.cell() for run in runs[name])])
    header = ["problem", "constraints", "variables", "iterations", "sparsebox s", f"{peer} s"]
    parts = [summary(runs, peer), f"sparsebox ended at a vertex on {vertices}." if vertices else ""]
    parts.append(f"<details><summary>Each problem</summary>\n\n{table(header, rows)}\n\n</details>")
    return "\n\n".join(filter(None, parts))


def summary(runs: dict[str, list[Run]], peer: str) -> str:
    """`runs` has our run and the peer's for each problem."""
    both = {name: pair for name, pair in runs.items() if all(run.solved for run in pair)}
    rows, means = [], []
    for side, solver in enumerate(("sparsebox", peer)):
        solved = sum(pair[side].solved for pair in runs.values())
        false = sum(pair[side].claimed for pair in runs.values()) - solved
        seconds = [pair[side].seconds for pair in both.values()]
        means.append(geometric_mean(seconds, SHIFT))
        rows.append([solver, f"{solved} of {len(runs)}", false, means[-1], sum(seconds)])
    ratios = {name: own.seconds / other.seconds for name, (own, other) in both.items()}
    ranked = sorted(ratios, key=ratios.get)
    best, worst = (f"{cell(ratios[name])} ({name})" for name in (ranked[0], ranked[-1]))
    slower = f"{sum(ratio > 1 for ratio in ratios.values())} of {len(ratios)}"
    row = [
        f"sparsebox / {peer}",
        means[0] / means[1],
        float(np.median([*ratios.values()])),
        best,
        worst,
        slower,
    ]
    return "\n\n".join(
        [
            table(["solver", "solved", "false successes", "shifted mean s", "total s"], rows),
            table(["ratio of times", "shifted means", "median", "best", "worst", "slower on"], [row]),
        ]
    )
