"""A million unknowns.

Default options, setup included. Every answer is checked to be in the box with an objective within 1e-8 of
the optimum, relative. The peer is PETSc TAO's gpcg with hypre, at the loosest power of ten, from 1e-4‖q‖
down, that is as accurate. A product is one `P @ x` in SciPy. Memory is the growth of the peak resident
size, in a fresh process that already holds the problem. The bandwidth test multiplies a matrix of its own
in each of two threads, which is the most that a second thread can add to work bound by memory. Against TAO
each side has one run; our own runs are compared with each other by the least of five, taken in turn.
"""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import sparsebox as sb
from benchmarks import peers
from benchmarks.measure import geometric_mean, note, timed
from benchmarks.pasa import HEADLINE, ratio
from benchmarks.report import PAGE, table
from sparsebox._core.base.csr import Csr
from sparsebox._problem import Problem, QuadraticProblem

NONLINEAR = ("combustion-5", "minimal_surface-0.1", "minimal_surface-0.2")


def against_tao(nx: int) -> str:
    ours, tao, rows, gains = [], [], [], []
    for name in HEADLINE:
        note(f"{name}, n = {nx * nx:,}")
        problem = sb.problems.suite(nx)[name]
        optimum = peers.reference_optimum(problem)
        product = timed(lambda problem=problem: problem.P @ problem.q, repeats=20)[0]
        ours.append(peers.ours(problem, optimum, budget=0))
        tao.append(peers.tao(problem, optimum, "gpcg", "hypre"))
        one, two = in_turn([(problem, optimum, 1), (problem, optimum, 2)])
        gains.append(one / two)
        speedup, products = ratio("seconds", tao[-1:], ours[-1:]), round(ours[-1].seconds / product)
        rows.append([name, ours[-1].cell(), tao[-1].cell(), speedup, products, gains[-1]])
    ratios = [
        ["time of TAO / sparsebox", ratio("seconds", tao, ours), "20"],
        ["time on one thread / two", geometric_mean(gains), "1.4"],
        ["bandwidth test, two threads / one", bandwidth_gain(problem), ""],
    ]
    problems = [sb.problems.suite(nx)[name] for name in ("torsion-5", *NONLINEAR)]
    torsion, *others = in_turn([(problem, peers.reference_optimum(problem), 1) for problem in problems])
    for name, seconds in zip(NONLINEAR, others, strict=True):
        ratios.append([f"time of {name} / torsion-5", seconds / torsion, "5 at most"])
    header = [f"n = {nx * nx:,}", "sparsebox s", "TAO s", "TAO / sparsebox", "products", "one thread / two"]
    return "\n\n".join([table(header, rows), table(["ratio", "measured", "target"], ratios)])


def in_turn(runs: list[tuple[Problem, float, int]]) -> list[float]:
    """The least seconds of each (problem, optimum, threads). A slow spell of the machine hits all alike."""
    rounds = [[peers.ours(*run, budget=0, threads=threads) for *run, threads in runs] for _ in range(5)]
    if not all(timing.accurate for timings in rounds for timing in timings):
        raise RuntimeError("an answer is not accurate enough")
    return [min(timing.seconds for timing in timings) for timings in zip(*rounds, strict=True)]


def bandwidth_gain(problem: QuadraticProblem) -> float:
    def multiply(matrix: Csr) -> None:
        for _ in range(20):
            matrix.dot(problem.q)

    matrices = [Csr(problem.P.copy()) for _ in range(2)]
    with ThreadPoolExecutor(2) as pool:
        return (
            2 * timed(lambda: multiply(matrices[0]))[0] / timed(lambda: list(pool.map(multiply, matrices)))[0]
        )


def _resident(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(field))


def solve_alone(name: str, nx: int) -> tuple[float, float]:
    """(seconds, bytes an unknown) of one solve."""
    problem = sb.problems.suite(nx)[name]
    before, started = _resident("VmRSS"), time.perf_counter()
    if not sb.solve(problem).success:
        raise RuntimeError(f"{name} was not solved at nx = {nx}")
    return time.perf_counter() - started, (_resident("VmHWM") - before) / problem.n


def growth(sizes: tuple[int, ...], picture: Path | None) -> str:
    runs = {}
    for name in HEADLINE:
        note(f"{name}, growth")
        for nx in sizes:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                runs[name, nx] = process.submit(solve_alone, name, nx).result()
    rows = []
    for name in HEADLINE:
        seconds = [runs[name, nx][0] for nx in sizes]
        rows.append([name, *seconds, seconds[-1] / seconds[-2], round(runs[name, sizes[-1]][1])])
    header = [
        "first solve, s",
        *(f"n = {nx * nx:,}" for nx in sizes),
        "last growth (13)",
        "bytes an unknown (600)",
    ]
    if picture is None:
        return table(header, rows)
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    axes, unknowns = figure.subplots(), [nx * nx for nx in sizes]
    for row in rows:
        axes.loglog(unknowns, row[1 : len(sizes) + 1], marker="o", label=row[0])
    axes.loglog(unknowns, [1e-6 * n for n in unknowns], "k:", label="1 µs an unknown")
    axes.set(xlabel="unknowns", ylabel="seconds, one thread")
    axes.legend(frameon=False)
    figure.savefig(picture, dpi=100)
    return f"{table(header, rows)}\n\n![Time against the number of unknowns]({picture.name})"


def run(quick: bool) -> str:
    if quick:
        return "\n\n".join([against_tao(60), growth((50, 158), None)])
    return "\n\n".join([against_tao(1000), growth((100, 316, 1000, 3162), PAGE.with_name("growth.png"))])
