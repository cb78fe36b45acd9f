"""The decoder and the colouring, on matrices that are known."""

import numpy as np
import pytest
import scipy.sparse as sp

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.probing.colouring import Colouring
from sparsebox._core.probing.peeling import PeelingTable
from sparsebox._probing.diagonals import filled

RANDOM = np.random.default_rng(0)


def symmetric(n, per_row):
    rows, columns = RANDOM.integers(n, size=(2, n * per_row // 2))
    half = sp.csr_array((RANDOM.uniform(1, 2, len(rows)), (rows, columns)), (n, n))
    return sp.csr_array(half + half.T + sp.eye_array(n))


def table(n, groups, base, digits):
    orders = np.array([RANDOM.permutation(n) for _ in range(3)], np.int32)
    return PeelingTable(orders, RANDOM.uniform(0.5, 1, (3, n)), groups, base, digits)


@pytest.mark.parametrize(("base", "digits"), [(100, 1), (10, 2), (2, 7)])
def test_peeling_finds_a_random_matrix(base, digits):
    H, cells = symmetric(2000, 5), table(2000, 30, base, digits)
    cells.fill(H.dot)
    rows, columns, values = cells.peel(np.full(2000, 1e-5), Monitor())
    half = sp.csr_array((values / (1 + (rows == columns)), (rows, columns)), H.shape)
    assert abs(half + half.T - H).max() < 1e-4 and np.abs(cells.remainders()).max() < 1e-4


@pytest.mark.parametrize("junk", [np.nan, np.inf, 1.0])
def test_peeling_names_only_variables_that_exist(junk):
    cells = table(50, 3, 40, 2)
    cells.fill(lambda _: junk * RANDOM.standard_normal(50))
    rows, columns, _ = cells.peel(np.full(50, 1e-3), Monitor())
    assert set(rows) | set(columns) <= set(range(50))


@pytest.mark.parametrize("per_row", [0, 4, 30])
def test_a_product_for_each_colour_gives_the_matrix(per_row):
    H, steps = symmetric(500, per_row), RANDOM.uniform(1, 2, 500)
    colouring = Colouring(Csr(H), 120)
    assert abs(colouring.matrix(H.dot, steps).as_scipy() - H).max() < 1e-14
    assert (colouring.count > 64) == (per_row == 30)  # which takes several passes


def test_a_dense_row_takes_one_colour():
    H = sp.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(300, 300)).tolil()
    for k in (7, 200):
        H[k] = H[:, [k]] = 0
        H[k] = row = RANDOM.random(300)
        H[:, [k]] = row[:, None]
    colouring = Colouring(Csr(H := sp.csr_array(H)), 120)
    assert colouring.count == 5
    assert abs(colouring.matrix(H.dot, np.ones(300)).as_scipy() - H).max() < 1e-14


def test_gaps_in_a_diagonal_are_closed():
    full = sp.diags_array([1.0] * 3, offsets=[-20, 0, 20], shape=(600, 600), format="csr")
    stray, gaps = sp.csr_array(([1.0], ([3], [500])), full.shape), full.copy()
    gaps.data *= RANDOM.random(full.nnz) < 0.5
    gaps.eliminate_zeros()
    assert abs(filled(gaps + stray) - full - stray).max() == 0


def test_arguments_that_do_not_fit_are_refused():
    H, twice = Csr(symmetric(10, 2)), np.zeros((1, 10), np.int32)
    for call in (
        lambda: Colouring(Csr(sp.csr_array(np.tri(3))), 5),
        lambda: Colouring(H, 5).matrix(H.dot, np.ones(9)),
        lambda: Colouring(H, 5).matrix(lambda v: v[1:], np.ones(10)),
        lambda: PeelingTable(twice, np.ones((1, 10)), 2, 4, 2),
        lambda: table(10, 0, 4, 2),
        lambda: table(10, 2, 4, 2).peel(np.ones(9), Monitor()),
    ):
        with pytest.raises(ValueError):
            call()
