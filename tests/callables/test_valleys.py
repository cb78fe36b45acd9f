"""A stiff penalty makes a narrow valley. Its walls excuse no slope along its floor."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import sparsebox as sb


def solve(n, weight, start, has_gradient, has_row):
    """(the result, the minimizer) for a weighted distance, with a penalty on the sum of x."""
    curvatures, target = np.linspace(0.05, 0.2, n), np.linspace(0.5, 2, n) / n
    pull = (target.sum() - 1) / (1 / weight + (1 / curvatures).sum())
    result = sb.minimize(
        lambda x: curvatures @ (x - target) ** 2 / 2 - 0.1 + weight * (x.sum() - 1) ** 2 / 2,
        np.full(n, start / n),
        jac=(lambda x: curvatures * (x - target) + weight * (x.sum() - 1)) if has_gradient else None,
        bounds=Bounds(-1, 2),
        constraints=LinearConstraint(np.ones(n), ub=100) if has_row else (),
    )
    return result, target - pull / curvatures


@pytest.mark.parametrize("has_row", [False, True])
@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("weight", [1e7, 1e9, 1e11, 1e13])
@pytest.mark.parametrize("n", [3, 6])
def test_a_success_lies_at_the_lowest_point_of_the_floor(n, weight, start, has_gradient, has_row):
    result, best = solve(n, weight, start, has_gradient, has_row)
    if result.success or weight <= (1e11 if has_gradient else 1e7):
        assert result.success
        np.testing.assert_allclose(result.x, best, atol=5e-3)
    else:
        assert result.status == 4


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize("weight", [1e8, 1e12, 1e15])
def test_a_stiff_bowl_above_zero_is_a_success(weight, has_gradient):
    target = np.array([0.3, 1.7, np.pi])
    result = sb.minimize(
        lambda x: 1 + weight * (x - target) @ (x - target),
        np.ones(3),
        jac=(lambda x: 2 * weight * (x - target)) if has_gradient else None,
    )
    assert result.success
    np.testing.assert_allclose(result.x, target, atol=1e-6)
