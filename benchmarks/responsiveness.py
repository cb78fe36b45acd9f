"""Time limits and Ctrl-C.

How late a large solve on each route returns, in seconds. It is run with time limits of 0.2, 0.7, 1.5 and 3 s,
and the table has the longest overrun. The clock starts when the input has been checked. A further solve gets
a signal every 10 ms for 3 s, and the table has the longest wait for its handler, which is how Ctrl-C arrives.
"""

import signal
import time
from collections.abc import Callable
from functools import partial, reduce

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

import sparsebox as sb
from benchmarks.measure import fresh, note
from benchmarks.report import table

LIMITS = (0.2, 0.7, 1.5, 3.0)
Solve = Callable[..., sb.Result]


def mesh(*sides: int) -> sp.csr_array:
    lines = [sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side)) for side in sides]
    return sp.csr_array(reduce(sp.kronsum, lines))


def on_mesh(n: int, dimensions: int, rows: int = 0, **options: object) -> Solve:
    P = mesh(*[round(n ** (1 / dimensions))] * dimensions)
    n, A = (
        P.shape[0],
        sp.random(rows, P.shape[0], 0.5 / max(rows, 1), "csr", random_state=np.random.default_rng(0)),
    )
    return partial(sb.solve_qp, P, np.full(n, 30 / n), A=A, b=np.zeros(rows), lb=-0.5, **options)


def solid(n: int) -> Solve:
    P = sp.kron(mesh(*[round((n / 3) ** (1 / 3))] * 3), np.eye(3) + 0.2, "csr")
    modes = np.tile(np.eye(3), (P.shape[0] // 3, 1))
    return partial(sb.solve_qp, P, np.full(P.shape[0], 1e-3), lb=-0.1, near_nullspace=modes)


def dense(n: int, rank: int, rows: int) -> Solve:
    random = np.random.default_rng(0)
    factors = random.standard_normal((n, rank))
    P, q = factors @ factors.T + 0.01 * np.eye(n), random.standard_normal(n)
    return partial(sb.solve_qp, P, q, A=np.ones((rows, n)), b=np.ones(rows), lb=-10, ub=10)


def lp(n: int) -> Solve:
    random = np.random.default_rng(0)
    A = sp.random(n // 2, n, 8 / n, "csr", random_state=random)
    return partial(sb.solve_lp, -random.random(n), A, np.ones(n // 2), bounds=(0, 1))


def dense_fit(n: int, rows: int) -> Solve:
    random = np.random.default_rng(0)
    A, total = random.standard_normal((3 * n, n)), LinearConstraint(np.ones((rows, n)), 1, 1)
    return partial(sb.lsq_linear, A * np.logspace(0, 3, 3 * n)[:, None], A[:, 0], (-1, 1), constraints=total)


def sparse_fit(n: int) -> Solve:
    A = mesh(*[round(n**0.5)] * 2)
    return partial(sb.lsq_linear, A, np.full(A.shape[0], 1e-4), (0, 1))


def smooth(n: int, rows: int) -> Solve:
    problem = sb.problems.minimal_surface(round(n**0.5))
    total = LinearConstraint(np.ones((rows, problem.n)), 0, 0)
    given = {"jac": problem.grad, "hess": problem.hess, "bounds": Bounds(-1, 1), "constraints": total}
    return lambda **options: sb.minimize(problem.fun, problem.x0, **given, options=options)


# Each has its builder, its unknowns and the builder's other arguments.
CASES: dict[str, tuple[Callable[..., Solve], int, dict[str, object]]] = {
    "multigrid, plane": (on_mesh, 10**7, {"dimensions": 2}),
    "multigrid, cube": (on_mesh, 3 * 10**6, {"dimensions": 3}),
    "aggregation": (solid, 10**6, {}),
    "exact Cholesky": (on_mesh, 10**6, {"dimensions": 2, "method": "pasa", "preconditioner": "cholesky"}),
    "projected CG": (on_mesh, 3 * 10**6, {"dimensions": 2, "rows": 20}),
    "interior, cube": (on_mesh, 200_000, {"dimensions": 3, "rows": 100}),
    "dense, low rank": (dense, 6000, {"rank": 200, "rows": 1}),
    "dense, full rank": (dense, 8000, {"rank": 2000, "rows": 0}),
    "LP": (lp, 300_000, {}),
    "dense fit": (dense_fit, 4000, {"rows": 0}),
    "dense fit with constraints": (dense_fit, 2000, {"rows": 100}),
    "sparse fit": (sparse_fit, 3 * 10**6, {}),
    "smooth, multilevel": (smooth, 10**6, {"rows": 0}),
    "smooth, barrier": (smooth, 300_000, {"rows": 1}),
}


def delays(name: str, n: int) -> tuple[float, float]:
    """The longest overrun of a time limit, and the longest wait of a signal."""
    build, _, arguments = CASES[name]
    solve = build(n, **arguments)
    overrun = max(solve(time_limit=limit).seconds - limit for limit in LIMITS)
    times = [time.perf_counter()]
    signal.signal(signal.SIGALRM, lambda *_: times.append(time.perf_counter()))
    signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
    solve(time_limit=LIMITS[-1])
    signal.setitimer(signal.ITIMER_REAL, 0)
    return max(overrun, 0.0), float(np.diff([*times, time.perf_counter()]).max())


def run(quick: bool) -> str:
    rows = []
    for name, (_, n, _) in CASES.items():
        n = round(n**0.6) if quick else n
        rows.append([name, n, *fresh(delays, name, n)])
        note(str(rows[-1]))
    return table(["route", "unknowns", "time limit", "Ctrl-C"], rows)
