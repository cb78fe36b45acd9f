import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import sparsebox as sb
from sparsebox._core.base.monitor import Monitor
from sparsebox._linalg.cholesky import ShiftedCholesky
from tests.box_cases import laplacian


def definite(n, density):
    root = sp.random(n, n, density, random_state=n)
    matrix = sp.csr_array(root @ root.T + sp.eye(n))
    matrix.sort_indices()
    return matrix


def least_shift(A, shifts, cholesky=None):
    return (cholesky or ShiftedCholesky(Monitor())).factor(A, np.zeros(A.shape[0]), 1.0, shifts)


@pytest.mark.parametrize(("n", "density"), [(1, 1), (30, 0.05), (300, 0.05)])
def test_factors_and_solves_with_new_values(n, density):
    A, b, cholesky, patterns = definite(n, density), np.arange(1.0, n + 1), ShiftedCholesky(Monitor()), set()
    for scale in (1, 3):
        assert cholesky.factor(scale * A, b, 2 * b, [0.5]) == 0.5
        expected = scale * A.toarray() + np.diag(2 * b)
        U, d, order = cholesky.ldl.factors()
        assert not sp.tril(U.as_scipy()).nnz
        unit = U.as_scipy().toarray() + np.eye(n)
        assert_allclose(unit.T * d @ unit, expected[np.ix_(order, order)], atol=1e-11)
        assert_allclose(expected @ cholesky.ldl.solution(b), b)
        patterns.add(cholesky.ldl.pattern)
    assert len(patterns) == 1


@pytest.mark.parametrize("rows", [[[1, 2], [2, 1]], [[1, 1], [1, 1]], [[0, 1], [1, 1]], [[np.nan]], [[0]]])
def test_reports_a_matrix_that_is_not_positive_definite(rows):
    assert least_shift(sp.csr_array(np.array(rows, dtype=float)), [0]) is None


@pytest.mark.parametrize("n", [30, 300])
def test_takes_the_first_shift_beyond_the_least_eigenvalue(n):
    A, cholesky = -definite(n, 0.05), ShiftedCholesky(Monitor())
    shifts = -np.linalg.eigvalsh(A.toarray())[0] * np.array([0, 0.5, 0.999, 1.001, 2])
    assert least_shift(A, shifts, cholesky) == shifts[3]
    x = cholesky.ldl.solution(np.ones(n))
    assert_allclose(A @ x + shifts[3] * x, 1)


def test_an_empty_matrix_and_a_limit():
    assert least_shift(sp.csr_array((0, 0)), [0]) == 0
    assert least_shift(definite(30, 0.1), [0], ShiftedCholesky(Monitor(time_limit=0))) is None


@pytest.mark.parametrize(
    "options", [{"preconditioner": "cholesky"}, {"method": "projected-interior"}, {"method": "interior"}]
)
@pytest.mark.parametrize("side", [np.triu, np.tril])
def test_zeros_may_be_stored_on_one_side_only(options, side):
    A = np.linalg.matrix_power(laplacian(6, 6).toarray(), 2)
    stored = np.nonzero((A != 0) | side(np.ones_like(A, bool)))
    x = np.linspace(0.1, 0.9, 36)
    result = sb.solve_qp(sp.csr_array((A[stored], stored)), -A @ x, lb=0, ub=1, **options)
    assert_allclose(result.x, x, atol=1e-6)
