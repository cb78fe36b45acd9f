"""A factor whose diagonal changes in a few entries is updated."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._core.ldl.updates import Updates
from sparsebox._linalg.ordering import Orderings
from tests.box_cases import laplacian
from tests.linalg.matrices import definite

MATRICES = {
    "band": lambda: laplacian(300, 1),
    "plate": lambda: laplacian(30, 30) @ laplacian(30, 30),
    "forest": lambda: sp.block_diag([definite(80, 0.2), laplacian(12, 12), sp.eye(3)]),
}


def factored(A):
    K = Csr(sp.csr_array(A))
    ldl = Ldl(K, Orderings(K, Monitor()).pattern, K.rows)
    updates = Updates(ldl)
    assert updates.change_to(np.zeros(K.rows), Monitor())
    return ldl, updates


@pytest.mark.parametrize("name", MATRICES)
def test_variables_are_held_and_released(name):
    A, random = sp.csc_array(MATRICES[name]()), np.random.default_rng(0)
    (ldl, updates), (diagonal, b) = factored(A), np.zeros((2, A.shape[0]))
    pool, b = random.choice(len(b), 25), random.normal(size=len(b))
    for _ in range(40):
        diagonal[random.choice(pool, 3)], spent = random.choice([0, 0.5, 1e40], 3), updates.spent
        assert updates.change_to(diagonal, Monitor())
        assert updates.spent < spent + updates.factor_cost
        expected = spsolve(sp.csc_array(A + sp.diags_array(diagonal)), b)
        np.testing.assert_allclose(ldl.solution(b), expected, atol=1e-9 * abs(expected).max())


def test_an_update_that_would_cancel_a_pivot_gives_way_to_a_new_factor():
    A = sp.csr_array(laplacian(8, 8))
    A = A - sp.diags_array(A.sum(axis=1) - 1e-11)  # nothing but the held variable keeps it in place
    (ldl, updates), diagonal, b = factored(A), np.zeros(64), np.arange(64.0)
    expected = ldl.solution(b)
    for diagonal[0] in (1e40, 0):
        assert updates.change_to(diagonal, Monitor())
    np.testing.assert_array_equal(ldl.solution(b), expected)
