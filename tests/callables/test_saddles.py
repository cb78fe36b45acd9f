"""A solve that reaches a saddle leaves it, unless the caller gave a tolerance."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import sparsebox as sb

derivatives = pytest.mark.parametrize("supplied", ["", "jac", "jac hess", "jac hessp"])


class Wells:
    """Σ (zᵢ - 1)² and a double well (z² - 1)² in the last entry, for z = x / units. The least value is 0."""

    def __init__(self, units):
        self.units = np.array(units)

    def fun(self, x):
        z = x / self.units
        return ((z[:-1] - 1) ** 2).sum() + (z[-1] ** 2 - 1) ** 2

    def jac(self, x):
        z = x / self.units
        return np.append(2 * (z[:-1] - 1), 4 * z[-1] * (z[-1] ** 2 - 1)) / self.units

    def hess(self, x):
        z = x / self.units
        return np.diag(np.append(np.full(len(z) - 1, 2), 12 * z[-1] ** 2 - 4) / self.units**2)

    def hessp(self, x, v):
        return self.hess(x) @ v

    def minimize(self, x0, supplied, **more):
        return sb.minimize(self.fun, x0, **{name: getattr(self, name) for name in supplied.split()}, **more)


@derivatives
@pytest.mark.parametrize("x0", [[1, 0], [3, -2, 0], [0] * 12])
@pytest.mark.parametrize("last", [(None, None), (0, None), (None, 0)])
@pytest.mark.parametrize("has_row", [False, True])
def test_a_variable_on_a_ridge_comes_down(supplied, x0, last, has_row):
    n = len(x0)
    rows = LinearConstraint(np.append(np.ones(n - 1), 0), n - 1, n - 1) if has_row else ()
    result = Wells(np.ones(n)).minimize(
        x0, supplied, bounds=[(None, None)] * (n - 1) + [last], constraints=rows
    )
    assert result.success and result.fun < 1e-9


@pytest.mark.parametrize("units", [(1, 1e-9), (1e-6, 1e7), (1e8, 1)])
@pytest.mark.parametrize("first", [0, 1])
def test_a_hessian_shows_a_saddle_in_any_units(units, first):
    result = Wells(units).minimize([first * units[0], 0], "jac hess")
    assert result.success and result.fun < 1e-9


@derivatives
def test_a_tolerance_is_taken_at_its_word(supplied):
    result = Wells([1, 1, 1]).minimize([3, -2, 0], supplied, tol=1e-6)
    assert result.success and result.fun == pytest.approx(1)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("has_row", [False, True])
def test_two_peaks_that_start_alike_part(exact, has_row):
    t = np.linspace(-4, 4, 50)

    def peaks(p):
        return p[:2, None] * np.exp(-((t - p[2:, None]) ** 2) / 2)

    data = peaks(np.array([1, 1, -0.8, 1.0])).sum(axis=0)

    def fun(p):
        return ((peaks(p).sum(axis=0) - data) ** 2).sum()

    def jac(p):
        return np.array([fun(p + 1e-30j * e).imag / 1e-30 for e in np.eye(4)])

    rows = LinearConstraint([1, 1, 0, 0], 2, 2) if has_row else ()
    result = sb.minimize(fun, [0.7, 0.7, 0.3, 0.3], jac=jac if exact else None, constraints=rows)
    assert result.success and result.fun < 1e-9


@pytest.mark.parametrize(("load", "buckles"), [(0.99, False), (1.01, True)])
def test_a_hessian_shows_the_faintest_buckling(load, buckles):
    n = 1000
    K = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    weight = load * 4 * np.sin(np.pi / (2 * n + 2)) ** 2  # a multiple of the least eigenvalue
    result = sb.minimize(
        lambda x: x @ (K @ x) / 2 - 2 * weight * (np.sin(x / 2) ** 2).sum(),
        np.zeros(n),
        jac=lambda x: K @ x - weight * np.sin(x),
        hess=lambda x: K - sp.diags_array(weight * np.cos(x)),
    )
    assert result.success
    assert abs(result.x).max() == pytest.approx(np.sqrt(8 * 0.01) if buckles else 0, rel=0.02)


@pytest.mark.parametrize("has_hessian", [False, True])
def test_curvature_across_a_constraint_is_no_saddle(has_hessian):
    H = np.array([[0.0, -1], [-1, 0]])
    result = sb.minimize(
        lambda x: -x[0] * x[1],
        [1, 1],
        jac=lambda x: H @ x,
        hess=(lambda x: H) if has_hessian else None,
        constraints=LinearConstraint([1, 1], 2, 2),
    )
    assert result.success and np.allclose(result.x, 1)


@pytest.mark.parametrize("y", [0.028, 0.3, 0.9])
def test_a_saddle_on_a_bound_without_a_multiplier(y):
    H = np.array([[-6.0, -3], [-3, 6]])
    result = sb.minimize(lambda x: (x @ H @ x / 2, H @ x), [0, y], jac=True, bounds=[(-1, 0), (-1, 1)])
    assert result.success and result.x == pytest.approx([-1, -0.5], abs=1e-6)


def test_leaving_a_saddle_does_not_disturb_the_other_variable():
    H = np.diag([4.0, -6])
    result = sb.minimize(lambda x: (x @ H @ x / 2, H @ x), [0, 0], jac=True, bounds=[(-1, 1), (0, 1)])
    assert result.success and result.x == pytest.approx([0, 1])
