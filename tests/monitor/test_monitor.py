"""Limits, callbacks and printing, and life inside a Python process."""

import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sparsebox as sb
from tests.box_cases import BOX_B, METHODS, P_B, Q_B, assert_solves_b, laplacian

PROBLEMS = [sb.problems.torsion(14), sb.problems.minimal_surface(10, lb=-0.05)]
both_kinds = pytest.mark.parametrize("problem", PROBLEMS, ids=["quadratic", "smooth"])
every_method = pytest.mark.parametrize("method", METHODS)


@both_kinds
@every_method
@pytest.mark.parametrize(("limit", "word"), [("time_limit", "time"), ("max_iter", "iteration")])
def test_a_limit_of_zero_returns_the_start(problem, method, limit, word):
    result = sb.solve(problem, method=method, **{limit: 0})
    assert (result.status, result.nit) == (sb.Status.LIMIT, 0)
    assert word in result.message
    np.testing.assert_array_equal(result.x, np.clip(problem.x0, problem.lb, problem.ub))


@both_kinds
@every_method
def test_the_callback_gets_each_iterate_to_keep(problem, method):
    kept, states = [], []
    result = sb.solve(problem, method=method, callback=kept.append)
    sb.solve(problem, method=method, callback=lambda intermediate_result: states.append(intermediate_result))
    assert len(kept) == len(states) == result.nit > 1
    np.testing.assert_array_equal(kept[-1], result.x)
    assert not np.array_equal(kept[0], kept[-1])
    for x, state in zip(kept, states, strict=True):
        assert state.fun == pytest.approx(problem.fun(x), rel=1e-10)


def test_verbose_prints_a_table(capsys):
    sb.solve(PROBLEMS[0])
    assert capsys.readouterr() == ("", "")
    result = sb.solve(PROBLEMS[0], verbose=True)
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["iter", "objective", "optimality"] in [row[:3] for row in rows]
    numbered = [row for row in rows if row[0].isdigit()]
    assert [int(row[0]) for row in numbered] == list(range(1, result.nit + 1))
    assert float(numbered[-1][1]) == pytest.approx(result.fun)


@every_method
def test_threads_share_nothing(method):
    problems = [sb.problems.torsion(20, c=10), sb.problems.bearing(20), *PROBLEMS]

    def solve(problem, verbose=False):
        return sb.solve(problem, method=method, verbose=verbose).x

    verbose = [False] * 4 + [True] * 4  # a small problem then takes another route
    alone = list(map(solve, problems * 2, verbose))
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(solve, problems * 2, verbose))
    for x, expected in zip(together, alone, strict=True):
        np.testing.assert_array_equal(x, expected)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("method", ["asa", "asa-bcp", "projected-lbfgs", "chopped-gradient"])
def test_ctrl_c_ends_a_compiled_solve(method):
    P, q = laplacian(200_000), np.cos(np.arange(200_000) / 7e4)  # it needs as many iterations of plain CG
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))

    def handler(*_):
        raise KeyboardInterrupt

    previous, started = signal.signal(signal.SIGINT, handler), time.monotonic()
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            sb.solve_qp(P, q, method=method, preconditioner="none", time_limit=60)
    finally:
        timer.cancel()
        assert signal.signal(signal.SIGINT, previous) is handler
    assert time.monotonic() - started < 30  # so it was the signal, not the limit
    assert_solves_b(sb.solve_qp(P_B, Q_B, method=method, **BOX_B))
