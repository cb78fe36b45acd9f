"""CUTEst with gradients alone.

The bound-constrained CUTEst problems of `optiprofiler`, at their default sizes. A problem is solved when
‖clip(x − g, lb, ub) − x‖∞ ≤ 1e-5 at the point returned, recomputed outside the solver, within 10 s of
processor time. Nearly all of that goes to the problems' own Python code, so it limits the evaluations. Each
evaluation gives f and g. Both solvers keep the same number of pairs, sparsebox's default: 50,000 / n, from 10
to 100. L-BFGS-B runs with `ftol=0`, and sparsebox with `tol`, which also turns on its restarts in valleys.
The ratios of evaluations are over the problems that both solve. sparsebox was developed on this set.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.optimize

import sparsebox as sb
from benchmarks import report
from benchmarks.measure import geometric_mean, note
from benchmarks.s2mpj import TOLERANCE, Cutest, Run, bound_constrained

SECONDS = 10.0
PICTURE = "cutest.png"

Runs = Mapping[str, Mapping[str, Run]]  # by solver, then by problem


def pairs(p: Cutest) -> int:
    return min(max(50_000 // len(p.x0), 10), 100)


def lbfgsb(p: Cutest) -> Any:
    options = {"ftol": 0, "gtol": TOLERANCE, "maxiter": 10**9, "maxfun": 10**9, "maxcor": pairs(p)}
    return scipy.optimize.minimize(
        p.fun_and_grad, p.x0, jac=True, bounds=p.bounds, method="L-BFGS-B", options=options
    )


def ours(p: Cutest, hessian: bool = False, **options: Any) -> Any:
    hess = p.hess if hessian else None
    return sb.minimize(
        p.fun_and_grad, p.x0, jac=True, hess=hess, bounds=p.bounds, tol=TOLERANCE, options=options
    )


SOLVERS = {"L-BFGS-B": lbfgsb, "sparsebox": lambda p: ours(p, maxcor=pairs(p))}


def run_all(solvers: Mapping[str, Callable[[Cutest], Any]], names: list[str], seconds: float) -> Runs:
    runs: dict[str, dict[str, Run]] = {solver: {} for solver in solvers}
    for name in names:
        problem = Cutest(name)
        for solver, solve in solvers.items():
            runs[solver][name] = problem.attempt(solve, seconds)
        row = [runs[solver][name] for solver in solvers]
        counts = [f"{'' if r.solved else 'failed at '}{r.evaluations}" for r in row]
        note(f"{name}: {', '.join(counts)}")
    return runs


def failures(runs: Mapping[str, Run]) -> list[str]:
    return [name for name, outcome in runs.items() if not outcome.solved]


def draw_profiles(runs: Runs) -> None:
    """The performance profiles of Dolan and Moré."""
    from matplotlib.figure import Figure

    costs = np.array([[r.evaluations if r.solved else np.inf for r in row.values()] for row in runs.values()])
    least = costs.min(axis=0)
    ratios = costs / np.where(np.isfinite(least), least, 1)
    factors = np.geomspace(1, 16, 400)
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for solver, row in zip(runs, ratios, strict=True):
        axes.step(factors, (row <= factors[:, None]).mean(axis=1), where="post", label=solver)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlim=(1, 16), ylim=(0, 1), xlabel="evaluations, as a multiple of the fewest")
    axes.set_ylabel(f"share of the {costs.shape[1]} problems solved")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(report.picture(PICTURE), dpi=110)


def run(quick: bool) -> str:
    names = bound_constrained()[:: 20 if quick else 1]
    runs = run_all(SOLVERS, names, 0.5 if quick else SECONDS)
    peer, rows = runs["L-BFGS-B"], []
    for solver, own in runs.items():
        both = [(own[name], peer[name]) for name in names if own[name].solved and peer[name].solved]
        ratios = [a.evaluations / b.evaluations for a, b in both]
        summary = [geometric_mean(ratios), float(np.median(ratios)), max(ratios)]
        gaps = np.array([(a.fun - b.fun) / (1 + abs(b.fun)) for a, b in both])
        minima = f"{np.sum(gaps < -1e-4)} / {np.sum(gaps > 1e-4)}"
        failed = len(failures(own))
        rows.append([solver, len(names) - failed, failed, *summary, minima])
    draw_profiles(runs)
    header = ["solver", "solved", "failed", "evaluations / L-BFGS-B's, geometric mean", "median", "worst"]
    header.append("lower / higher minimum")
    return "\n\n".join(
        [
            report.table(header, rows),
            f"![Performance profiles of the evaluations]({PICTURE})",
            "\n".join(
                f"- {solver} fails on {', '.join(failures(own)) or 'none'}." for solver, own in runs.items()
            ),
        ]
    )
