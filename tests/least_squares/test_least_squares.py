from itertools import product

import numpy as np
import pytest
import scipy
import scipy.optimize
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import sparsebox as sb
from tests.box_cases import kkt_residual


def in_blocks(A):
    return pytest.importorskip("dask.array").from_array(A, chunks=(2, -1))


def fit(A, b, bounds, method):
    """Only `multilevel` cannot do without the entries of A."""
    if method == "multilevel" and not (sp.issparse(A) or isinstance(A, np.ndarray)):
        with pytest.raises(ValueError, match="multilevel"):
            sb.lsq_linear(A, b, bounds, method)
        method = "auto"
    return sb.lsq_linear(A, b, bounds, method)


LINE, HEIGHTS = np.array([[1, 1], [1, 2], [1, 3]]), np.array([4, 1, 1])
POSITIVE = (0, np.inf)
FORMS = pytest.mark.parametrize("form", [np.asarray, sp.coo_matrix, aslinearoperator, in_blocks])
MATRIX_FREE = ["auto", "asa", "pasa", "asa-bcp", "projected-lbfgs", "chopped-gradient"]
EVERY = [*MATRIX_FREE, "projected-interior", "multilevel"]
METHODS = pytest.mark.parametrize("method", EVERY)


def conditioned(m, n, condition, random):
    U, V = (np.linalg.qr(random.standard_normal((size, min(m, n))))[0] for size in (m, n))
    return (U * np.geomspace(1, 1 / condition, min(m, n))) @ V.T


def least_cost(A, b):
    return 0.5 * np.sum((A @ scipy.optimize.nnls(A, b, maxiter=100_000)[0] - b) ** 2)


@FORMS
@METHODS
def test_line_fit(form, method):
    result = fit(form(LINE), HEIGHTS, POSITIVE, method)
    assert result.success
    assert result.status == 2
    np.testing.assert_allclose(result.x, [2, 0], atol=1e-8)
    np.testing.assert_allclose(result.fun, LINE @ result.x - HEIGHTS, atol=1e-14)
    assert list(result.active_mask) == [0, -1]
    result = fit(form(LINE), HEIGHTS, scipy.optimize.Bounds([0, -1], [3, 1]), method)
    np.testing.assert_allclose(result.x, [3, -9 / 14])
    assert result.cost == pytest.approx(45 / 28)
    np.testing.assert_allclose(result.fun @ LINE + result.z_box, 0, atol=1e-7)


@FORMS
@pytest.mark.parametrize(
    ("method", "a", "b"),
    [
        *product(EVERY, [1e-20], [1e-20, 1e-8]),
        ("auto", 1e100, 1),
        ("auto", 1e-170, 1e-170),
        ("pasa", 1e-170, 1e-170),
    ],
)
def test_units_do_not_matter(form, method, a, b):
    result = fit(form(a * LINE), b * HEIGHTS, POSITIVE, method)
    assert result.success
    np.testing.assert_allclose(result.x, [2 * b / a, 0])


@FORMS
@METHODS
def test_equal_and_empty_columns(form, method):
    result = fit(form(np.array([[1, 1, 0], [2, 2, 0]])), [1, 3], POSITIVE, method)
    assert result.success
    assert result.x[0] + result.x[1] == pytest.approx(1.4)
    assert np.linalg.norm(result.fun) == pytest.approx(0.2**0.5)


@pytest.mark.parametrize("form", [sp.coo_array, aslinearoperator])
@pytest.mark.parametrize("method", MATRIX_FREE)
def test_dense_row_does_not_fill_in(form, method):
    n = 200_000
    A = form(sp.vstack([sp.eye(n), np.ones((1, n))]))
    result = sb.lsq_linear(A, np.append(np.ones(n), 0), POSITIVE, method)
    assert result.success
    np.testing.assert_allclose(result.x, 1 / (n + 1), rtol=1e-6)


@pytest.mark.parametrize("shape", [(60, 30), (20, 40), (230, 205)])
@pytest.mark.parametrize("condition", [1e2, 1e5, 1e10])
@pytest.mark.parametrize("noise", [0, 1e-6, 1])
@pytest.mark.skipif(np.lib.NumpyVersion(scipy.__version__) < "1.15.0", reason="the reference cycles")
def test_cost_matches_nnls(shape, condition, noise):
    random = np.random.default_rng(0)
    A = conditioned(*shape, condition, random)
    b = A @ random.standard_normal(shape[1]).clip(0) + noise * random.standard_normal(shape[0])
    x = scipy.optimize.nnls(A, b, maxiter=100_000)[0]
    rounding = np.finfo(float).eps * np.linalg.norm(abs(A) @ x)  # of Ax; a wide A needs a huge x to fit noise
    allowed = least_cost(A, b) * (1 + 1e-7) + 1e-24 * (b @ b) + (4 * rounding) ** 2
    result = sb.lsq_linear(A, b, POSITIVE)
    assert result.success
    assert result.cost <= allowed
    iterated = sb.lsq_linear(A, b, POSITIVE, "pasa", max_iter=2000)
    assert iterated.success or condition > 1e2
    assert iterated.cost <= allowed or not iterated.success


@pytest.mark.parametrize("weight", [1e3, 1e6, 1e10])
@pytest.mark.parametrize("method", ["auto", "pasa"])
def test_heavy_row_does_not_hide_the_others(weight, method):
    random = np.random.default_rng(1)
    A, b = np.vstack([np.full(20, weight), random.random((40, 20))]), np.append(weight, random.random(40))
    result = sb.lsq_linear(A, b, POSITIVE, method, max_iter=2000)
    assert result.success or (method == "pasa" and weight == 1e10)
    assert not result.success or result.cost <= least_cost(A, b) * (1 + 1e-6)


@pytest.mark.parametrize("form", [sp.csc_array, aslinearoperator])
@pytest.mark.parametrize("per_row", [6, 30])
def test_large_fit_with_ridge(form, per_row):
    random, m, n = np.random.default_rng(2), 4000, 2500
    A = sp.random(m, n, per_row / n, "csr", random_state=random, data_rvs=random.standard_normal)
    b, ridge = random.standard_normal(m), random.uniform(0.1, 1, n)
    result = sb.lsq_linear(form(A), b, (-0.1, 0.2), ridge=ridge)
    assert (result.success, result.method) == (True, "projected-cgls")
    assert kkt_residual(result.x, (A @ result.x - b) @ A + ridge * result.x, -0.1, 0.2) < 1e-6
    assert result.cost == pytest.approx(0.5 * (result.fun @ result.fun + ridge @ result.x**2))


@pytest.mark.parametrize("preconditioner", ["auto", "cholesky"])
def test_ill_conditioned_band_is_factored(preconditioner):
    n, offsets = 2100, np.arange(-9, 10)
    A = sp.diags_array(np.exp(-0.2 * offsets**2), offsets=offsets, shape=(n, n))
    x = np.random.default_rng(0).uniform(1, 2, n)
    result = sb.lsq_linear(A, A @ x, POSITIVE, preconditioner=preconditioner)
    assert result.success
    assert result.preconditioner != "none"
    np.testing.assert_allclose(result.x, x, atol=1e-6)


def test_supplied_preconditioner():
    A, b = conditioned(30, 10, 1e3, np.random.default_rng(0)) * np.arange(1, 11), np.ones(30)
    result = sb.lsq_linear(A, b, preconditioner=np.linalg.inv(A.T @ A))
    assert result.success
    assert result.nit < 20
    np.testing.assert_allclose(result.x, np.linalg.lstsq(A, b, rcond=None)[0], rtol=1e-7)


def test_ridge_without_bounds():
    result = sb.lsq_linear(LINE, HEIGHTS, ridge=2)
    np.testing.assert_allclose(result.x, np.linalg.solve(LINE.T @ LINE + 2 * np.eye(2), HEIGHTS @ LINE))
    assert result.status == 3
    np.testing.assert_allclose(result.unbounded_sol[0], result.x, rtol=1e-13)


def test_scipy_arguments_and_fields():
    arguments = LINE, HEIGHTS, POSITIVE, "bvls", 1e-10, "exact", None, 50, 0
    ours, theirs = sb.lsq_linear(*arguments), scipy.optimize.lsq_linear(*arguments)
    assert ours.keys() >= theirs.keys()
    assert ours.status == 1
    for name in ("x", "fun", "cost", "active_mask", "optimality"):
        np.testing.assert_allclose(ours[name], theirs[name], atol=1e-9)


def test_limit_and_callback():
    random = np.random.default_rng(3)
    A, b, seen = conditioned(50, 30, 1e4, random), random.standard_normal(50), []
    result = sb.lsq_linear(A, b, POSITIVE, max_iter=3, callback=seen.append)
    assert (result.status, result.success, result.nit, len(seen)) == (0, False, 3, 3)
    assert result.cost <= 0.5 * np.sum((A @ seen[-1] - b) ** 2) * (1 + 1e-12)
    assert result.cost <= 0.5 * b @ b


@pytest.mark.parametrize("shape", [(0, 2), (3, 0), (3, 2)])
def test_nothing_to_fit(shape):
    result = sb.lsq_linear(np.zeros(shape), np.ones(shape[0]), (1, 2))
    assert result.success
    assert result.cost == pytest.approx(shape[0] / 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": [[1, 1], [1, np.nan], [1, 1]]}, r"A\[1, 1\] is nan"),
        ({"b": [1, 2]}, "b must have 3 entries"),
        ({"bounds": (1, 0)}, "greater than"),
        ({"bounds": [(0, 1)] * 3}, r"\(lb, ub\)"),
        ({"ridge": -1}, r"ridge\[0\]"),
        ({"method": "newton", "b": [0, 0, 0]}, "method must be"),
        ({"colour": 1, "b": [0, 0, 0]}, "unknown option"),
        ({"A": LinearOperator((3, 2), LINE.dot)}, "rmatvec"),
        ({"A": LinearOperator((3, 2), LINE.dot, (2 * LINE.T).dot)}, "not the transpose"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sb.lsq_linear(**{"A": LINE, "b": HEIGHTS, **change})


def test_a_small_fit_reports_its_solution_without_bounds():
    random = np.random.default_rng(0)
    A, b = random.normal(size=(12, 4)) * [1, 10, 100, 0.1], random.normal(size=12)
    result = sb.lsq_linear(A, b, (0, np.inf))
    assert result.active_mask.any()
    for ours, numpys in zip(result.unbounded_sol, np.linalg.lstsq(A, b, rcond=None), strict=True):
        np.testing.assert_allclose(ours, numpys)
