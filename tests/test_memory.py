"""Memory is given back, and the lack of it, or of index range, is an exception."""

import gc
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import sparsebox as sb
from benchmarks import families
from tests.box_cases import BOX_B, METHODS, P_B, Q_B

SANITIZED = "libasan" in os.environ.get("LD_PRELOAD", "")
clear_caches = getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache


def assert_flat(solve, count):
    """A leak of one object in every other solve would show."""

    def blocks_after(solves):
        for _ in range(solves):
            assert solve().fun == pytest.approx(-6.25)
        gc.collect()
        clear_caches()
        return sys.getallocatedblocks()

    gc.freeze()  # which makes the collections quick
    try:
        readings = [blocks_after(count) for _ in range(3)]
    finally:
        gc.unfreeze()
    assert np.diff(readings).min() < count / 2  # caches fill once, and a leak goes on


@pytest.mark.parametrize("method", METHODS)
def test_memory_stays_flat(method):
    solver = sb.Solver(P=P_B, q=Q_B, method=method, **BOX_B)

    def solve_again():
        solver.update(q=Q_B)
        return solver.solve(x0=[0, 0])

    def minimize():
        fun, bounds = (lambda x: (x @ (P_B @ x / 2 + Q_B), P_B @ x + Q_B)), [(0, 3), (0, 1)]
        return sb.minimize(fun, [0, 0], (), method, True, lambda x: P_B, bounds=bounds, callback=len)

    for solve in (lambda: sb.solve_qp(P_B, Q_B, method=method, **BOX_B), solve_again, minimize):
        assert_flat(solve, 100 if method == "auto" else 20)


@pytest.mark.parametrize("family", [families.unstructured, families.three_dimensional, families.plate])
def test_a_large_solve_frees_its_arrays_without_the_garbage_collector(family):
    problem = family(30_000)
    sb.solve(problem)
    gc.disable()
    tracemalloc.start()
    try:
        assert sb.solve(problem).success
        assert tracemalloc.get_traced_memory()[0] < 8 * problem.n
    finally:
        tracemalloc.stop()
        gc.enable()


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
@pytest.mark.skipif(SANITIZED, reason="AddressSanitizer reserves its heap at the start, so a cap misses it")
def test_failed_allocations_raise():
    environment = {
        **os.environ,
        "MALLOC_MMAP_THRESHOLD_": "65536",  # freed arrays go back to the system, and leave no room
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    command = [sys.executable, "-m", "tests.capped", "2", "1"]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stdout[-200:] + run.stderr


@pytest.mark.parametrize("n", [2**31 - 1, 2**31, 2**32 + 2])
def test_sizes_past_the_index_range_are_refused(n):
    """None of these takes any memory."""
    zeros, empty = np.broadcast_to(0.0, n), sp.coo_array((n, n))
    calls = [
        lambda: sb.solve_qp(empty, zeros),
        lambda: sb.solve_qp(LinearOperator((n, n), lambda v: v, dtype=float), zeros),
        lambda: sb.Solver(P=empty, q=np.broadcast_to(0, n)),
        lambda: sb.solve_qp(P_B, Q_B, G=sp.coo_array((n, 2)), h=zeros),
        lambda: sb.solve_lp(zeros),
        lambda: sb.lsq_linear(sp.coo_array((2, n)), [0, 0]),
        lambda: sb.lsq_linear(sp.coo_array((n, 2)), zeros),
        lambda: sb.minimize(np.sum, zeros),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="the limit is"):
            call()
