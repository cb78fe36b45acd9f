"""With `keep_feasible`, the functions are never called beyond a row, and the answer is the same."""

import math

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint

import sparsebox as sb
from tests.barrier.test_barrier import Planted


def fenced(function, A, low, high):
    def inside(x, *more):
        assert ((low < A @ x) & (A @ x < high))[low < high].all()
        return function(x, *more)

    return inside


@pytest.mark.parametrize("supplied", ["", "jac", "jac hess", "jac hessp"])
@pytest.mark.parametrize("seed", range(5))
def test_a_planted_solution(seed, supplied):
    p = Planted(seed)
    functions = {"fun": p.fun, **p.derivatives(supplied)}
    given = {name: fenced(function, p.A, p.low, p.high) for name, function in functions.items()}
    rows = LinearConstraint(p.A, p.low, p.high, keep_feasible=True)
    result = sb.minimize(**p.given | given | {"constraints": rows})
    assert result.success
    assert_allclose(result.x, p.x, atol=2e-5)
    assert_allclose(result.y, p.y, atol=1e-3)


@pytest.mark.parametrize("weight", [1, 1e-2, 1e-4])
@pytest.mark.parametrize("x0", [[0, 0], [5, 5]])
def test_a_logarithm_of_the_slack(weight, x0):
    """At the minimizer both variables are (1 - s) / 2, where s² + 3s = weight."""
    s = (math.sqrt(9 + 4 * weight) - 3) / 2
    row = NonlinearConstraint(sum, -np.inf, 1, keep_feasible=True)
    result = sb.minimize(
        lambda x: (x - 2) @ (x - 2) - weight * math.log(1 - x[0] - x[1]), x0, constraints=row
    )
    assert result.success
    assert_allclose(result.x, (1 - s) / 2, atol=1e-6)


def test_differences_where_rows_block_each_variable_on_both_sides():
    data, D = np.cos(np.arange(15.0)) + np.arange(15) / 20, np.diff(np.eye(15), axis=0)
    fun = fenced(lambda x: (x - data) @ (x - data), D, np.zeros(14), np.inf)
    result = sb.minimize(fun, data, constraints=LinearConstraint(D, 0, keep_feasible=True))
    assert result.success
    assert_allclose(result.x, scipy.optimize.isotonic_regression(data).x, atol=1e-5)
    assert_allclose(result.jac, 2 * (result.x - data), atol=1e-6)


def test_rows_without_an_interior():
    rows = LinearConstraint([[1, 1], [-1, -1]], ub=[1, -1], keep_feasible=True)
    result = sb.minimize(lambda x: x @ x, [3, 0], jac=lambda x: 2 * x, constraints=rows)
    assert result.success
    assert_allclose(result.x, 0.5, atol=1e-7)
    with pytest.raises(ValueError, match="leave no room for finite differences"):
        sb.minimize(lambda x: x @ x, [3, 0], constraints=rows, options={"eps": 1e-2})


def test_unmarked_rows_may_be_dropped():
    n = 2500
    target = np.linspace(-1, 1, n)
    rows = sp.vstack([sp.csr_array(np.ones((1, n))), sp.eye_array(1, n)])  # the second becomes a bound
    result = sb.minimize(
        lambda x: ((x - target) @ (x - target) / 2, x - target),
        np.zeros(n),
        jac=True,
        bounds=[(-2, 2)],
        constraints=LinearConstraint(rows, [0.1 * n, -1.5], np.inf),
    )
    assert result.success and result.x == pytest.approx(target + 0.1, abs=1e-6)
