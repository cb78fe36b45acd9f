"""The exact factor, by sparsebox and by CHOLMOD.

Run it with `--scikit-sparse`, and with a fast BLAS under CHOLMOD, such as Debian's `libopenblas0`. The times
are of the processor, with those of child processes, on one thread. "Factor" is one factorization of the whole
Hessian in the same ordering, up to the arrays that the preconditioner stores. There CHOLMOD is called
directly, in the faster of its two modes. "Solve" is `method="pasa"` with `preconditioner="cholesky"` and with
`"cholmod"`, and the two objectives agree to 1e-8.
"""

import os
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any
from unittest.mock import patch

import numpy as np

import sparsebox as sb
from benchmarks._structures import block
from benchmarks.measure import Unavailable, fresh, geometric_mean, note
from benchmarks.report import table
from benchmarks.responsiveness import mesh
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._core.ldl.symbolic import Supernodes
from sparsebox._linalg import cholmod_call
from sparsebox._linalg.ordering import Orderings

MAX_SIMPLICIAL_FLOPS = 1e9  # beyond that the supernodal mode is always the faster
MIN_SECONDS = 0.3  # a shorter call is repeated, since the clock is coarse


def on_mesh(dimensions: int, n: int) -> sb.QuadraticProblem:
    """A membrane, or its like in 3-D, that sags onto a floor."""
    side = round(n ** (1 / dimensions))
    P = mesh(*[side] * dimensions)
    return sb.QuadraticProblem(P, np.full(P.shape[0], 10 / side**2), lb=-0.5)


def processor_seconds(call: Callable[[], Any]) -> tuple[float, Any]:
    started, calls, result = sum(os.times()[:4]), 0, None
    while (seconds := sum(os.times()[:4]) - started) < MIN_SECONDS:
        calls, result = calls + 1, call()
    return seconds / calls, result


def factor_times(problem: sb.QuadraticProblem) -> tuple[float, float]:
    import_module("sksparse.cholmod")
    K, monitor, diagonal = Csr(problem.P), Monitor(), np.full(problem.n, 1e-10 * abs(problem.P).max())
    tree = Orderings(K, monitor).best()

    def own() -> None:
        """With the symbolic phase, which CHOLMOD's time includes too."""
        ldl = Ldl(K, Supernodes(K, tree, monitor), problem.n)
        assert ldl.is_definite(diagonal, monitor)
        ldl.factors()

    def by_cholmod(mode: str) -> None:
        assert cholmod_call.factor(problem.P, diagonal, tree.pivot_order(), mode) is not None

    modes = ["supernodal", "simplicial"] if tree.flops < MAX_SIMPLICIAL_FLOPS else ["supernodal"]
    return processor_seconds(own)[0], min(processor_seconds(partial(by_cholmod, mode))[0] for mode in modes)


def solve_time(problem: sb.QuadraticProblem, preconditioner: str) -> tuple[float, float]:
    seconds, result = processor_seconds(
        lambda: sb.solve(problem, method="pasa", preconditioner=preconditioner)
    )
    if not result.success:
        raise RuntimeError(f"{preconditioner}: {result.message}")
    return seconds, result.fun


def run(quick: bool) -> str:
    try:
        import_module("sksparse.cholmod")
    except ImportError:
        raise Unavailable("install scikit-sparse, and pass --scikit-sparse") from None
    families = [
        ("2-D mesh", partial(on_mesh, 2), (10_000, 90_000)),
        ("3-D mesh", partial(on_mesh, 3), (8_000, 43_000)),
        ("elastic block", lambda n: block(n)[0], (3_000, 15_000)),
    ]
    rows = []
    for name, make, sizes in families:
        for n in sizes[: 1 if quick else None]:
            note(f"{name}, {n:,}")
            problem = make(n)
            with patch.dict(os.environ, OMP_THREAD_LIMIT="1"):  # CHOLMOD ignores OMP_NUM_THREADS
                own, other = fresh(factor_times, problem)
            (ours, optimum), (theirs, found) = (solve_time(problem, kind) for kind in ("cholesky", "cholmod"))
            if abs(found - optimum) > 1e-8 * abs(optimum):
                raise RuntimeError(f"the objectives are {optimum} and {found}")
            rows.append([name, problem.n, own, other, other / own, ours, theirs, theirs / ours])
    factors, solves = (geometric_mean(row[column] for row in rows) for column in (4, 7))
    rows.append(["geometric mean", "", "", "", factors, "", "", solves])
    columns = ("sparsebox s", "CHOLMOD s", "CHOLMOD / sparsebox")
    return table(
        ["problem", "unknowns", *(f"{part}: {c}" for part in ("factor", "solve") for c in columns)], rows
    )
