"""Answers that rounding or the error of differences could keep from a verdict."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint
from scipy.special import softmax, xlogy

import sparsebox as sb

pytestmark = pytest.mark.usefixtures("small_method")


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("size", [1, 1e-17])
@pytest.mark.parametrize("seed", range(12))
def test_a_minimum_that_is_zero_by_cancellation(seed, size, exact):
    random = np.random.default_rng(seed)
    M, A, target = random.normal(size=(6, 6)), random.normal(size=(2, 6)), random.normal(size=6)
    P = M @ M.T / 6 + np.eye(6)
    q = P @ target
    result = sb.minimize(
        lambda x: x @ P @ x / 2 - q @ x + q @ target / 2,
        size * random.normal(size=6),
        jac=(lambda x: P @ x - q) if exact else None,
        constraints=LinearConstraint(A, ub=np.abs(A @ target) + 1),
    )
    assert result.success
    np.testing.assert_allclose(result.x, target, atol=1e-5)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("n", [5, 20])
def test_a_largest_deviation_that_is_zero_along_a_line(n, exact):
    """The last variable bounds each deviation from the mean. f is as small as the rounding of the rows."""
    rows = LinearConstraint(np.c_[n * np.eye(n) - 1, -np.ones(n)], ub=0)
    jac = (lambda x: np.eye(n + 1)[n]) if exact else None
    result = sb.minimize(lambda x: x[n], np.append(np.arange(n) - n / 3, 0), jac=jac, constraints=rows)
    assert result.success and abs(result.fun) < 1e-8


@pytest.mark.parametrize("seed", range(10))
def test_differences_of_an_entropy_with_tiny_shares(seed):
    energies = 40 + np.append([0, 1], np.random.default_rng(seed).uniform(10, 20, 5))
    result = sb.minimize(
        lambda x: energies @ x + xlogy(x, x).sum(),
        np.full(7, 0.3),
        bounds=Bounds(0),
        constraints=LinearConstraint(np.ones(7), 1, 1),
    )
    best = softmax(-energies)
    assert result.success and result.fun < energies @ best + xlogy(best, best).sum() + 1e-7


def test_a_start_at_a_minimum_of_zero_is_accepted_at_once():
    rows = LinearConstraint([[1, 2], [3, -1]], -3, [4, np.inf])
    result = sb.minimize(lambda x: x @ x, [0, 0], jac=lambda x: 2 * x, constraints=rows)
    assert result.success and result.nit == 0 and not result.x.any() and not result.y.any()
