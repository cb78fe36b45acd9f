"""The short routes for small QPs, and what they leave to the other methods."""

import dataclasses

import numpy as np
import pytest
import scipy.sparse as sp

import sparsebox as sb
from sparsebox import Status
from tests.lp_cases import assert_kkt

METHOD = "dual-active-set"


def random_problem(seed):
    random = np.random.default_rng(seed)
    n, m = random.integers(1, 40), random.integers(0, 60) * (seed % 3 > 0)
    B, A, inside = random.normal(size=(n, n)), random.normal(size=(m, n)), random.normal(size=n)
    A *= random.random((m, n)) < 0.5
    values, count = np.concatenate([inside, A @ inside]), n + m
    below, above = np.where(random.random((2, count)) < 0.3, np.inf, random.random((2, count)))
    equal = random.choice(count, n // 4, replace=False)
    below[equal] = above[equal] = 0
    (lb, row_lb), (ub, row_ub) = np.split(values - below, [n]), np.split(values + above, [n])
    return sb.QuadraticProblem(
        B @ B.T + 0.01 * np.eye(n), 20 * random.normal(size=n), A, row_lb, row_ub, lb, ub
    )


@pytest.mark.parametrize("seed", range(60))
def test_the_kkt_conditions_hold_to_rounding(seed):
    problem = random_problem(seed)
    result = sb.solve(problem)
    assert (result.success, result.method) == (True, METHOD)
    np.testing.assert_allclose(problem.grad(result.x) + result.y @ problem.A + result.z_box, 0, atol=1e-10)
    for value, low, high, multiplier in (
        (result.x, problem.lb, problem.ub, result.z_box),
        (problem.A @ result.x, problem.row_lb, problem.row_ub, result.y),
    ):
        assert (low - 1e-12 <= value).all() and (value <= high + 1e-12).all()
        held = np.where(multiplier < 0, low, high)[multiplier != 0]
        np.testing.assert_allclose(value[multiplier != 0], held, atol=1e-12)


def test_a_maximization_has_the_signs_of_the_other_methods():
    problem = sb.QuadraticProblem(
        -np.eye(2), [3, 1], [[1, 1]], row_ub=1, ub=[0.75, 5], maximize=True, constant=2
    )
    result, other = sb.solve(problem), sb.solve(problem, method="interior")
    assert result.method == METHOD
    for name in ("x", "fun", "y", "z_box"):
        np.testing.assert_allclose(result[name], other[name], atol=1e-7)
    assert result.keys() >= other.keys()


@pytest.mark.parametrize(
    ("P", "more", "status"),
    [
        (np.eye(2), {"A": [[1, 1], [1, 1]], "row_lb": [1, 2], "row_ub": [1, 2]}, Status.INFEASIBLE),
        (np.eye(2), {"lb": 1 + 1e-15, "ub": 1}, Status.INFEASIBLE),
        (np.eye(2), {"A": [[0, 0]], "row_lb": 1}, Status.INFEASIBLE),
        (np.ones((2, 2)), {}, Status.UNBOUNDED),
        (np.diag([1, -1]), {"A": [[1, 1]], "row_ub": 1}, Status.NOT_CONVEX),
    ],
)
def test_other_verdicts_come_from_the_other_methods(P, more, status):
    assert sb.solve(sb.QuadraticProblem(P, [1, -1], **more)).status == status


def test_limits_and_callbacks_keep_their_meaning():
    problem, seen = random_problem(1), []
    assert sb.solve(problem, time_limit=0).status == sb.solve(problem, max_iter=1).status == Status.LIMIT
    assert sb.solve(problem, callback=seen.append).success and seen


def test_a_solver_uses_a_given_start():
    solver = sb.Solver(random_problem(2))
    cold = solver.solve()
    assert solver.solve(x0=cold.x).nit < cold.nit


def test_a_converted_matrix_is_an_ordinary_one_of_its_own():
    dense = np.array([[1.0, 0, 2], [0, 0, 3]])
    first, second = (sb.QuadraticProblem(A=scale * dense).A for scale in (1, 2))
    first.check_format()
    np.testing.assert_array_equal(sp.vstack([first, second - first]).toarray(), np.vstack([dense, dense]))


def planted_band(seed, is_singular, has_open_bounds):
    """A sparse box QP in mixed units, with some degenerate bounds, and its optimal value."""
    random = np.random.default_rng(seed)
    n = random.integers(100, 200)
    B = sp.diags_array(list(random.normal(size=(3, n))), offsets=[0, 1, 2], shape=(n - 2, n))
    P = B.T @ B + (0 if is_singular else 10 ** random.uniform(-5, 0)) * sp.eye_array(n)
    x, side = random.normal(size=n), random.integers(-1, 2, n)
    room = np.where(random.random((2, n)) < 0.5 * has_open_bounds, np.inf, random.random((2, n)))
    lb, ub = x - np.where(side < 0, 0, room[0]), x + np.where(side > 0, 0, room[1])
    q = -(P @ x) - side * random.random(n) * (random.random(n) < 0.9)
    unit = 10 ** random.uniform(-3, 3, n)
    P, q, x = sp.diags_array(unit) @ P @ sp.diags_array(unit), q * unit, x / unit
    return sb.QuadraticProblem(P, q, lb=lb / unit, ub=ub / unit), x @ (0.5 * (P @ x) + q)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("has_open_bounds", [False, True])
@pytest.mark.parametrize("is_singular", [False, True])
def test_a_small_sparse_box_reaches_its_planted_optimum(seed, is_singular, has_open_bounds):
    problem, optimum = planted_band(seed, is_singular, has_open_bounds)
    result = sb.solve(problem)
    assert result.success and problem.fun(result.x) == pytest.approx(optimum, rel=1e-9)
    assert (problem.lb <= result.x).all() and (result.x <= problem.ub).all()
    assert result.keys() >= sb.solve(problem, max_iter=10**6).keys()
    if not (is_singular and has_open_bounds):
        assert result.attempt == "interior"


def chain(n):
    """Its null space is the constants."""
    D = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    return D.T @ D


@pytest.mark.parametrize("n", [5, 80, 300])
def test_a_small_sparse_box_without_a_minimum_is_not_called_solved(n):
    result = sb.solve_qp(chain(n), np.full(n, -1e-6), lb=0)
    assert result.status == Status.UNBOUNDED
    np.testing.assert_allclose(result.certificate, 1, rtol=1e-5)
    assert sb.solve(sb.QuadraticProblem(chain(n), lb=1, ub=np.arange(n))).status == Status.INFEASIBLE


@pytest.mark.parametrize("n", [5, 80])
def test_a_small_sparse_box_does_not_stop_at_a_saddle_point(n):
    result = sb.solve_qp(chain(n) - 0.1 * sp.eye_array(n), np.zeros(n), lb=-1, ub=1)
    assert result.success and result.fun < 0 and abs(result.x).max() == 1


def test_a_small_sparse_maximization():
    problem, optimum = planted_band(0, False, True)
    result = sb.solve(
        sb.QuadraticProblem(-problem.P, -problem.q, lb=problem.lb, ub=problem.ub, maximize=True)
    )
    assert result.attempt == "interior" and result.fun == pytest.approx(-optimum, rel=1e-9)
    np.testing.assert_allclose(result.z_box, sb.solve(problem).z_box * -1)


@pytest.mark.parametrize("seed", range(40))
def test_a_singular_problem_is_solved_by_proximal_steps(seed):
    random, given = np.random.default_rng(seed), random_problem(seed)
    B = random.normal(size=(given.n, given.n // 2 + 1)) * (random.random((given.n, 1)) < 0.8)
    B[0] = 1
    problem = dataclasses.replace(given, P=B @ B.T, lb=given.lb.clip(-5), ub=given.ub.clip(None, 5))
    result = sb.solve(problem)
    assert (result.success, result.method) == (True, METHOD)
    assert_kkt(problem, result, 1e-9)


@pytest.mark.parametrize("slope", [1, 1e-4, 1e-8])
def test_proximal_steps_do_not_settle_on_a_ray(slope):
    problem = sb.QuadraticProblem(np.diag([1, 1, 0]), [1, -1, -slope], [[1, 1, -1]], row_ub=1, lb=-3)
    assert sb.solve(problem).status == Status.UNBOUNDED


def test_slight_negative_curvature_is_followed_in_a_box():
    result = sb.solve_qp([[1, 1 + 1e-7], [1 + 1e-7, 1]], [0, 0], lb=-1, ub=1)
    assert result.success and result.fun == pytest.approx(-1e-7, rel=1e-6)


def limited_slopes(n, steepest):
    """A fit of noise whose neighbouring values differ by at most so much, and whose ends are far apart."""
    D = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    lb, ub = np.append(np.full(n - 1, -5), 4), np.append(-4, np.full(n - 1, 5))
    q = np.random.default_rng(n).normal(size=n)
    return sb.QuadraticProblem(chain(n) + sp.eye_array(n), q, D, -steepest, steepest, lb, ub)


@pytest.mark.parametrize("n", [150, 300])
def test_a_small_sparse_qp_with_constraints_needs_no_plan(n, monkeypatch):
    monkeypatch.delattr("sparsebox._driver._follow")
    result = sb.solve(problem := limited_slopes(n, 0.2))
    assert (result.success, result.method) == (True, "interior")
    assert_kkt(problem, result, 1e-9)
    result = sb.solve(problem := limited_slopes(n, 2 / n))
    weights = result.certificate @ problem.A
    least = np.minimum(weights * problem.lb, weights * problem.ub).sum()
    assert result.status == Status.INFEASIBLE and least > 2 / n * abs(result.certificate).sum()


def test_a_small_sparse_qp_with_constraints_must_be_convex():
    problem = limited_slopes(200, 0.2)
    assert (
        sb.solve(dataclasses.replace(problem, P=chain(200) - sp.eye_array(200))).status == Status.NOT_CONVEX
    )
