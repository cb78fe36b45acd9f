"""A million unknowns.

Box QPs from `sparsebox.problems`, with default options. Every answer is checked to lie within the bounds,
with an objective within 1e-8 of the optimum, relative. The peer is PETSc TAO's `gpcg` with hypre, stopped at
its first iterate that is as accurate; sparsebox stops by its own test. Every time is that of the first solve
in a fresh process. In the first table sparsebox has the median of three processes. TAO has the faster of two
runs, with hypre's default and aggressive coarsening.

Memory is the growth of the peak resident size during the solve, and a product is the time of SciPy's `P @ x`
in the same process; both are medians of three processes. On a virtual machine the first use of that memory
can take as long as the arithmetic, so that table also gives the time without the operating system's share.
"""

import os
import time
import timeit
from pathlib import Path
from statistics import median
from typing import NamedTuple

import sparsebox as sb
from benchmarks import peers, report
from benchmarks.measure import fresh, note
from benchmarks.peers import HEADLINE, SUMMARY_HEADER, Timing, speedup, speedup_summary
from benchmarks.report import table

COSTS_HEADER = ("products", "of which in user mode", "bytes per unknown")
NONLINEAR = ("combustion-5", "minimal_surface-0.1", "minimal_surface-0.2")


def median_run(runs: list[Timing]) -> Timing:
    """Or an inaccurate one, if there is any."""
    middle = median(run.seconds for run in runs)
    return min(runs, key=lambda run: (run.accurate, abs(run.seconds - middle)))


def on_one_and_two_threads(problem: sb.QuadraticProblem, rounds: int) -> tuple[Timing, Timing]:
    optimum, runs = None, {1: [], 2: []}
    for threads in (1, 2) * rounds:  # alternately, so that a drift in the machine's speed affects both
        runs[threads].append(peers.ours(problem, optimum, threads=threads))
        optimum = runs[1][0].optimum
    return median_run(runs[1]), median_run(runs[2])


def against_tao(nx: int, rounds: int) -> tuple[str, list[Timing]]:
    """The tables, and our times on one thread."""
    version, one, two, tao = peers.petsc_version(), [], [], []
    for name in HEADLINE:
        note(f"{name}, n = {nx * nx:,}")
        problem = sb.problems.suite(nx)[name]
        for runs, timing in zip((one, two), on_one_and_two_threads(problem, rounds), strict=True):
            runs.append(timing)
        first = peers.tao(problem, one[-1].optimum, "gpcg", "hypre")
        second = peers.tao(problem, one[-1].optimum, "gpcg", "aggressive", first.seconds)
        tao.append(min(first, second, key=peers.rank))
    header = [f"n = {nx * nx:,}", "sparsebox s", "two threads s", f"TAO {version} s", "TAO / sparsebox"]
    rows = [
        [name, a.cell(), b.cell(), peer.cell(), speedup([peer], [a])]
        for name, a, b, peer in zip(HEADLINE, one, two, tao, strict=True)
    ]
    ratios = [
        ["TAO / sparsebox", *speedup_summary(tao, one)],
        ["one thread / two", *speedup_summary(one, two)],
    ]
    return f"{table(header, rows)}\n\n{table(SUMMARY_HEADER, ratios)}", one


def nonlinear(nx: int, torsion: Timing) -> str:
    rows = []
    for name in NONLINEAR:
        note(f"{name}, n = {nx * nx:,}")
        own = peers.ours(sb.problems.suite(nx)[name])
        rows.append([name, own.cell(), speedup([own], [torsion])])
    return table([f"nonlinear, n = {nx * nx:,}", "sparsebox s", f"over the time of {HEADLINE[0]}"], rows)


def resident_bytes(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(field))


class Costs(NamedTuple):
    seconds: float
    products: float
    user_products: float
    bytes_per_unknown: float


def costs(problem: sb.QuadraticProblem) -> Costs:
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak, which receiving the problem has raised
    before, user, started = resident_bytes("VmRSS"), os.times().user, time.perf_counter()
    result = sb.solve(problem)
    seconds, user = time.perf_counter() - started, os.times().user - user
    memory = resident_bytes("VmHWM") - before
    if not result.success:
        raise RuntimeError(f"{problem} was not solved")
    product = median(timeit.repeat(lambda: problem.P @ result.x, number=1, repeat=15))
    return Costs(seconds, seconds / product, user / product, memory / problem.n)


def median_costs(problem: sb.QuadraticProblem, rounds: int) -> list[int]:
    """The columns of `COSTS_HEADER`."""
    _, *columns = zip(*(fresh(costs, problem) for _ in range(rounds)), strict=True)
    return [round(median(column)) for column in columns]


def products_and_memory(nx: int, rounds: int) -> str:
    rows = [[name, *median_costs(sb.problems.suite(nx)[name], rounds)] for name in HEADLINE]
    return table([f"n = {nx * nx:,}", *COSTS_HEADER], rows)


def growth(sizes: tuple[int, ...], measured: list[Timing]) -> str:
    """`measured` holds the times at the last size but one."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    axes, unknowns, rows = figure.subplots(), [nx * nx for nx in sizes], []
    for name, known in zip(HEADLINE, measured, strict=True):
        note(f"{name}, growth")
        last, *_, memory = fresh(costs, sb.problems.suite(sizes[-1])[name])
        seconds = [*(fresh(costs, sb.problems.suite(nx)[name])[0] for nx in sizes[:-2]), known.seconds, last]
        rows.append([name, *seconds, round(memory)])
        axes.loglog(unknowns, seconds, marker="o", label=name)
    axes.loglog(unknowns, [1e-6 * n for n in unknowns], "k:", label="1 µs per unknown")
    axes.set(xlabel="unknowns", ylabel="seconds, one thread")
    axes.legend(frameon=False)
    figure.savefig(report.picture("growth.png"), dpi=100)
    header = ["seconds", *(f"n = {n:,}" for n in unknowns), "bytes per unknown, largest n"]
    return f"{table(header, rows)}\n\n![Time against the number of unknowns](growth.png)"


def run(quick: bool) -> str:
    sizes = (30, 50, 100) if quick else (100, 316, 1000, 3162)
    nx, rounds = sizes[-2], 1 if quick else 3
    tables, own = against_tao(nx, rounds)
    return "\n\n".join([tables, products_and_memory(nx, rounds), growth(sizes, own), nonlinear(nx, own[0])])
