"""What is particular to the SQP route. The other tests of this folder run it beside the barrier method."""

import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, rosen, rosen_der

import sparsebox as sb
from sparsebox._barrier import sqp

BELOW_LINE = LinearConstraint([1, 1], ub=1)


@pytest.mark.parametrize("seed", range(5))
def test_a_quadratic_takes_about_a_step_for_each_variable(seed):
    random = np.random.default_rng(seed)
    B, q, G = random.normal(size=(8, 8)), 5 * random.normal(size=8), random.normal(size=(5, 8))
    P, rows = B @ B.T + np.eye(8), LinearConstraint(G, ub=1)
    result = sb.minimize(lambda x: (x @ (P @ x / 2 + q), P @ x + q), np.ones(8), jac=True, constraints=rows)
    exact = sb.solve_qp(P, q, G, np.ones(5), method="interior")
    assert (result.success, result.method) == (True, "sqp") and result.nit <= 16
    np.testing.assert_allclose(np.append(result.x, result.y), np.append(exact.x, exact.z), atol=1e-6)


@pytest.mark.parametrize("start", [[1, 0, 0, 0], [0.25] * 4])
def test_a_bound_that_is_not_active_is_never_touched(start):
    costs = np.array([0, 3, 6, 9.0])
    result = sb.minimize(
        lambda p: costs @ p + sum(entry * math.log(entry) for entry in p),  # it raises at 0
        start,
        jac=lambda p: costs + np.log(p) + 1,
        bounds=[(0, None)],
        constraints=LinearConstraint(np.ones(4), 1, 1),
    )
    assert (result.success, result.method) == (True, "sqp")
    np.testing.assert_allclose(result.x, np.exp(-costs) / np.exp(-costs).sum(), rtol=1e-4)


def test_active_bounds_are_met_exactly():
    given = {"jac": rosen_der, "bounds": [(None, 0.4), (0.3, None)], "constraints": BELOW_LINE}
    result = sb.minimize(rosen, [0.2, 0.5], **given)
    assert result.method == "sqp" and result.x.tolist() == [0.4, 0.3]
    np.testing.assert_allclose(result.z_box, -rosen_der(result.x))


def test_the_barrier_method_takes_over_and_counts_every_call(monkeypatch):
    monkeypatch.setattr(sqp, "MIN_ITERATIONS", 4)
    monkeypatch.setattr(sqp, "ITERATIONS_PER_VARIABLE", 0)
    calls = []
    result = sb.minimize(lambda x: calls.append(1) or rosen(x), [0, 0], jac=rosen_der, constraints=BELOW_LINE)
    assert (result.success, result.method, result.nfev) == (True, "barrier", len(calls))
    np.testing.assert_allclose(result.x, [0.618796, 0.381204], atol=1e-6)


@pytest.mark.parametrize(
    ("H", "row", "lb", "least"),
    [([[2, 0], [0, -4]], [-1, 3], [0, -1], -2), ([[1, 6], [6, -2]], [1, 1], [0, 0], -1)],
)
def test_a_saddle_on_constraints_without_multipliers_is_left(H, row, lb, least):
    """f falls from the origin only along an edge of the feasible cone."""
    H, rows = np.array(H), LinearConstraint(row, ub=0 if row[0] < 0 else 5)
    result = sb.minimize(
        lambda x: (x @ H @ x / 2, H @ x), [0, 0], jac=True, bounds=[(low, 1) for low in lb], constraints=rows
    )
    assert result.success and result.fun == pytest.approx(least)


def test_a_convex_problem_with_such_constraints_stays_with_sqp():
    wanted, total = np.array([0.7, 0.3, 0, 0]), LinearConstraint(np.ones(4), 1, 1)
    given = {"jac": lambda x: np.sinh(x - wanted), "bounds": [(0, 1)], "constraints": total}
    result = sb.minimize(lambda x: np.cosh(x - wanted).sum(), np.full(4, 0.25), **given)
    assert (result.success, result.method) == (True, "sqp")
    np.testing.assert_allclose(result.x, wanted, atol=1e-7)


def test_a_saddle_that_one_line_search_reaches_is_left():
    H, g = np.array([[0, 1, -4], [1, 0, -3], [-4, -3, -6]]), np.array([-2, 0, 0])
    rows = LinearConstraint([[1, -1, 1], [-1, 2, -2]], ub=[0, 2])
    result = sb.minimize(
        lambda x: (x @ H @ x / 2 + g @ x, H @ x + g),
        np.zeros(3),
        jac=True,
        bounds=[(-1, 1)],
        constraints=rows,
    )
    assert result.success and result.fun < -1  # the saddle has -0.4


def test_a_residual_of_zero_takes_no_measurement_of_noise():
    wanted, total = np.array([0.1, 0.2, 0.3, 0.4]), LinearConstraint(np.ones(4), 1, 1)
    fun, jac = (lambda x: np.sum((x**2 - wanted**2) ** 2)), lambda x: 4 * x * (x**2 - wanted**2)
    result = sb.minimize(fun, np.full(4, 0.25), jac=jac, bounds=[(0, 1)], constraints=total)
    assert result.success and result.njev <= result.nit + 2
    np.testing.assert_allclose(result.x, wanted, rtol=1e-7)


def test_a_hessian_of_low_rank_takes_few_steps():
    """The first model is far too stiff in most directions."""
    random = np.random.default_rng(0)
    W, weights = random.random((10, 80)) * (random.random((10, 80)) < 0.3), random.uniform(1, 9, 10)
    rows = LinearConstraint(np.kron(np.eye(4), np.ones(20)), ub=5)
    given = {"jac": True, "bounds": [(0, None)] * 80, "constraints": rows}

    def fun(x):
        return weights @ np.exp(-W @ x), -weights * np.exp(-W @ x) @ W

    result, other = (sb.minimize(fun, np.zeros(80), method=name, **given) for name in ("sqp", "barrier"))
    assert result.success and result.fun == pytest.approx(other.fun) and result.nit < 80


@pytest.mark.parametrize("x0", [[0, -1], [0.6, 0.3]])
def test_a_function_that_is_constant_where_the_rows_force_a_bound(x0):
    fun, rows = (lambda x: x[0] * (x[0] - x[1])), LinearConstraint([[1, 0], [-1, 1]], ub=0)
    given = {"jac": lambda x: np.array([2 * x[0] - x[1], -x[0]]), "bounds": [(0, 1), (-1, 1)]}
    result = sb.minimize(fun, x0, constraints=rows, **given)
    assert result.success and abs(result.x[0]) < 1e-20 and result.x[1] <= 1e-12


@pytest.mark.parametrize("seed", range(20))
def test_nearly_parallel_equalities_through_a_degenerate_vertex(seed):
    random = np.random.default_rng(seed)
    A = np.repeat(random.normal(size=(3, 4)), 3, axis=0) + 1e-8 * random.normal(size=(9, 4))
    A, wanted = A * 10 ** random.uniform(-2, 2, (9, 1)), random.normal(size=4)
    rows = LinearConstraint(A, np.where(np.arange(9) % 3 < 2, A @ wanted, -np.inf), A @ wanted)
    result = sb.minimize(lambda x: (x @ x, 2 * x), np.zeros(4), jac=True, constraints=rows)
    assert (result.success, result.method) == (True, "sqp")
    assert result.fun <= wanted @ wanted + 1e-3 and result.constr_violation < 1e-9
