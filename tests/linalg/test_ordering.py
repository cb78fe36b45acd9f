import numpy as np
import pytest
import scipy.sparse as sp

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import CutShort, Monitor
from sparsebox._core.ldl.amd import minimum_degree
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._core.ldl.symbolic import Supernodes
from tests.box_cases import laplacian


def analysed(matrix):
    K = Csr(sp.csr_array(matrix))
    order = minimum_degree(K, Monitor())
    assert sorted(order) == list(range(K.rows))
    return K, Supernodes(K, order, Monitor())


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
    with pytest.raises(CutShort):
        minimum_degree(K, late)
    with pytest.raises(CutShort):
        Supernodes(K, np.arange(100), late)
    with pytest.raises(CutShort):
        Ldl(K, pattern, 100).is_definite(np.ones(100), late)
