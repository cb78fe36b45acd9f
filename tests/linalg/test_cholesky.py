import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from sparsebox._linalg import cholesky as module
from sparsebox._linalg.cholesky import Cholesky


@pytest.fixture(params=["qdldl", "cholmod"], autouse=True)
def backend(request, monkeypatch):
    if request.param == "qdldl":
        monkeypatch.setattr(module, "cholmod", None)
    elif module.cholmod is None:
        pytest.skip("scikit-sparse is not installed")


def definite(n, density):
    root = sp.random(n, n, density, random_state=n)
    matrix = sp.csr_array(root @ root.T + sp.eye(n))
    matrix.sort_indices()
    return matrix


@pytest.mark.parametrize(("n", "density"), [(1, 1), (30, 0.05), (300, 0.05)])
def test_factors_and_solves_with_new_values(n, density):
    A = definite(n, density)
    cholesky = Cholesky(A)
    b = np.arange(1.0, n + 1)
    for scale in (1, 3):
        assert cholesky.factor(None if scale == 1 else scale * A.data)
        L, d, perm = cholesky.factors()
        assert L.format == "csc"
        assert not sp.triu(L).nnz
        unit = L.toarray() + np.eye(n)
        assert_allclose(unit * d @ unit.T, scale * A.toarray()[np.ix_(perm, perm)], atol=1e-11)
        assert_allclose(scale * A @ cholesky.solve(b), b)


@pytest.mark.parametrize("rows", [[[1, 2], [2, 1]], [[1, 1], [1, 1]], [[0, 1], [1, 1]], [[np.nan]], [[0]]])
def test_reports_a_matrix_that_is_not_positive_definite(rows):
    assert not Cholesky(sp.csr_array(np.array(rows, dtype=float))).factor()


@pytest.mark.parametrize("n", [30, 300])
def test_recovers_after_a_failure(n):
    A = definite(n, 0.05)
    cholesky = Cholesky(A)
    for sign in (0, 1, -1, 1, 0, 1):
        assert cholesky.factor(sign * A.data) == (sign == 1)
    assert_allclose(A @ cholesky.solve(np.ones(n)), 1)


def test_empty_matrix():
    cholesky = Cholesky(sp.csr_array((0, 0)))
    assert cholesky.factor()
    assert cholesky.solve(np.empty(0)).shape == (0,)
    assert cholesky.factors()[0].shape == (0, 0)
