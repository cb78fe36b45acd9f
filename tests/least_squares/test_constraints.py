"""Fits with linear constraints, against solutions that are constructed."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

import sparsebox as sb

POSITIVE = (0, np.inf)


def planted(seed, n, caps=3, noise=1.0, ridge=0.0, spread=0):
    """Weights on a simplex with caps, and data for which chosen multipliers meet the KKT conditions."""
    random = np.random.default_rng(seed)
    A = random.normal(size=(2 * n, n)) * (random.random((2 * n, n)) < 20 / n) + np.eye(2 * n, n)
    A *= 10 ** random.uniform(-spread, spread, n)
    x = random.random(n) * (random.random(n) < 0.6)
    x /= x.sum()
    C = np.vstack([np.ones(n), random.random((caps, n)) * (random.random((caps, n)) < 0.5)])
    y = noise * np.append(1, random.uniform(0.5, 1, caps) * (np.arange(caps) % 4 == 0)) / n
    z = -noise * (x == 0) * random.uniform(0.1, 1, n) / n
    b = A @ x + np.linalg.lstsq(A.T, y @ C + z + ridge * x, rcond=None)[0]
    high = C @ x + 0.1 * (np.arange(caps + 1) % 4 != 1) * (np.arange(caps + 1) > 0)
    return A, b, LinearConstraint(C, np.append(1, np.full(caps, -np.inf)), np.append(1, high[1:])), (x, y, z)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize(
    ("n", "caps", "method"), [(12, 3, "interior"), (300, 3, "projected-cg"), (300, 80, "interior")]
)
@pytest.mark.parametrize("ridge", [0, 0.5])
@pytest.mark.parametrize("is_named", [False, True])
def test_the_solution_and_its_multipliers(form, n, caps, method, ridge, is_named):
    A, b, rows, (x, y, z) = planted(n, n, caps, ridge=ridge)
    result = sb.lsq_linear(
        form(A), b, POSITIVE, method if is_named else "auto", constraints=rows, ridge=ridge
    )
    assert (result.success, result.status) == (True, 2)
    if is_named or form is aslinearoperator:  # with many constraints, the operator's entries take their route
        assert result.method == (method if is_named or caps < 80 else "dual-active-set")
    for found, wanted in ((result.x, x), (result.y, y), (result.z_box, z)):
        np.testing.assert_allclose(found, wanted, atol=1e-5 * abs(wanted).max())
    np.testing.assert_allclose(result.fun, A @ result.x - b, atol=1e-12)
    assert np.array_equal(result.active_mask, -1 * (x == 0))


@pytest.mark.parametrize("method", ["projected-cg", "interior"])
@pytest.mark.parametrize(("noise", "spread"), [(0, 0), (1e-7, 0), (1, 2)])
def test_exact_data_and_uneven_columns(method, noise, spread):
    A, b, rows, (x, *_) = planted(1, 60, noise=noise, spread=spread)
    result = sb.lsq_linear(A, b, POSITIVE, method, constraints=rows)
    assert result.success
    np.testing.assert_allclose(result.x, x, atol=1e-7)


def test_a_matrix_whose_normal_equations_lose_all_digits():
    t = np.linspace(0, 1, 200)
    A, x = np.vander(t, 11), np.arange(1, 12) / 66
    result = sb.lsq_linear(A, A @ x, POSITIVE, constraints=LinearConstraint(np.ones(11), 1, 1))
    assert result.success and np.linalg.norm(result.fun) < 1e-9


def test_a_wide_fit_and_a_dask_array():
    A, b, rows, (x, *_) = planted(2, 40)
    wide = sb.lsq_linear(A[:5], A[:5] @ x, POSITIVE, constraints=rows)
    assert wide.success and wide.cost < 1e-20 and wide.x.sum() == pytest.approx(1)
    blocks = pytest.importorskip("dask.array").from_array(A, (25, 40))
    np.testing.assert_allclose(sb.lsq_linear(blocks, b, POSITIVE, constraints=rows).x, x, atol=1e-8)


@pytest.mark.parametrize("method", ["projected-cg", "interior"])
def test_conflicting_constraints_limits_and_the_callback(method):
    A, b, rows, _ = planted(3, 20)
    conflict = sb.lsq_linear(A, b, (0, 0.01), method, constraints=rows)
    y, C = conflict.certificate, rows.A
    assert (conflict.success, conflict.status) == (False, -3)
    assert np.minimum(y @ C, 0).sum() * 0.01 > y @ np.where(y < 0, rows.lb, rows.ub)
    seen = []
    limited = sb.lsq_linear(A, b, POSITIVE, method, constraints=rows, max_iter=2, callback=seen.append)
    assert (limited.status, [len(x) for x in seen]) == (0, [20, 20])


def test_bad_input():
    with pytest.raises(ValueError, match="only linear constraints"):
        sb.lsq_linear(np.eye(2), [1, 1], constraints=NonlinearConstraint(np.prod, 0, 1))
    with pytest.raises(ValueError, match="with constraints, method must be"):
        sb.lsq_linear(np.eye(2), [1, 1], method="asa", constraints=LinearConstraint([1, 1], 0, 1))


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("extra_rows", [0, 1, 2])
@pytest.mark.parametrize("n", [1, 2, 7])
def test_every_observation_counts_in_a_nearly_square_fit(n, extra_rows, form):
    random = np.random.default_rng(n)
    A, b = random.standard_normal((n + extra_rows, n)), random.standard_normal(n + extra_rows)
    expected = np.linalg.lstsq(A, b, rcond=None)[0]
    result = sb.lsq_linear(form(A), b, constraints=LinearConstraint(np.ones(n), ub=expected.sum() + 1))
    assert result.success
    np.testing.assert_allclose(result.x, expected, rtol=1e-6)


@pytest.mark.parametrize("n", [6, 200])
@pytest.mark.parametrize("condition", [10, 1e2, 1e3, 1e4, 1e5, 1e7, 1e9])
@pytest.mark.parametrize("rows", [0, 1])
def test_the_normal_equations_are_used_only_where_they_are_as_accurate(n, condition, rows):
    random = np.random.default_rng(n)
    U, V = (np.linalg.qr(random.standard_normal((size, n)))[0] for size in (2 * n, n))
    A, x = U * np.geomspace(1, 1 / condition, n) @ V.T, random.uniform(1, 2, n)
    total = LinearConstraint(np.ones((rows, n)), x.sum(), x.sum())
    result = sb.lsq_linear(A, A @ x, POSITIVE, constraints=total)
    assert result.success and abs(result.x - x).max() < max(1e-9, 1e-14 * condition)
    assert result.method in ("dual-active-set", "dense") or condition > 1e2


@pytest.mark.parametrize("sums", [(-np.inf, 20), (13, 13)], ids=["inactive", "equality"])
def test_a_constraint_does_not_cost_a_polynomial_fit_its_digits(sums):
    A = np.vander(np.linspace(0, 1, 100), 13)
    result = sb.lsq_linear(A, A @ np.ones(13), (0, 9), constraints=LinearConstraint(np.ones(13), *sums))
    assert result.success and abs(result.x - 1).max() < 1e-6


@pytest.mark.parametrize("rank", [1, 3])
@pytest.mark.parametrize("seed", range(6))
def test_equal_columns_under_a_total_leave_x_moderate(seed, rank):
    """Only the sum of the equal columns' weights matters, so one of them can stand for all."""
    random = np.random.default_rng(seed)
    distinct, b = random.normal(size=(15, rank)), random.normal(size=15)
    A = distinct[:, np.minimum(np.arange(5), rank - 1)]
    result = sb.lsq_linear(A, b, constraints=LinearConstraint(np.ones(5), 1, 1))
    differences, rest = distinct[:, :-1] - distinct[:, -1:], b - distinct[:, -1]
    if rank > 1:
        rest -= differences @ np.linalg.lstsq(differences, rest, rcond=None)[0]
    assert result.success and abs(result.x).max() < 100 and result.x.sum() == pytest.approx(1)
    assert result.cost == pytest.approx(rest @ rest / 2)
