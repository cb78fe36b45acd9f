import multiprocessing
import os
import pickle
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from distributed import Client, LocalCluster

import sparsebox as sb
from tests.box_cases import BOX_B, P_B, Q_B, assert_solves_b

# Dask leaves sockets to the garbage collector when a worker dies.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
LOADS = [2.0, 5.0, 10.0, 20.0]


@pytest.fixture
def cluster():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    http = {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
    impatient = dask.config.set({"distributed.comm.timeouts.connect": "3s"})
    with impatient, LocalCluster(n_workers=2, threads_per_worker=1, **settings, **http) as started:
        yield started


@pytest.fixture
def client(cluster):
    with Client(cluster) as connected:
        yield connected


def dying_once(mark):
    """A function that ends the first worker that calls it."""

    def die():
        try:
            Path(mark).touch(exist_ok=False)
        except FileExistsError:
            return
        os._exit(1)

    return die


def check_sweep(executor, extra=()):
    problems = [sb.problems.torsion(12, c=c) for c in LOADS]
    odd = [{"P": P_B, "q": [np.nan, 0]}, {"P": P_B, "q": Q_B, **BOX_B}, partial(sb.problems.combustion, 8)]
    results = sb.solve_many([*odd, *extra, *problems], executor)
    assert (results[0].status, results[0].success) == (sb.Status.ERROR, False)
    assert isinstance(results[0].error, ValueError)
    assert "q[0] is nan" in results[0].message
    assert_solves_b(results[1])
    assert results[2].success
    assert [result.fun for result in results[-4:]] == pytest.approx([sb.solve(p).fun for p in problems])
    return results[3:-4]


def test_sweep_on_threads():
    check_sweep(None)


def test_sweep_on_processes():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        (unpicklable,) = check_sweep(pool, [lambda: sb.problems.torsion(3)])
    assert unpicklable.status == sb.Status.ERROR


def test_interrupted_sweep_stops_its_threads(monkeypatch):
    """The calling thread is held up in a long problem, so a helper takes the other."""
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    steps, has_begun = [], threading.Event()

    def interrupted():
        assert has_begun.wait(10)
        raise KeyboardInterrupt

    def step(x):
        has_begun.set()
        steps.append(time.sleep(0.05))

    with pytest.raises(KeyboardInterrupt):
        sb.solve_many([interrupted, sb.problems.torsion(100)], method="asa", callback=step)
    assert 0 < len(steps) < 50


def test_sweep_survives_a_lost_worker(client, tmp_path):
    die = dying_once(tmp_path / "died")
    (result,) = check_sweep(client, [lambda: die() or sb.problems.torsion(5)])
    assert (tmp_path / "died").exists()
    assert result.success


@pytest.mark.parametrize("method", ["auto", "pasa"])
def test_row_blocks_survive_a_lost_worker(client, tmp_path, method):
    random = np.random.default_rng(0)
    A, b = random.standard_normal((900, 4)), random.standard_normal(900)
    blocks = da.from_array(A, chunks=(300, 3)).persist()
    die = dying_once(tmp_path / "died")

    def load(block, block_id=None):
        if block_id == (1, 0):
            die()
        return block

    def lose_a_worker(x):
        client.submit(die).result()

    if method == "auto":
        blocks, lose_a_worker = blocks.map_blocks(load, meta=A[:0]), None
    result = sb.lsq_linear(blocks, da.from_array(b), (0, np.inf), method, callback=lose_a_worker)
    assert (tmp_path / "died").exists()
    assert result.success
    np.testing.assert_allclose(result.x, scipy.optimize.nnls(A, b)[0], atol=1e-8)


def test_the_observations_stay_out_of_the_graph(client):
    """Dask warns of a graph above this size, and the tests make that an error."""
    A = da.random.default_rng(0).random((40_000, 2), chunks=(10_000, 2)).persist()
    b = (A @ np.array([1.0, 2])).compute()
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": b.nbytes // 2}):
        np.testing.assert_allclose(sb.lsq_linear(A, b).x, [1, 2])


def test_observations_that_a_worker_loses_are_sent_again(client, monkeypatch):
    random = np.random.default_rng(0)
    A, b = random.standard_normal((900, 4)), random.standard_normal(900)
    scatter, sent = client.scatter, []

    def scatter_and_lose(*arguments, **options):
        sent.append(scatter(*arguments, **options))
        if len(sent) == 1:
            client.restart_workers(client.who_has(sent[0])[sent[0][0].key])
        return sent[-1]

    monkeypatch.setattr(client, "scatter", scatter_and_lose)
    result = sb.lsq_linear(da.from_array(A, chunks=(300, 4)), b, (0, np.inf))
    assert sent[0][0].status != "finished"
    np.testing.assert_allclose(result.x, scipy.optimize.nnls(A, b)[0], atol=1e-8)


def test_sparse_and_spoilt_blocks():
    random = np.random.default_rng(0)
    A, b = sp.random(400, 30, 0.1, random_state=random).toarray(), random.standard_normal(400)
    result = sb.lsq_linear(da.from_array(A, chunks=(37, 30)).map_blocks(sp.csr_array), b, (0, 1), ridge=0.5)
    np.testing.assert_allclose(result.x, sb.lsq_linear(A, b, (0, 1), ridge=0.5).x, atol=1e-10)
    A[205, 3] = np.inf
    with pytest.raises(ValueError, match=r"A.blocks\[2\]\[5, 3\] is inf"):
        sb.lsq_linear(da.from_array(A, chunks=(100, 30)), b)


@pytest.mark.parametrize("name", sorted(set(sb.problems.__all__) - {"suite"}))
def test_problems_and_results_pickle(name):
    problem = getattr(sb.problems, name)(6)
    result = sb.solve(problem)
    again = pickle.loads(pickle.dumps(sb.solve(pickle.loads(pickle.dumps(problem)))))
    assert again.status is result.status
    np.testing.assert_array_equal(again.x, result.x)
