import numpy as np
import pytest
import scipy.sparse as sp

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.simplex.basis import Basis
from sparsebox._core.simplex.max_volume import improve_basis


def with_slacks(A):
    M = sp.hstack([sp.csr_array(A), -sp.eye_array(A.shape[0])], format="csc")
    return M, Basis(Csr(M.tocsc()), Monitor())


def random_matrix(m, n, density, seed):
    random = np.random.default_rng(seed)
    return random.standard_normal((m, n)) * (random.random((m, n)) < density)


def assert_operators_match(M, basis):
    M, B = M.toarray(), basis.variables
    assert len(set(B)) == len(M)
    v = np.random.default_rng(0).standard_normal(M.shape[1])
    np.testing.assert_allclose(basis.reduce(v), v - M.T @ np.linalg.solve(M[:, B].T, v[B]), atol=1e-7)
    expected = v.copy()
    expected[B] -= np.linalg.solve(M[:, B], M @ v)
    np.testing.assert_allclose(basis.complete(v), expected, atol=1e-7)


@pytest.mark.parametrize(("m", "density"), [(1, 1.0), (7, 0.5), (60, 1.0), (200, 0.01), (200, 0.04)])
def test_a_chosen_basis_applies_the_reduced_operators(m, density):
    A = random_matrix(m, 2 * m, density, m)
    M, basis = with_slacks(A)
    assert_operators_match(M, basis)
    basis.choose(np.arange(m))
    assert (basis.variables < m).sum() == np.linalg.matrix_rank(A[:, :m])
    assert_operators_match(M, basis)


@pytest.mark.parametrize("dependent", [0, 2])
def test_dense_columns_and_rows_beside_a_sparse_nucleus(dependent):
    m, random = 400, np.random.default_rng(0)
    A = 3 * np.eye(m) + np.eye(m, k=1) + random_matrix(m, m, 0.003, 1)
    A[:, ::80], A[-3:] = random.standard_normal((m, 5)), random.standard_normal((3, m))
    A[:, 1 : 1 + dependent] = A[:, 80:] @ random.standard_normal((m - 80, dependent))
    M, basis = with_slacks(A)
    basis.choose(np.arange(m))
    assert (basis.variables < m).sum() == m - dependent
    assert_operators_match(M, basis)


def test_slacks_stand_in_for_dependent_rows_and_columns():
    A = random_matrix(30, 12, 0.5, 1) @ random_matrix(12, 30, 0.5, 2)
    M, basis = with_slacks(A)
    basis.choose(np.arange(30))
    assert (basis.variables < 30).sum() == 12
    assert_operators_match(M, basis)


@pytest.mark.parametrize("m", [60, 300, 3000])
def test_a_basis_with_good_pivots_and_a_huge_inverse_is_repaired(m):
    _, basis = with_slacks(sp.diags_array([np.ones(m), np.full(m - 1, 2.0)], offsets=[0, 1]))
    basis.choose(np.arange(m))
    assert abs(basis.complete(np.ones(2 * m))).max() < 1e8


@pytest.mark.parametrize("density", [0.01, 0.1])
def test_exchanges_make_the_tableau_small(density):
    M, basis = with_slacks(100 * random_matrix(150, 400, density, 3))
    assert improve_basis(basis, np.ones(550), basis.variables) > 100
    while improve_basis(basis, np.ones(550), basis.variables):
        pass
    assert abs(np.linalg.solve(M[:, basis.variables].toarray(), M.toarray())).max() <= 2 + 1e-9
    assert_operators_match(M, basis)
