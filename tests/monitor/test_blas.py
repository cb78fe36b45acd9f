"""`threads` limits the BLAS, and the caller's setting comes back."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import sparsebox as sb
from sparsebox._monitor.blas import limit_blas


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def three_threads():
    """Set from a thread that then ends, since threadpoolctl gives a limit to the thread that sets it."""

    def set_to(limits):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpool_limits, limits, "blas").result()

    before = blas_threads()
    set_to(3)
    if blas_threads() != {3}:
        pytest.skip("this BLAS has no process-wide thread setting")
    yield
    set_to(max(before))


def test_a_limit_only_lowers_and_is_undone():
    for threads, size, expected in [(2, 1000, 2), (8, 1000, 3), (None, 1000, 3), (1, 5, 3)]:
        with pytest.raises(KeyError), limit_blas(threads, size):
            assert blas_threads() == {expected}
            raise KeyError
        assert blas_threads() == {3}


def test_the_last_of_overlapping_solves_restores_the_setting():
    entered, may_leave = threading.Event(), threading.Event()

    def second():
        with limit_blas(2):
            entered.set()
            may_leave.wait(60)

    with ThreadPoolExecutor(1) as pool:
        try:
            with limit_blas(1):
                future = pool.submit(second)
                assert entered.wait(60)
                assert blas_threads() == {1}
            assert blas_threads() == {2}
        finally:
            may_leave.set()
        future.result()
        assert blas_threads() == {3}


def test_solves_run_under_the_limit():
    seen, problem = set(), sb.problems.torsion(10)
    options = {"threads": 1, "max_iter": 1, "callback": lambda _: seen.update(blas_threads())}
    sb.solve(problem, **options)
    sb.solve(problem, method="interior", **options)
    sb.solve_lp(-np.ones(100), np.tri(100), np.arange(100), **options)
    sb.solve_many([problem] * 4, **options)
    assert (seen, blas_threads()) == ({1}, {3})


def test_a_limit_holds_on_a_worker_inside_the_callers_own_limit():
    def inside():
        with limit_blas(1):
            return blas_threads()

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        assert (pool.submit(inside).result(), blas_threads()) == ({1}, {2})
    assert blas_threads() == {3}
