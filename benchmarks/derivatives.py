"""Gradients through a solve.

The first table times `Solver.vjp`, with the gradients of all the data, after a cold solve with the default
options. The first call also settles the active constraints, and tests their system for null vectors unless
its structure rules them out. A second call is one linear solve. The error is that of a derivative along a
random change of q and of the bounds, beside central differences of solves to `rtol=1e-10`.

The others time the forward and backward passes of a PyTorch layer together, with the gradients of q and h.
Every layer gets the same G and h, and no separate bounds. The time that cvxpylayers takes to compile a layer
is left out, and it has its default solver, Moreau. dQP has PIQP for sparse problems, DAQP for dense ones, and
its default linear solver. qpth is dense, and is not run beyond 2,000 unknowns. The last column is the fastest
peer's time over that of sparsebox, so more than 1 means that sparsebox is the faster. An asterisk marks a
peer whose gradient differs from that of sparsebox by more than 1%.
"""

import importlib.util
import warnings
from collections.abc import Callable
from dataclasses import replace
from importlib import metadata
from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsebox as sb
from benchmarks import _lp_models, _row_models, _sequence_models
from benchmarks.measure import Unavailable, fresh, note, timed
from benchmarks.report import cell, table
from sparsebox import QuadraticProblem
from sparsebox._types import Vector

if importlib.util.find_spec("torch") is None:
    raise Unavailable("pip install torch")

STEP = 1e-7  # of the differences, relative to the data
MAX_DENSE_SIZE = 2000
MAX_DIFFERENCE = 0.01  # between the gradients of two layers
Data = tuple[Any, Vector, Any, Vector]  # P, q, G and h; the vectors have a row for each problem
Layer = Callable[[Any, Any], Any]  # from q and h to x


def obstacle(n: int) -> QuadraticProblem:
    return sb.problems.obstacle(round(n**0.5))


def volume(n: int) -> QuadraticProblem:
    box = sb.problems.torsion(round(n**0.5))
    return replace(box, A=sp.csr_array(np.ones((1, box.n)) / box.n), row_lb=0.1, row_ub=0.1)


def two_membranes(n: int) -> QuadraticProblem:
    return _row_models.two_membranes(n)[0]


def state_equation(n: int) -> QuadraticProblem:
    return _row_models.control(n, 2)


def predictive_control(n: int) -> QuadraticProblem:
    return _sequence_models.control(12, n // 16, 0).problems[0]


def dense(n: int) -> QuadraticProblem:
    rng = np.random.default_rng(0)
    R, A = rng.normal(size=(n, n)), rng.normal(size=(min(n // 2, 50), n))
    return QuadraticProblem(R @ R.T / n + 0.01 * np.eye(n), rng.normal(size=n), A, None, 1, -1, 1)


def flow(n: int) -> QuadraticProblem:
    """With uneven costs, so that it has one solution."""
    lp = _lp_models.grid_flow(round((n / 4) ** 0.5))
    return replace(lp, q=lp.q * np.random.default_rng(0).uniform(1, 2, lp.n))


ROUTES = (
    ("membrane over an obstacle", obstacle, 1_000_000),
    ("membrane over an obstacle", obstacle, 10_000),
    ("membrane with a fixed volume", volume, 250_000),
    ("two solids in contact", _row_models.mortar_contact, 50_000),
    ("two membranes in contact", two_membranes, 250_000),
    ("control of a state equation", state_equation, 100_000),
    ("predictive control", predictive_control, 1600),
    ("dense QP", dense, 2000),
    ("dense QP", dense, 50),
    ("dense QP", dense, 10),
    ("LP of a flow on a grid", flow, 40_000),
)


def beside_the_solve(make: Callable[[int], QuadraticProblem], size: int) -> list[object]:
    problem, rng = make(size), np.random.default_rng(0)
    weights, times = rng.normal(size=(2, problem.n)), []
    while not times or np.sum(times) < 1:
        solver = sb.Solver(problem)
        solve, result = timed(solver.solve, 1)
        first, gradients = timed(lambda: solver.vjp(weights[0]), 1)  # noqa: B023
        times.append([solve, first, timed(lambda: solver.vjp(weights[1]), 1)[0]])  # noqa: B023
    # Each side of the problem is scaled as a whole, which keeps a degenerate solution differentiable.
    data = {name: getattr(problem, name) for name in ("q", "lb", "ub", "row_lb", "row_ub")}
    rates = {name: 1 + rng.random(problem.n) if name == "q" else 1 for name in data}
    derivative = sum(
        gradients[name] @ np.where(np.isfinite(v), rates[name] * v, 0) for name, v in data.items()
    )
    solver, ends = sb.Solver(problem, rtol=1e-10, x0=result.x), []
    for step in STEP, -STEP:
        solver.update(**{name: value * (1 + step * rates[name]) for name, value in data.items()})
        ends.append(weights[0] @ solver.solve().x)
    error = abs((ends[0] - ends[1]) / (2 * STEP) / derivative - 1)
    solve, first, second = 1e3 * np.min(times, axis=0)
    return [result.method, problem.n, problem.m, solve, first, second, first / solve, f"{error:.0e}"]


def membrane(n: int, _: int) -> Data:
    """Scaled so that x and the forces are near 1, as the peers' absolute tolerances need."""
    box = sb.problems.bearing(round(n**0.5))
    scale = np.abs(box.q).max()
    return box.P / scale, box.q[None] / scale, -sp.eye_array(box.n, format="csr"), np.zeros((1, box.n))


def slopes(n: int, _: int) -> Data:
    """The signal nearest to a noisy one, among those with bounded differences."""
    D = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    q = np.random.default_rng(0).normal(size=(1, n))
    return sp.eye_array(n, format="csr"), q, sp.csr_array(sp.vstack([D, -D])), np.ones((1, 2 * n - 2))


def small(n: int, count: int) -> Data:
    rng = np.random.default_rng(0)
    R, G = rng.normal(size=(2, n, n))
    return R @ R.T / n + 0.1 * np.eye(n), rng.normal(size=(count, n)), G, rng.uniform(0.1, 1, (count, n))


def tensor(matrix: Any, is_sparse: bool) -> Any:
    import torch

    if not (is_sparse and sp.issparse(matrix)):
        return torch.tensor(matrix.toarray() if sp.issparse(matrix) else matrix)
    return torch.sparse_csr_tensor(matrix.indptr, matrix.indices, matrix.data, matrix.shape)


def by_sparsebox(P: Any, G: Any) -> Layer:
    P, G = tensor(P, True), tensor(G, True)
    return lambda q, h: sb.torch.solve_qp(P, q, G, h)


def by_cvxpylayers(P: Any, G: Any) -> Layer:
    import cvxpy as cp
    from cvxpylayers.torch import CvxpyLayer

    x, q, h = cp.Variable(P.shape[0]), cp.Parameter(P.shape[0]), cp.Parameter(G.shape[0])
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, P, assume_PSD=True) / 2 + q @ x), [G @ x <= h])
    layer = CvxpyLayer(problem, [q, h], [x])
    return lambda q, h: layer(q, h)[0]


def by_qpth(P: Any, G: Any) -> Layer:
    from qpth.qp import QPFunction

    P, G, nothing = tensor(P, False), tensor(G, False), tensor(np.empty(0), False)
    return lambda q, h: QPFunction(verbose=-1, check_Q_spd=False)(P, q, G, h, nothing, nothing)


def by_dqp(P: Any, G: Any) -> Layer:
    import torch
    from dqp import dQP

    kind, solver = ("sparse", "piqp") if sp.issparse(P) else ("dense", "daqp")
    layer = dQP.dQP_layer(dQP.build_settings(solve_type=kind, qp_solver=solver))
    P, G = (tensor(M, True).to_sparse_csc() if sp.issparse(M) else tensor(M, False) for M in (P, G))
    return lambda q, h: torch.cat([layer(P, one, G, other)[0] for one, other in zip(q, h, strict=True)])


PEERS = {"cvxpylayers": by_cvxpylayers, "qpth": by_qpth, "dqp": by_dqp}
DISTRIBUTIONS = {name: name for name in ("torch", "cvxpylayers", "moreau", "qpth")} | {"dqp": "libdqp"}


def both_passes(
    build: Callable[..., Layer], make: Callable[..., Data], n: int, count: int
) -> tuple[float, Vector]:
    import torch

    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    P, q, G, h = make(n, count)
    layer, weights = build(P, G), torch.tensor(np.random.default_rng(1).normal(size=q.shape))
    vectors = [torch.tensor(vector, requires_grad=True) for vector in (q, h)]
    seconds, gradients = timed(lambda: torch.autograd.grad((layer(*vectors) * weights).sum(), vectors), 10, 2)
    return 1e3 * seconds, np.concatenate([gradient.numpy().ravel() for gradient in gradients])


def layers(cases: list[tuple[str, Callable[..., Data], int, int]]) -> str:
    rows = []
    for name, make, n, count in cases:
        note(f"{name}, {n}")
        own, expected = fresh(both_passes, by_sparsebox, make, n, count)
        cells, fastest = [], np.inf
        for peer, build in PEERS.items():
            if importlib.util.find_spec(peer) is None or (peer == "qpth" and n > MAX_DENSE_SIZE):
                cells.append(cell(None))
                continue
            time, found = fresh(both_passes, build, make, n, count)
            differs = np.linalg.norm(found - expected) > MAX_DIFFERENCE * np.linalg.norm(expected)
            cells.append(cell(time) + "\\*" * bool(differs))
            fastest = min(fastest, time)
        rows.append([name, n, count, own, *cells, fastest / own if fastest < np.inf else None])
    header = ["problem", "unknowns", "batch", "sparsebox, ms", "cvxpylayers", "qpth", "dQP", "speed-up"]
    return table(header, rows)


def run(quick: bool) -> str:
    routes = []
    for name, make, size in ROUTES[1::7] if quick else ROUTES:
        note(f"{name}, {size}")
        routes.append([name, *fresh(beside_the_solve, make, size)])
    header = [
        "problem",
        "method",
        "unknowns",
        "rows",
        "solve, ms",
        "vjp",
        "second vjp",
        "vjp / solve",
        "error",
    ]
    sparse = [("journal bearing", membrane), ("bounded slopes", slopes)]
    large = [(name, make, n, 1) for name, make in sparse for n in (1024, 10_000)]
    batches = [("dense", small, n, count) for n, count in ((10, 1), (10, 128), (10, 1024), (50, 128))]
    found = [name for module, name in DISTRIBUTIONS.items() if importlib.util.find_spec(module)]
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in found)
    tables = [layers(batches[:1])] if quick else [layers(large), layers(batches)]
    return "\n\n".join([table(header, routes, left=2), *tables, f"With {versions}."])
