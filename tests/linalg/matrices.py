import numpy as np
import scipy.sparse as sp
from numpy.testing import assert_allclose


def definite(n, density):
    root = sp.random(n, n, density, random_state=n)
    matrix = sp.csr_array(root @ root.T + sp.eye(n))
    matrix.sort_indices()
    return matrix


def assert_factors(system, expected):
    U, d, order = system.factors()
    assert not sp.tril(U.as_scipy()).nnz
    unit = U.as_scipy().toarray() + np.eye(len(d))
    assert_allclose(unit.T * d @ unit, expected[np.ix_(order, order)], atol=1e-11)
