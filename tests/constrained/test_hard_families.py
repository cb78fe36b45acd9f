"""Ordinary problems on which an interior-point method stalls if it starts too small or scales badly."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.optimize import linprog

import sparsebox as sb
from tests.constrained import hard_families as families
from tests.lp_cases import assert_kkt


@pytest.mark.parametrize(
    "make",
    [
        families.kernel_svm,
        families.linear_svm,
        families.penalized_planning,
        families.unstable_control,
        families.minimax_fit,
        families.shape_constrained_fit,
    ],
    ids=lambda make: make.__name__,
)
def test_the_first_attempt_solves_it_in_few_iterations(make):
    for seed in range(20, 26):
        problem = make(np.random.default_rng(seed))
        result = sb.solve(problem, method="interior", vertex=True)
        assert_kkt(problem, result)
        assert result.attempt == "interior" and result.nit <= 40


@pytest.mark.parametrize("make", [families.single_precision_transport, families.rounded_duplicates])
def test_infeasibility_within_the_tolerance_is_solved(make):
    for seed in range(20, 30):
        problem = make(np.random.default_rng(seed))
        assert_kkt(problem, sb.solve(problem))


def test_a_slightly_infeasible_lp_ends_at_a_vertex():
    A = np.vstack([np.kron(np.eye(4), np.ones(5)), np.kron(np.ones(4), np.eye(5))])
    supply, demand = np.array([0.1, 0.2, 0.3, 0.4]), np.full(5, 0.2)
    cost = np.random.default_rng(0).random(20)
    result = sb.solve_lp(cost, A_eq=A, b_eq=np.r_[supply.astype(np.float32), demand])
    assert result.success and result.vertex
    assert result.fun == pytest.approx(linprog(cost, A_eq=A, b_eq=np.r_[supply, demand]).fun, rel=1e-6)
    assert sb.solve_lp(cost, A_eq=A, b_eq=np.r_[supply * 1.0001, demand]).status == sb.Status.INFEASIBLE


@pytest.mark.parametrize("m", range(2, 16))
@pytest.mark.parametrize("ratio", [1, 2])
def test_uniform_marginals_in_two_precisions(m, ratio):
    """Most basic variables are degenerate, so the disagreement alone would decide their values."""
    n = ratio * m
    A = np.vstack([np.kron(np.eye(m), np.ones(n)), np.kron(np.ones(m), np.eye(n))])
    supply, demand, cost = np.full(m, 1 / m), np.full(n, 1 / n), np.random.default_rng(m).random(m * n)
    result = sb.solve_lp(cost, A_eq=A, b_eq=np.r_[supply.astype(np.float32), demand])
    assert result.success
    assert result.fun == pytest.approx(linprog(cost, A_eq=A, b_eq=np.r_[supply, demand]).fun, rel=1e-6)


def test_an_empty_constraint_that_rounding_has_left_is_met():
    leftover = 0.1 + 0.2 - 0.3
    assert sb.solve(sb.QuadraticProblem(q=[1], lb=0, A=[[0]], row_lb=leftover, row_ub=leftover)).success


@pytest.mark.parametrize("noise", [0, 1e-6])
@pytest.mark.parametrize("make", [families.kernel_svm, families.minimax_fit], ids=["QP", "LP"])
def test_x0_near_the_solution_saves_iterations(make, noise):
    random = np.random.default_rng(2)
    problem = make(random)
    solve = partial(sb.solve, problem, method="interior", vertex=True)
    cold = solve()
    warm = solve(x0=cold.x * (1 + noise * random.normal(size=problem.n)))
    assert warm.success and warm.fun == pytest.approx(cold.fun, rel=1e-8)
    assert warm.attempt == "warm start" and warm.nit < cold.nit
    assert warm.method == "simplex" if cold.vertex else warm.method in ("active-set", "interior")


@pytest.mark.parametrize("n", [1, 6, 40])
@pytest.mark.parametrize("lb", [None, 0, -5])
def test_a_residual_that_can_vanish(n, lb):
    """As modelling tools write least squares: minimize ‖r‖² with r = Ax - b. All multipliers are 0."""
    random = np.random.default_rng(n)
    for m in (max(n // 2, 1), n, 2 * n):
        A = random.normal(size=(m, n))
        b, P = A @ random.random(n), np.diag([2.0] * m + [0] * n)
        result = sb.solve_qp(P, np.zeros(m + n), A=np.c_[-np.eye(m), A], b=b, lb=[None] * m + [lb] * n)
        assert result.success
        np.testing.assert_allclose(A @ result.x[m:], b, atol=1e-9)


@pytest.mark.parametrize("method", ["auto", "interior"])
def test_a_problem_without_an_objective(method):
    for seed in range(10):
        random = np.random.default_rng(seed)
        A = random.normal(size=(random.integers(1, 20), 12))
        b = A @ random.random(12) * 10.0 ** random.integers(-3, 5)
        for constraints in ({"row_lb": b, "lb": 0}, {}):
            problem = sb.QuadraticProblem(q=np.zeros(12), A=A, row_ub=b, **constraints)
            result = sb.solve(problem, method=method)
            assert_kkt(problem, result)
            assert result.attempt in ("interior", "direct simplex", "dual simplex", "presolve")


@pytest.mark.parametrize("size", [1e-170, 1e-300])
def test_a_problem_whose_objective_underflows_is_solved_as_in_other_units(size):
    problem = families.unstable_control(np.random.default_rng(0))
    bounds = {name: size * getattr(problem, name) for name in ("q", "row_lb", "row_ub", "lb", "ub")}
    result = sb.solve(replace(problem, **bounds), method="interior")
    assert result.success
    np.testing.assert_allclose(result.x / size, sb.solve(problem, method="interior").x, atol=1e-5)


@pytest.mark.parametrize(
    ("curvatures", "q", "row", "b", "lb", "ub"),
    [
        ([100, 0.1, 100, 1], [4, 1, 0, -1], [3, 1, -2, -2], -3, [-0.1, -10, -0.1, -10], [10, 10, 0.1, 1]),
        ([10, 100, 1, 0.1], [0, 0, -5, -2], [2, 1, 0, 1], 3, [-0.1, -0.1, -0.1, -1], [1, 0.1, 1, 10]),
        ([1, 10, 10], [-38, 6, 11], [-1, -2, -1], -1, [-10, -10, -1], [1, 10, 0.1]),
    ],
)
def test_qps_on_which_mehrotras_steps_alone_cycle(curvatures, q, row, b, lb, ub):
    problem = sb.QuadraticProblem(np.diag(curvatures), q, [row], b, b, lb, ub)
    result = sb.solve(problem, method="interior", presolve=False)
    assert_kkt(problem, result)
    assert result.attempt == "interior" and result.nit <= 20
