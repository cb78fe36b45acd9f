"""Limits, callbacks and printing, and life inside a Python process."""

import gc
import os
import signal
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from box import BOX_B, P_B, Q_B, assert_solves_b, laplacian

import sparsebox as sb

PROBLEMS = [sb.problems.torsion(30), sb.problems.minimal_surface(20, lb=-0.05)]
both_kinds = pytest.mark.parametrize("problem", PROBLEMS, ids=["quadratic", "smooth"])


@both_kinds
@pytest.mark.parametrize("limit", [0, 1, 7])
def test_max_iter_returns_the_best_point(problem, limit):
    values = [problem.fun(np.clip(problem.x0, problem.lb, problem.ub))]
    result = sb.solve(problem, method="asa", max_iter=limit, callback=lambda x: values.append(problem.fun(x)))
    assert (result.status, result.success, result.nit) == (sb.Status.LIMIT, False, limit)
    assert result.fun == pytest.approx(problem.fun(result.x), rel=1e-13)
    assert result.fun == pytest.approx(min(values), rel=1e-13)


@both_kinds
def test_time_limit(problem):
    result = sb.solve(problem, time_limit=0)
    assert result.status == sb.Status.LIMIT
    assert "time" in result.message


@both_kinds
def test_the_callback_gets_each_iterate_to_keep(problem):
    kept, states = [], []
    result = sb.solve(problem, callback=kept.append)
    sb.solve(problem, callback=lambda intermediate_result: states.append(intermediate_result))
    assert len(kept) == len(states) == result.nit > 1
    np.testing.assert_array_equal(kept[-1], result.x)
    assert not np.array_equal(kept[0], kept[-1])
    for x, state in zip(kept, states, strict=True):
        assert state.fun == pytest.approx(problem.fun(x), rel=1e-10)


@both_kinds
@pytest.mark.parametrize("error", [StopIteration, KeyError])
def test_the_callback_can_stop_or_raise(problem, error):
    def callback(x):
        raise error

    if error is KeyError:
        with pytest.raises(KeyError):
            sb.solve(problem, callback=callback)
    else:
        result = sb.solve(problem, callback=callback)
        assert (result.status, result.success, result.nit) == (99, False, 1)


def test_verbose_prints_a_table(capsys):
    sb.solve(PROBLEMS[0])
    assert capsys.readouterr() == ("", "")
    result = sb.solve(PROBLEMS[0], verbose=True)
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["iter", "objective", "optimality"] in [row[:3] for row in rows]
    numbered = [row for row in rows if row[0].isdigit()]
    assert [int(row[0]) for row in numbered] == list(range(1, result.nit + 1))
    assert float(numbered[-1][1]) == pytest.approx(result.fun)


@pytest.mark.parametrize("verbose", [False, True])
def test_threads_share_nothing(verbose):
    problems = [sb.problems.torsion(40, c=c) for c in (5, 10)] + [sb.problems.bearing(40), PROBLEMS[1]]
    alone = [sb.solve(problem).x for problem in problems]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda problem: sb.solve(problem, verbose=verbose).x, problems * 3))
    for x, expected in zip(together, alone * 3, strict=True):
        np.testing.assert_array_equal(x, expected)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_ends_a_compiled_solve():
    P, q = laplacian(1_000_000), np.ones(1_000_000)  # a million iterations of plain CG
    handler = signal.getsignal(signal.SIGINT)
    timer = threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT))
    started = time.monotonic()
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            sb.solve_qp(P, q, method="asa", time_limit=60)
    finally:
        timer.cancel()
    assert time.monotonic() - started < 30  # so it was the signal, not the limit
    assert signal.getsignal(signal.SIGINT) is handler
    assert_solves_b(sb.solve_qp(P_B, Q_B, **BOX_B))


def test_memory_stays_flat():
    def used_after(solves):
        for _ in range(solves):
            assert sb.solve_qp(P_B, Q_B, **BOX_B).fun == -6.25
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before = used_after(200)
        assert used_after(1000) - before < 24 * 1000  # less than one object a solve
    finally:
        tracemalloc.stop()
