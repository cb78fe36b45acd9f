"""`lsq_linear` with a matrix b."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import aslinearoperator

import sparsebox as sb


def data(m, n, k, condition=10.0):
    random = np.random.default_rng(0)
    U, _, V = np.linalg.svd(random.normal(size=(m, n)), full_matrices=False)
    A = U * np.geomspace(1, 1 / condition, len(V)) @ V
    return A, A @ random.uniform(-0.3, 1.2, (n, k)) + 0.1 / condition * random.normal(size=(m, k))


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize(("m", "condition"), [(30, 10), (30, 1e4), (30, 1e7), (4, 10)])
def test_each_column_agrees_with_scipy(form, m, condition):
    A, B = data(m, 6, 7, condition)
    result = sb.lsq_linear(form(A), B, (0, 1))
    assert result.success.all() and result.x.shape == result.z_box.shape == (6, 7)
    np.testing.assert_allclose(result.fun, A @ result.x - B, atol=1e-14)
    np.testing.assert_allclose(A.T @ result.fun, -result.z_box, atol=1e-10)
    for k, b in enumerate(B.T):
        other = scipy.optimize.lsq_linear(A, b, (0, 1), "bvls", tol=1e-30)
        assert result.cost[k] <= (1 + 1e-7) * other.cost + 1e-22
        if m > 6 and condition < 1e7:
            np.testing.assert_allclose(result.x[:, k], other.x, atol=1e-10)
            np.testing.assert_array_equal(result.active_mask[:, k], other.active_mask)
            assert result.status[k] == (2 if other.active_mask.any() else 3)


@pytest.mark.parametrize("condition", [10, 1e4])
@pytest.mark.parametrize("unit", [1, 1e-9, 1e100])
@pytest.mark.parametrize(
    "total", [LinearConstraint(np.ones(5), 1, 1), {"type": "eq", "fun": lambda x: sum(x) - 1}]
)
def test_fits_on_the_simplex_meet_the_kkt_conditions(total, unit, condition):
    A, B = data(40, 5, 9, condition)
    result = sb.lsq_linear(unit * A, unit * B, (0, np.inf), constraints=total)
    gradients = A.T @ (A @ result.x - B) + result.y / unit**2
    assert result.success.all() and abs(result.x.sum(axis=0) - 1).max() < 1e-9
    assert abs(np.minimum(gradients, result.x)).max() < 1e-9


def test_options_and_verdicts_hold_for_each_column():
    A, B = data(20, 4, 3)
    ridged = sb.lsq_linear(A, B, ridge=0.5)
    np.testing.assert_allclose(ridged.x, np.linalg.solve(A.T @ A + 0.5 * np.eye(4), A.T @ B), atol=1e-12)
    assert ridged.method == sb.lsq_linear(A, B).method == ["dual-active-set"] * 3
    assert sb.lsq_linear(A, B, (0, 1), time_limit=0).status.tolist() == [0] * 3
    conflict = sb.lsq_linear(A, B, (0, 1), constraints=LinearConstraint(np.ones(4), 5))
    assert conflict.status.tolist() == [-3] * 3 and [c[0] for c in conflict.certificate] == [-1] * 3


def test_shapes_of_b():
    A, B = data(5, 2, 3)
    assert sb.lsq_linear(A, B[:, :1]).x.shape == sb.lsq_linear(A, B[:, :1].T).x.shape == (2,)
    assert sb.lsq_linear(A, B[:, :0]).x.shape == (2, 0)
    with pytest.raises(ValueError, match="5 rows"):
        sb.lsq_linear(A, B.T)
    B[3, 1] = np.nan
    with pytest.raises(ValueError, match=r"b\[3, 1\]"):
        sb.lsq_linear(A, B)
