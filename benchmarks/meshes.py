"""Three dimensions, and irregular meshes.

Obstacle problems for the Laplacian: on a cube with the seven-point stencil, on Delaunay triangles that are
numbered at random and whose stiffness jumps 1000-fold, and on the meshes of `benchmarks/_meshes.py`.
sparsebox was developed on them. Answers are checked, and products and memory measured, as for a million
unknowns.

The limit for a mesh is one *linear* solve with the same matrix to the same accuracy, setup included, by CG
with hypre: HMIS coarsening with one aggressive level, and extended+i interpolation with four weights. Each
side has the median of three fresh processes. TAO's `gpcg` has one run with each preconditioner.
"""

from statistics import median

from benchmarks import peers
from benchmarks._meshes import SOLID_MESHES, triangles_with_jumps
from benchmarks.families import three_dimensional
from benchmarks.measure import fresh, note
from benchmarks.multilevel import COSTS_HEADER, costs, median_costs, median_run, on_one_and_two_threads
from benchmarks.peers import SUMMARY_HEADER, Timing, speedup, speedup_summary
from benchmarks.report import table

TAO_PRECONDITIONERS = {"icc": "icc", "hypre": "hypre", "aggressive": "hypre, aggressive"}


def largest(n: int, rounds: int) -> str:
    rows = []
    for name, build in (("cube", three_dimensional), ("triangles", triangles_with_jumps)):
        note(f"{name}, n = {n:,}")
        problem = build(n)
        one, two = on_one_and_two_threads(problem, rounds)
        rows.append([name, problem.n, one.cell(), speedup([one], [two]), *median_costs(problem, rounds)])
    note(f"cube, n = {10 * n:,}")
    problem = three_dimensional(10 * n)
    seconds, *others = fresh(costs, problem)
    rows.append(["cube", problem.n, seconds, None, *map(round, others)])
    return table(["problem", "unknowns", "sparsebox s", "one thread / two", *COSTS_HEADER], rows)


def against_hypre(n: int, rounds: int) -> str:
    rows, own, limits = [], [], []
    for family in SOLID_MESHES:
        note(name := family.__name__.replace("_", " "))
        problem, runs, linear = family(n), [], []
        for _ in range(rounds):
            runs.append(peers.ours(problem, runs[0].optimum if runs else None))
            linear.append(peers.linear_solve(problem, "aggressive"))
        own.append(median_run(runs))
        limits.append(Timing(median(linear), 0, 0))
        rows.append([name, problem.n, own[-1].cell(), limits[-1].cell(), speedup(limits[-1:], own[-1:])])
    header = ["mesh", "unknowns", "sparsebox s", "linear solve s", "linear solve / sparsebox"]
    return f"{table(header, rows)}\n\n{table(SUMMARY_HEADER, [[header[-1], *speedup_summary(limits, own)]])}"


def against_tao(n: int, rounds: int) -> str:
    problem = three_dimensional(n)
    own = median_run([peers.ours(problem) for _ in range(rounds)])
    tao = [peers.tao(problem, own.optimum, "gpcg", kind, 10) for kind in TAO_PRECONDITIONERS]
    header = ["unknowns", "sparsebox s", *(f"TAO {name} s" for name in TAO_PRECONDITIONERS.values())]
    ratio = speedup([min(tao, key=peers.rank)], [own])
    row = ["cube", problem.n, own.cell(), *(run.cell() for run in tao), ratio]
    return table(["problem", *header, "best TAO / sparsebox"], [row])


def run(quick: bool) -> str:
    scale, rounds = (0.01, 1) if quick else (1, 3)
    sizes = {largest: 10**6, against_hypre: 300_000, against_tao: 125_000}
    return "\n\n".join(part(round(scale * n), rounds) for part, n in sizes.items())
