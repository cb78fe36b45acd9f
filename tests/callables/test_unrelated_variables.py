"""A huge constant, cost, curvature or value elsewhere in f excuses no variable."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint, rosen, rosen_der, rosen_hess
from scipy.special import xlogy

import sparsebox as sb

# The last variable w adds constant + cost w + weight (w - centre)², and has a lower bound and a start.
TERMS = {
    "constant": lambda big: (big, 0, 1, 0, -np.inf, 1),
    "cost": lambda big: (0, big, 0, 0, 1, 2),
    "cost that vanishes": lambda big: (0, big, 0, 0, 0, 2),
    "curvature": lambda big: (0, 0, big, 1, -np.inf, 0),
    "value": lambda big: (0, 0, 1, big, -np.inf, 1.1 * big),
}


@pytest.mark.parametrize("has_row", [False, True])
@pytest.mark.parametrize("has_hessian", [False, True])
@pytest.mark.parametrize("x0", [(0, 0), (-1.2, 1)])
@pytest.mark.parametrize("big", [1e6, 1e13])
@pytest.mark.parametrize("kind", TERMS)
def test_rosenbrock_is_solved_beside_a_huge_term(kind, big, x0, has_hessian, has_row):
    constant, cost, weight, centre, lower, start = TERMS[kind](big)
    result = sb.minimize(
        lambda x: rosen(x[:2]) + constant + cost * x[2] + weight * (x[2] - centre) ** 2,
        [*x0, start],
        jac=lambda x: np.append(rosen_der(x[:2]), cost + 2 * weight * (x[2] - centre)),
        hess=(lambda x: block_diag(rosen_hess(x[:2]), 2 * weight)) if has_hessian else None,
        bounds=Bounds([-np.inf, -np.inf, lower], np.inf),
        constraints=LinearConstraint([1, 1, 0], ub=5) if has_row else (),
    )
    assert result.success
    np.testing.assert_allclose(result.x[:2], 1, atol=1e-3)
    assert result.x[2] == pytest.approx(max(centre, lower), rel=1e-6, abs=1e-3)


def test_a_tail_that_never_ends_is_a_success():
    result = sb.minimize(
        lambda x: np.exp(-x[0]) + (x[1] - 2) ** 2 + 1,
        [0, 0],
        jac=lambda x: np.array([-np.exp(-x[0]), 2 * (x[1] - 2)]),
    )
    assert result.success and result.fun == pytest.approx(1, abs=1e-9) and result.nfev < 100


@pytest.mark.parametrize("as_equalities", [False, True])
@pytest.mark.parametrize(("cost", "lower", "upper"), [(0, 0, 1), (-1, 0, 1e12), (1e9, 1, 2), (1e13, 1, 2)])
def test_the_huge_multipliers_of_dependent_rows_excuse_no_variable(cost, lower, upper, as_equalities):
    """The table of most entropy with given margins is their product."""
    rows, columns = np.array([0.1, 0.2, 0.3, 0.4]), np.array([0.5, 0.15, 0.35])
    A = np.vstack([np.kron(np.eye(4), np.ones(3)), np.kron(np.ones(4), np.eye(3))])
    low, high = np.append(rows, columns), np.append(rows, columns)
    if not as_equalities:
        low[:4], high[4:] = -np.inf, np.inf
    result = sb.minimize(
        lambda x: xlogy(x[:12], x[:12]).sum() + cost * x[12],
        np.zeros(13),
        jac=lambda x: np.append(np.log(x[:12]) + 1, cost),
        bounds=[(0, None)] * 12 + [(lower, upper)],
        constraints=LinearConstraint(np.column_stack([A, np.zeros(7)]), low, high),
    )
    assert result.success
    np.testing.assert_allclose(result.x[:12], np.outer(rows, columns).ravel(), rtol=1e-4)


@pytest.mark.parametrize("has_hessian", [False, True])
@pytest.mark.parametrize("has_row", [False, True])
@pytest.mark.parametrize("weight", [1e8, 1e11, 1e14])
@pytest.mark.parametrize("quartic", [0, 1])
def test_a_saddle_is_left_beside_a_huge_value(quartic, weight, has_row, has_hessian):
    result = sb.minimize(
        lambda x: quartic * x[0] ** 4 / 4 - x[0] ** 2 / 2 + weight * x[1] * (x[1] - 2),
        [0, 0],
        jac=lambda x: np.array([quartic * x[0] ** 3 - x[0], 2 * weight * (x[1] - 1)]),
        hess=(lambda x: np.diag([3 * quartic * x[0] ** 2 - 1, 2 * weight])) if has_hessian else None,
        bounds=[(None, None) if quartic else (-1, 1), (0, 5)],
        constraints=LinearConstraint([1, 1], ub=30) if has_row else (),
    )
    assert result.success
    np.testing.assert_allclose(np.abs(result.x), 1, atol=1e-3)


@pytest.mark.parametrize("has_hessian", [False, True])
@pytest.mark.parametrize("penalty", [1e9, 1e12, 1e14])
def test_a_penalty_that_must_be_paid_does_not_stiffen_the_other_variables(penalty, has_hessian):
    """A level falls from 1.45 by at most 0.2 a step, and pays for what it is above 1. Then it may stay."""
    T = 6
    weights, costs = np.repeat([1.0, 0], T), np.repeat([0, penalty], T)
    levels = np.tril(np.ones((T, T)))
    result = sb.minimize(
        lambda x: weights @ x**2 / 2 + costs @ x,
        np.zeros(2 * T),
        jac=lambda x: weights * x + costs,
        hess=(lambda x: np.diag(weights)) if has_hessian else None,
        bounds=[(-0.2, 0.2)] * T + [(0, None)] * T,
        constraints=LinearConstraint(np.hstack([levels, -np.eye(T)]), ub=-0.45),
    )
    assert result.success
    np.testing.assert_allclose(result.x[:T], [-0.2, -0.2, -0.05, 0, 0, 0], atol=1e-4)
