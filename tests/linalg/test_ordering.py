import signal
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from importlib.util import find_spec

import numpy as np
import pytest
import scipy.sparse as sp

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import CutShort, Monitor
from sparsebox._core.ldl.amd import minimum_degree
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._core.ldl.symbolic import Supernodes
from sparsebox._core.ldl.tree import EliminationTree
from sparsebox._linalg import dissection
from sparsebox._linalg.ordering import Orderings
from sparsebox._monitor.blas import limit_blas
from tests.box_cases import laplacian


def analysed(matrix):
    K = Csr(sp.csr_array(matrix))
    order = minimum_degree(K, Monitor())
    assert sorted(order) == list(range(K.rows))
    return K, Supernodes(K, EliminationTree(K, order, Monitor()), Monitor())


@pytest.mark.parametrize("density", [0, 0.01, 0.05, 0.3, 1])
@pytest.mark.parametrize("n", [0, 1, 2, 30, 200])
def test_definiteness_agrees_with_the_eigenvalues(n, density):
    random = np.random.default_rng(n)
    half = random.standard_normal((n, n)) * (random.random((n, n)) < density)
    K, pattern = analysed(half + half.T)
    least = np.linalg.eigvalsh(half + half.T).min(initial=np.inf)
    assert Ldl(K, pattern, n).is_definite(np.full(n, 1e-6 - least), Monitor())
    assert Ldl(K, pattern, n).is_definite(np.full(n, -1e-6 - least), Monitor()) == (n == 0)


def test_a_tree_with_a_dense_row_has_no_fill():
    n = 3000
    parents = np.random.default_rng(0).integers(np.arange(1, n))
    tree = sp.csr_array((np.ones(n - 1), (np.arange(1, n), parents)), (n, n))
    matrix = sp.block_array([[None, np.ones((1, n))], [np.ones((n, 1)), tree + tree.T]])
    assert analysed(matrix)[1].flops == 0.5 * (4 * (n - 1) + 1)


def test_a_grid_costs_far_less_than_its_band():
    assert analysed(laplacian(100, 100))[1].flops < 0.15 * 0.5 * 100**4


def test_a_limit_cuts_each_stage_short():
    (K, pattern), late = analysed(laplacian(10, 10)), Monitor(time_limit=0)
    order = np.arange(100, dtype=np.int32)
    with pytest.raises(CutShort):
        minimum_degree(K, late)
    with pytest.raises(CutShort):
        EliminationTree(K, order, late)
    with pytest.raises(CutShort):
        Supernodes(K, EliminationTree(K, order, Monitor()), late)
    with pytest.raises(CutShort):
        Ldl(K, pattern, 100).is_definite(np.ones(100), late)


@pytest.fixture(params=dissection.LIBRARIES, ids=lambda library: library.module)
def library(request, monkeypatch):
    if find_spec(request.param.module) is None:
        pytest.skip(f"{request.param.module} is not installed")
    monkeypatch.setattr(dissection, "LIBRARIES", [request.param._replace(start_size=0)])
    return request.param


@pytest.mark.usefixtures("library")
def test_nested_dissection_is_silent_and_takes_read_only_data_on_threads(capfd):
    A = laplacian(24, 24, 24)
    for array in (A.data, A.indices, A.indptr):
        array.flags.writeable = False
    with ThreadPoolExecutor(2) as pool:
        flops = list(pool.map(lambda _: Orderings(Csr(A), Monitor(), uses=30).pattern.flops, range(2)))
    assert max(flops) < 0.7 * analysed(A)[1].flops
    assert capfd.readouterr() == ("", "")


def test_a_limit_ends_a_dissection(library):
    with pytest.raises(CutShort):
        dissection.nested_dissection(library, Csr(laplacian(30, 30)), Monitor(time_limit=0))


def test_a_failed_dissection_gives_no_order(library):
    failing = library._replace(program="raise MemoryError")
    assert dissection.nested_dissection(failing, Csr(laplacian(30, 30)), Monitor()) is None


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_the_callers_handler_gets_sigterm_during_a_dissection(library):
    received, graph = [], Csr(laplacian(24, 24, 24))
    previous = signal.signal(signal.SIGTERM, lambda number, _: received.append(number))
    try:
        with ThreadPoolExecutor(1) as pool:
            ordering, sent = pool.submit(dissection.nested_dissection, library, graph, Monitor()), 0
            while not wait([ordering], timeout=0.01).done:
                signal.raise_signal(signal.SIGTERM)
                sent += 1
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert len(received) == sent > 0
    assert sorted(ordering.result()) == list(range(graph.rows))


def kkt_matrix(seed, m, n, density, dense_columns=2):
    random = np.random.default_rng(seed)
    A = sp.hstack(
        [sp.random(m, n - dense_columns, density, random_state=seed), random.random((m, dense_columns))]
    )
    diagonal = np.append(random.uniform(0.1, 10, n), -random.uniform(0.1, 10, m))
    return sp.csr_array(sp.bmat([[None, A.T], [A, None]])), diagonal


@pytest.mark.parametrize(
    ("m", "n", "density"), [(5, 9, 0.5), (300, 200, 0.2), (900, 4000, 0.004), (700, 900, 0.07)]
)
def test_the_factor_solves_a_kkt_system_alike_on_any_number_of_threads(m, n, density):
    matrix, diagonal = kkt_matrix(m, m, n, density)
    K, b, solutions = Csr(matrix), np.cos(np.arange(m + n)), []
    pattern = Orderings(K, Monitor(), n, 30).pattern
    for threads in (1, 2, 5):
        ldl = Ldl(K, pattern, n, threads)
        with limit_blas(1):
            assert ldl.is_definite(diagonal, Monitor())
        solutions.append(ldl.solution(b))
    assert (ldl.threads > 1) == (m > 500)
    assert abs(matrix @ solutions[0] + diagonal * solutions[0] - b).max() < 1e-9
    assert np.array_equal(solutions[0], solutions[1]) and np.array_equal(solutions[0], solutions[2])


def test_the_normal_equations_leave_dense_columns_apart():
    m, n = 2000, 3000
    A = sp.hstack([sp.eye(m, n) + sp.eye(m, n, k=1) + sp.eye(m, n, k=2), np.ones((m, 3))])
    pattern = Orderings(Csr(sp.csr_array(sp.bmat([[None, A.T], [A, None]]))), Monitor(), n + 3, 30).pattern
    assert pattern.leaves >= n and pattern.entries < 20 * m
