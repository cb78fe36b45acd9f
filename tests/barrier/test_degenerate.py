"""Constraints without an interior, with dependent rows, or in a slight conflict."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import sparsebox as sb

pytestmark = pytest.mark.usefixtures("small_method")


@pytest.mark.parametrize("supplied", ["", "jac", "jac hess"])
@pytest.mark.parametrize("seed", range(12))
def test_more_active_rows_than_variables(seed, supplied):
    """The last row is minus a sum of others, so none of those can leave its bound."""
    random = np.random.default_rng(seed)
    n, m = 6, int(random.integers(3, 10))
    x, A = 1.0 * random.integers(-3, 4, n), 1.0 * random.integers(-3, 4, (m, n))
    A[-1] = -random.integers(1, 3, m - 1) @ A[:-1]
    lb = np.where(random.random(n) < 0.5, x, -np.inf)
    target = x + random.random(m) @ A - random.random(n) * (lb == x)
    given = {"jac": lambda v: v - target, "hess": lambda v: np.eye(n)}
    result = sb.minimize(
        lambda v: (v - target) @ (v - target) / 2,
        random.normal(size=n),
        bounds=Bounds(lb, np.inf),
        constraints=LinearConstraint(A, ub=A @ x),
        **{name: given[name] for name in supplied.split()},
    )
    assert result.success
    np.testing.assert_allclose(result.x, x, atol=1e-6)
    np.testing.assert_allclose(x - target + result.y @ A + result.z_box, 0, atol=1e-5)
    assert -1e-6 < result.y.min() <= result.y.max() < 1e3
    assert result.z_box.max() < 1e-5 and abs(result.z_box[lb < x]).max(initial=0) < 1e-5


def test_a_forced_variable_may_be_under_a_logarithm():
    rows = LinearConstraint([[1, 1, 1, 1], [1, 1, 0, 0]], [1, 1], [1, np.inf])
    result = sb.minimize(
        lambda x: x @ np.log(x), np.ones(4), jac=lambda x: np.log(x) + 1, bounds=Bounds(0), constraints=rows
    )
    assert result.success
    np.testing.assert_allclose(result.x, [0.5, 0.5, 0, 0], atol=1e-8)


@pytest.mark.parametrize("start", [0, 1e6, 1e9, 1e13])
@pytest.mark.parametrize("centre", [0, 1e7])
def test_a_conflict_is_proved_from_any_start(start, centre):
    A, b, target = np.array([[1.0, -1, 2], [3, -3, 6]]), np.array([1, 3.003]), centre * np.array([1, 1, 0])
    result = sb.minimize(
        lambda x: (x - target) @ (x - target),
        np.full(3, start),
        jac=lambda x: 2 * (x - target),
        constraints=LinearConstraint(A, b, b),
    )
    assert result.status == sb.Status.INFEASIBLE
    assert abs(result.certificate @ A).max() < 1e-12 and result.certificate @ b < 0


@pytest.mark.parametrize("entry", [1e20, 1e155, 1e300])
@pytest.mark.parametrize("lower", [1, -np.inf])
def test_one_huge_entry_does_not_excuse_a_violation(entry, lower):
    row = LinearConstraint([entry, 1, 1], lower, 1)
    result = sb.minimize(lambda x: (x - 1) @ (x - 1), np.ones(3), jac=lambda x: 2 * (x - 1), constraints=row)
    assert not result.success or result.constr_violation < 1e-6
