"""Every smooth solve ends, heeds the time limit at each call, and passes only finite numbers."""

import itertools
import time
from contextlib import suppress

import numpy as np
import pytest
from numpy import inf
from scipy.optimize import Bounds, LinearConstraint, rosen, rosen_der

import sparsebox as sb
from tests.box_cases import METHODS

ROUTES = [{"method": name} for name in METHODS] + [
    {"constraints": LinearConstraint([1, 1, 0], ub=1, keep_feasible=keep)} for keep in (False, True)
]


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("route", ROUTES)
def test_no_call_follows_the_time_limit(route, exact):
    """The call with a given number sleeps past the limit. The last ones belong to the final check."""

    def solve(late, time_limit):
        calls = []

        def counted(function):
            def call(x):
                calls.append(x)
                time.sleep(time_limit if len(calls) == late else 0)
                return function(x)

            return call

        given = {"jac": counted(rosen_der) if exact else None, "hess": lambda x: np.eye(3) * 500, **route}
        options = {"time_limit": time_limit, "max_iter": 5000, "ftol": 1e-3 * ("method" in route)}
        return sb.minimize(counted(rosen), [0.1, 0.2, 0.3], options=options, **given), len(calls)

    total = solve(0, inf)[1]
    for late in (2, 11, total - 1):
        result, count = solve(late, 0.02)
        assert count <= late and result.status == sb.Status.LIMIT and "time" in result.message
        assert result.fun == rosen(result.x)


def test_a_gradient_of_many_differences_is_cut_short():
    result = sb.minimize(lambda x: x @ x, np.ones(10**6), options={"time_limit": 0.05})
    assert result.status == sb.Status.LIMIT and result.nfev < 10**4
    assert result.fun == 10**6 and np.isnan(result.optimality)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(("row", "low", "high"), [(0, 0, inf), (0, -inf, 0), (0, 0, 0), (3, 0.3, inf)])
def test_a_constant_row_at_its_bound(row, low, high, exact):
    rows = LinearConstraint([[1, 2, 0], [0, 0, row]], [-inf, low], [-5, high])
    bounds = [(None, None), (None, -2), (0.1, 0.1)]
    result = sb.minimize(
        np.linalg.norm,
        [0, 0, 0],
        jac=exact and (lambda x: x / np.linalg.norm(x)),
        bounds=bounds,
        constraints=rows,
    )
    assert result.success and result.y[1] == 0
    np.testing.assert_allclose(result.x, [-1, -2, 0.1], atol=1e-4)


def test_a_constant_row_that_fails():
    result = sb.minimize(rosen, [0, 0], constraints=LinearConstraint([[0, 0], [1, 1]], 1e-3))
    assert result.status == sb.Status.INFEASIBLE


def finite_only(function):
    def checked(*vectors):
        assert all(np.isfinite(vector).all() for vector in vectors)
        with np.errstate(all="ignore"):
            return function(*vectors)

    return checked


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("supplied", ["", "jac", "jac hess", "jac hessp"])
def test_huge_starts_and_values(route, supplied):
    target = np.array([0.2, -2, 3])
    for size, place in itertools.product([1e30, 1e100, 1e160, 1e300, 1.7e308], ["x0", "one", "f", "offset"]):
        weight, offset = size if place == "f" else 1, size * (place == "offset")
        x0 = {"x0": [size, -size, size], "one": [0, 0, -size]}.get(place, [0.3, -1.9, 3.1])
        for power in (2, 0.5):  # the second stays finite far away

            def fun(x, w=weight, c=offset, p=power):
                return c + w * (np.hypot(1, x - target) ** p).sum()

            def jac(x, w=weight, p=power):
                return w * (p * np.hypot(1, x - target) ** (p - 2) * (x - target))

            functions = {
                "jac": jac,
                "hess": lambda x, w=weight: w * np.eye(3),
                "hessp": lambda x, v, w=weight: w * v,
            }
            given = {name: finite_only(functions[name]) for name in supplied.split()}
            with suppress(ValueError if route.get("method") == "multilevel" and "hess" not in given else ()):
                result = sb.minimize(finite_only(fun), x0, options={"max_iter": 30}, **given, **route)
                assert not result.success or result.fun == pytest.approx(fun(target)), (size, place, power)


@pytest.mark.parametrize("size", [1e-300, 1e100, 1e200, 1.7e308])
@pytest.mark.parametrize("keep_feasible", [False, True])
def test_a_row_of_any_size(size, keep_feasible):
    rows = LinearConstraint([size, size], ub=0, keep_feasible=keep_feasible)
    result = sb.minimize(
        lambda x: (x - 0.1) @ (x - 0.1), [-0.1, 0], bounds=Bounds(-0.4, 0.4), constraints=rows
    )
    assert result.success
    np.testing.assert_allclose(result.x, 0, atol=1e-6)
