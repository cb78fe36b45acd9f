"""Smooth functions with linear constraints.

The first table has the linearly constrained CUTEst problems of `optiprofiler`, at their default sizes. Each
solver has 1 s of processor time. A quadratic objective is evaluated from its matrix, since the problems' own
code is slow. The peers run with tolerances of 1e-10 and no iteration limit. A point is feasible if no
constraint is broken by more than 1e-6·(1 + Σ|aᵢⱼxⱼ|). It is stationary if no feasible step of up to 1 + |xⱼ|
in each variable lowers the linearized objective by more than 1e-6·(1 + |f|), which HiGHS decides. A problem
is solved if the solver reports success at a feasible point whose objective is within 1e-6·(1 + |f|) of that
of a stationary point, found by any solver. Any other success is "inexact". The ratios of evaluations are over
the problems that SLSQP solves too. sparsebox was developed on this set.

The second table minimizes Σ xᵢ log(xᵢ / pᵢ) over x ≥ 0 with ten dense equalities, in a fresh process. The
answer is constructed from its multipliers. SLSQP would need a dense matrix of order n.
"""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint
from scipy.special import xlogy

import sparsebox as sb
from benchmarks import report
from benchmarks.measure import fresh, geometric_mean, note
from benchmarks.s2mpj import Cutest, at_most, linearly_constrained
from sparsebox._types import Sparse, Vector

SECONDS, PEER_ENTROPY_SECONDS = 1.0, 10.0
TOLERANCE, PEER_TOLERANCE = 1e-6, 1e-10


class Outcome(NamedTuple):
    success: bool = False
    feasible: bool = False
    stationary: bool = False
    fun: float = np.nan
    evaluations: int = 0
    out_of_time: bool = False


class Problem:
    def __init__(self, name: str) -> None:
        self.source = source = Cutest(name)
        self.x0, self.bounds, self.rows = source.x0, source.bounds, source.constraints()
        self.model, self.evaluations = None, 0
        if source.native.pbclass[3] in "LQ":
            model = *source.fun_and_grad(self.x0), source.hess(self.x0)
            x = np.clip(self.x0 + np.cos(np.arange(len(self.x0))), source.lb, source.ub)
            if np.allclose(model[1] + model[2] @ (x - self.x0), source.fun_and_grad(x)[1], 1e-12, 1e-12):
                self.model = *source.fun_and_grad(0 * x), model[2]

    def fun_and_grad(self, x: Vector) -> tuple[float, Vector]:
        self.evaluations += 1
        if self.model is None:
            return self.source.fun_and_grad(x)
        constant, q, P = self.model
        g = P @ x + q
        return constant + x @ (g + q) / 2, g

    def hess(self, x: Vector) -> Sparse:
        return self.source.hess(x) if self.model is None else self.model[2]

    def attempt(self, solver: Callable[["Problem"], Any], seconds: float = SECONDS) -> Outcome:
        self.evaluations, result = 0, None
        with at_most(seconds), warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            result = solver(self)
        return Outcome(out_of_time=True) if result is None else self.judge(result)

    def judge(self, result: Any) -> Outcome:
        x, evaluations, A = result.x, self.evaluations, self.rows.A
        f, g = self.fun_and_grad(x)
        if not (np.isfinite(f) and np.isfinite(g).all()):
            return Outcome(result.success, evaluations=evaluations)
        (above, below), (over, under) = self.rows.residual(x), self.bounds.residual(x)
        rows_hold = np.minimum(above, below) >= -TOLERANCE * (1 + abs(A) @ abs(x))
        feasible = rows_hold.all() and (np.minimum(over, under) >= -TOLERANCE * (1 + abs(x))).all()
        step = scipy.optimize.milp(
            g * (1 + abs(x)) / (1 + abs(f)) / TOLERANCE,
            bounds=Bounds(-(over / (1 + abs(x))).clip(0, 1), (under / (1 + abs(x))).clip(0, 1)),
            constraints=LinearConstraint(A * (1 + abs(x)), -above.clip(0), below.clip(0)),
        )
        return Outcome(result.success, feasible, feasible and step.success and step.fun >= -1, f, evaluations)


def slsqp(p: Problem) -> Any:
    rows = LinearConstraint(p.rows.A.toarray(), p.rows.lb, p.rows.ub)
    given = {"jac": True, "bounds": p.bounds, "constraints": rows, "options": {"maxiter": 10**9}}
    return scipy.optimize.minimize(p.fun_and_grad, p.x0, method="SLSQP", tol=PEER_TOLERANCE, **given)


def trust_constr(p: Any, hessian: bool = False) -> Any:
    given = {"jac": True, "bounds": p.bounds, "constraints": p.rows, "hess": p.hess if hessian else None}
    given |= {"tol": PEER_TOLERANCE, "options": {"maxiter": 10**9}}
    try:
        return scipy.optimize.minimize(p.fun_and_grad, p.x0, method="trust-constr", **given)
    except ValueError:  # it refuses more equalities than variables, and values that are not finite
        return scipy.optimize.OptimizeResult(x=p.x0, success=False)


def ours(p: Any, hessian: bool = False) -> Any:
    hess = p.hess if hessian else None
    return sb.minimize(p.fun_and_grad, p.x0, jac=True, hess=hess, bounds=p.bounds, constraints=p.rows)


SOLVERS: dict[str, Callable[[Problem], Any]] = {
    "SLSQP": slsqp,
    "sparsebox, gradient": ours,
    "trust-constr, Hessian": partial(trust_constr, hessian=True),
    "sparsebox, Hessian": partial(ours, hessian=True),
}


def is_solved(own: Outcome, outcomes: list[Outcome]) -> bool:
    minima = [outcome.fun for outcome in outcomes if outcome.stationary]
    return own.success and own.feasible and any(own.fun <= f + TOLERANCE * (1 + abs(f)) for f in minima)


def cutest(names: list[str]) -> str:
    runs: dict[str, dict[str, Outcome]] = {solver: {} for solver in SOLVERS}
    solved: dict[str, set[str]] = {solver: set() for solver in SOLVERS}
    for name in names:
        note(name)
        problem = Problem(name)
        outcomes = [problem.attempt(solve) for solve in SOLVERS.values()]
        for solver, outcome in zip(SOLVERS, outcomes, strict=True):
            runs[solver][name] = outcome
            solved[solver] |= {name} if is_solved(outcome, outcomes) else set()
    rows, failures = [], []
    for solver, own in runs.items():
        both = solved[solver] & solved["SLSQP"]
        ratios = [own[name].evaluations / runs["SLSQP"][name].evaluations for name in both]
        inexact = sum(outcome.success for outcome in own.values()) - len(solved[solver])
        late = sum(outcome.out_of_time for outcome in own.values())
        averages = [geometric_mean(ratios), float(np.median(ratios))]
        rows.append([solver, len(solved[solver]), inexact, late, *averages, max(ratios)])
        if solver.startswith("sparsebox"):
            failures.append(
                f"- {solver}, fails on {', '.join(sorted(own.keys() - solved[solver])) or 'none'}."
            )
    header = [f"{len(names)} problems", "solved", "inexact", "out of time"]
    header += ["evaluations / SLSQP's, geometric mean", "median", "worst"]
    return report.table(header, rows) + "\n\n" + "\n".join(failures)


class Entropy:
    def __init__(self, n: int) -> None:
        random = np.random.default_rng(0)
        A = np.vstack([np.ones(n), random.random((9, n))])
        self.prior = random.uniform(0.5, 1.5, n) / n
        self.answer = self.prior * np.exp(random.normal(size=10) @ (A - 0.5))
        self.x0, self.bounds = np.full(n, 1 / n), Bounds(0, np.inf)
        self.rows = LinearConstraint(A, A @ self.answer, A @ self.answer)

    def fun_and_grad(self, x: Vector) -> tuple[float, Vector]:
        with np.errstate(all="ignore"):
            return xlogy(x, x / self.prior).sum(), np.log(x / self.prior) + 1

    def hess(self, x: Vector) -> Sparse:
        return sp.diags_array(1 / x)


def entropy(n: int, solver: Callable[..., Any], hessian: bool, seconds: float) -> list[object]:
    problem, result = Entropy(n), None
    started = time.perf_counter()
    with at_most(seconds):
        result = solver(problem, hessian)
    if result is None:
        return [f"over {seconds:.0f}", None, None]
    error = f"{abs(result.x / problem.answer - 1).max():.0e}" if result.success else "failed"
    return [time.perf_counter() - started, result.nfev, error]


def run(quick: bool) -> str:
    small, large = (100, 10_000) if quick else (10_000, 1_000_000)
    cases = [
        ("trust-constr, Hessian", small, trust_constr, True, PEER_ENTROPY_SECONDS / (10 if quick else 1)),
        ("sparsebox, Hessian", small, ours, True, 60),
        ("sparsebox, Hessian", large, ours, True, 60),
        ("sparsebox, gradient", large, ours, False, 60),
    ]
    rows = [[name, case[0], *fresh(entropy, *case)] for name, *case in cases]
    header = ["entropy", "n", "s", "evaluations", "largest relative error in x"]
    return cutest(linearly_constrained()[:: 30 if quick else 1]) + "\n\n" + report.table(header, rows)
