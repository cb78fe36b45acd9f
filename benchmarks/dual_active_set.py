"""Dense QPs in a loop, and from a cold start.

The first table runs 200 steps of condensed MPC on a ring of eight masses with three actuators, a path of 200
portfolios whose forecasts drift, and 10,000 least-squares fits on the simplex. `Solver.update` and `solve`
run against DAQP's `update` and `solve`, which start from its last active set. `solve_batch` and
`lsq_linear` get all the fits at once. A time includes the setup, and is the least of three. The solutions
agree to 1e-5.

The second table has the time of `solve_qp` over that of PIQP's dense solver, with the setup, on random convex
QPs. All but the tall ones have bounds. The verdicts agree, and so do the objectives, to 1e-6.
"""

import timeit
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import daqp
import numpy as np
import piqp
import scipy.linalg
from scipy.optimize import LinearConstraint

import sparsebox as sb
from benchmarks.measure import note
from benchmarks.report import table
from sparsebox._types import Vector

FAMILIES = ("bounds alone", "n/2 inequalities", "singular", "infeasible", "n/2 equalities", "tall, 3n rows")


class Sequence(NamedTuple):
    """QPs that share P and A. The other arrays have a row for each; the bounds on x come first."""

    P: Vector
    A: Vector
    q: Vector
    lower: Vector
    upper: Vector


def by_solver(s: Sequence) -> Vector:
    n, X = len(s.P), []
    lower, upper = s.lower[:, n:], s.upper[:, n:]
    problem = sb.QuadraticProblem(s.P, s.q[0], s.A, lower[0], upper[0], s.lower[0, :n], s.upper[0, :n])
    solver, rows_move = sb.Solver(problem), (upper != upper[0]).any()
    for k, q in enumerate(s.q):
        solver.update(q=q, row_lb=lower[k], row_ub=upper[k]) if rows_move else solver.update(q=q)
        X.append(solver.solve().x)
    return np.array(X)


def by_batch(s: Sequence) -> Vector:
    (lb, row_lb), (ub, row_ub) = np.split(s.lower[0], [len(s.P)]), np.split(s.upper[0], [len(s.P)])
    return sb.Solver(sb.QuadraticProblem(s.P, s.q[0], s.A, row_lb, row_ub, lb, ub)).solve_batch(q=s.q).x


def by_daqp(s: Sequence) -> Vector:
    model, X, rows_move = daqp.Model(), [], (s.upper != s.upper[0]).any()
    model.setup(s.P, s.q[0], s.A, s.upper[0], s.lower[0], 5 * (s.lower[0] == s.upper[0]).astype(np.int32))
    for k, q in enumerate(s.q):
        model.update(f=q, bupper=s.upper[k], blower=s.lower[k]) if rows_move else model.update(f=q)
        X.append(model.solve()[0])
    return np.array(X)


def control(horizon: int, steps: int, max_position: float | None) -> Sequence:
    """The QPs of a closed loop with random pushes."""
    random, eye, n = np.random.default_rng(0), np.eye(8), 3 * horizon
    springs = np.roll(eye, 1, 0) + np.roll(eye, -1, 0) - 2.2 * eye
    flow = np.zeros((19, 19))
    flow[:8, 8:16], flow[8:16] = eye, np.c_[springs, 0.03 * springs, eye[:, [0, 3, 5]]]
    F, B = np.hsplit(scipy.linalg.expm(0.4 * flow)[:16], [16])
    maps = [np.eye(16, 16 + n)]  # from the first state and the inputs to each state
    for k in range(horizon):
        maps.append(F @ maps[-1] + B @ np.eye(3, 16 + n, 16 + 3 * k))
    free, forced = np.hsplit(np.vstack(maps[1:]), [16])
    limited = (np.arange(len(free)) % 16 < 8) & (max_position is not None)
    P, A, size = forced.T @ forced + np.eye(n), forced[limited], np.full(n, 0.4)
    state, data = np.r_[np.cos(np.arange(8)), np.zeros(8)], []
    solver = sb.Solver(sb.QuadraticProblem((P + P.T) / 2, None, A, lb=-size, ub=size))
    while len(data) < steps:
        q, drift, room = forced.T @ (free @ state), free[limited] @ state, max_position or 0
        solver.update(q=q, row_lb=-room - drift, row_ub=room - drift)
        if (result := solver.solve()).success:
            data.append((q, np.r_[-size, -room - drift], np.r_[size, room - drift]))
            state = F @ state + B @ result.x[:3] + np.r_[np.zeros(8), random.uniform(-0.3, 0.3, 8)]
        else:
            state = 0.9 * state
    return Sequence((P + P.T) / 2, A, *map(np.array, zip(*data, strict=True)))


def portfolios(n: int, steps: int) -> Sequence:
    random = np.random.default_rng(0)
    factors, sectors = random.normal(size=(n, 10)), 1.0 * (np.arange(n) % 8 == np.arange(8)[:, None])
    q = -random.normal(size=n) - 0.05 * random.normal(size=(steps, n)).cumsum(axis=0)
    lower, upper = np.r_[np.zeros(n), 1, np.zeros(8)], np.r_[np.full(n, 8 / n), 1, np.full(8, 0.15)]
    P = factors @ factors.T + np.diag(random.uniform(10, 40, n))
    return Sequence(P, np.vstack([np.ones(n), sectors]), q, *(np.tile(v, (steps, 1)) for v in (lower, upper)))


def sequences(quick: bool) -> Iterator[tuple[str, Callable[[], Vector], Callable[[], Vector]]]:
    steps, fits = (10, 100) if quick else (200, 10_000)
    made = {f"portfolios of {n} assets": portfolios(n, steps) for n in ([50] if quick else [50, 300])}
    for horizon in [10] if quick else [10, 50, 100]:
        made[f"MPC, horizon {horizon}, input limits"] = control(horizon, steps, None)
        made[f"MPC, horizon {horizon}, and state limits"] = control(horizon, steps, 1.5)
    for name, sequence in made.items():
        yield name, partial(by_solver, sequence), partial(by_daqp, sequence)
    random = np.random.default_rng(0)
    M, total = random.random((100, 10)), LinearConstraint(np.ones(10), 1, 1)
    B = M @ random.dirichlet(np.full(10, 0.4), fits).T + random.normal(0, 0.02, (100, fits))
    bounds = np.tile(np.r_[np.zeros(10), 1], (fits, 1)), np.tile(np.r_[np.full(10, 1e30), 1], (fits, 1))
    mixtures = Sequence(M.T @ M, np.ones((1, 10)), -B.T @ M, *bounds)
    peer = partial(by_daqp, mixtures)
    yield "fits of 10 unknowns, `solve`", partial(by_solver, mixtures), peer
    yield "fits of 10 unknowns, `solve_batch`", partial(by_batch, mixtures), peer
    yield (
        "fits of 10 unknowns, `lsq_linear`",
        lambda: sb.lsq_linear(M, B, (0, 2), constraints=total).x.T,
        peer,
    )


def loops(quick: bool) -> str:
    rows = []
    for name, ours, peer in sequences(quick):
        X = ours()
        np.testing.assert_allclose(X, peer(), atol=1e-5, err_msg=name)
        own, other = (1e6 * min(timeit.repeat(f, number=1, repeat=3)) / len(X) for f in (ours, peer))
        rows.append([name, own, other, own / other])
    return table(["sequence", "µs for each", "DAQP µs", "ratio"], rows)


def cold_problem(family: str, n: int) -> dict[str, Any]:
    random = np.random.default_rng(0)
    B, rows = random.normal(size=(n, n // 2 if family == "singular" else n)), random.normal(size=(3 * n, n))
    qp = {"P": B @ B.T + (family != "singular") * np.eye(n), "q": 5 * n**0.5 * random.normal(size=n)}
    if family == "tall, 3n rows":
        return qp | {"G": rows, "h": np.ones(3 * n)}
    qp |= {"lb": np.full(n, -0.3), "ub": np.full(n, 0.3)}
    rows, sides = rows[: n // 2], np.full(n // 2, 0.1)
    if family == "infeasible":
        rows[-1], sides[-1] = -rows[: n // 4].sum(axis=0), -0.05 * n
    names = {"bounds alone": "", "n/2 equalities": "Ab"}.get(family, "Gh")
    return qp | dict(zip(names, (rows, sides), strict=False))


def by_piqp(qp: dict[str, Any]) -> float:
    """The objective, or NaN without a solution."""
    solver = piqp.DenseSolver()
    solver.setup(*(qp.get(name) for name in ("P", "q", "A", "b", "G", "none", "h", "lb", "ub")))
    return solver.result.info.primal_obj if solver.solve() == piqp.PIQP_SOLVED else np.nan


def by_sparsebox(qp: dict[str, Any]) -> float:
    result = sb.solve_qp(**qp)
    return {sb.Status.SOLVED: result.fun, sb.Status.INFEASIBLE: np.nan}[result.status]


def cold_ratio(family: str, n: int) -> float:
    note(f"{family}, {n}")
    qp, number = cold_problem(family, n), max(1, 2000 // n**2 * 5)
    np.testing.assert_allclose(by_sparsebox(qp), by_piqp(qp), rtol=1e-6)
    repeat = 1 if n > 500 else 5
    own, other = (
        min(timeit.repeat(partial(f, qp), number=number, repeat=repeat)) for f in (by_sparsebox, by_piqp)
    )
    return own / other


def run(quick: bool) -> str:
    sizes = [10, 30] if quick else [10, 30, 100, 300, 1000]
    rows = [[family, *(cold_ratio(family, n) for n in sizes)] for family in FAMILIES]
    return loops(quick) + "\n\n" + table(["time / PIQP's", *(f"n = {n:,}" for n in sizes)], rows)
