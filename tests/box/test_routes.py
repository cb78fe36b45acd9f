"""How `auto` chooses between iterating and factoring, and the interior-point method that it may change to."""

import numpy as np
import pytest
import scipy.sparse as sp

import sparsebox as sb
from benchmarks import _box_families as families
from sparsebox._multilevel.forecast import Forecast


def duality_gap(problem, x):
    """An upper bound on f(x) − f*, for a convex f in a finite box."""
    g = problem.P @ x + problem.q
    return g @ (x - np.where(g > 0, problem.lb, problem.ub))


@pytest.mark.parametrize(
    "family", [families.trend_filter, families.quadratic_trend_filter, families.smoothing]
)
def test_a_stiff_band_is_factored_early(family):
    problem = family(20_000)
    result = sb.solve(problem)
    assert (result.success, result.method) == (True, "interior") and result.nit < 100
    assert result.fun == pytest.approx(sb.solve(problem, method="interior").fun, rel=1e-8)
    assert (problem.lb <= result.x).all() and (result.x <= problem.ub).all()


def test_a_singular_problem_ends_on_its_bounds_exactly():
    problem = families.total_variation(5000)
    result = sb.solve(problem)
    assert result.success and duality_gap(problem, result.x) < 1e-5 * abs(result.fun)
    held = abs(problem.grad(result.x)) > 1e-3
    assert held.any() and (abs(result.x[held]) == 1).all()


@pytest.mark.parametrize("side", [40, 50])
def test_a_degenerate_problem_needs_no_iterations_after_the_interior_ones(side):
    """A bounded biharmonic weight, which is all but 0 behind the other handles."""
    line = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side))
    laplacian, n = sp.kronsum(line.T @ line, line.T @ line), side * side
    handles, lb, ub = np.random.default_rng(1).choice(n, 12, replace=False), np.zeros(n), np.ones(n)
    lb[handles[0]], ub[handles[1:]] = 1, 0
    problem = sb.QuadraticProblem(laplacian @ laplacian, lb=lb, ub=ub)
    result = sb.solve(problem)
    assert (result.success, result.method) == (True, "interior") and result.nit < 100
    assert duality_gap(problem, result.x) < 1e-5 * result.fun


def test_a_problem_that_would_fill_in_is_not_factored():
    problem = families.network(20_000)
    result = sb.solve(problem)
    assert result.success and result.preconditioner in ("jacobi", "lin-more")
    assert duality_gap(problem, result.x) < 1e-5 * abs(result.fun)


def test_every_kind_of_bound_and_an_offset():
    problem, kind = families.trend_filter(3002), np.arange(3000) % 50
    lb = np.select([kind == 0, kind == 1, kind == 2], [-np.inf, -np.inf, 500], problem.lb)
    ub = np.where((kind == 0) | (kind == 3), np.inf, problem.ub)
    wanted = sb.solve_qp(problem.P, problem.q, lb=lb, ub=ub, method="interior")
    offset = np.full(3000, 1e5)
    result = sb.solve_qp(problem.P, problem.q - problem.P @ offset, lb=lb + offset, ub=ub + offset)
    assert result.success and problem.fun(result.x - offset) == pytest.approx(wanted.fun, rel=1e-8)


def test_an_indefinite_band_ends_at_a_local_minimizer():
    problem = families.trend_filter(1502)
    P = problem.P - 1e-3 * sp.eye_array(1500)
    result = sb.solve_qp(P, problem.q, lb=-500, ub=500)
    free = abs(result.x) < 500
    assert result.success and np.linalg.eigvalsh(P[free][:, free].toarray()).min() > -1e-8


def test_a_limit_holds_inside_the_interior_method():
    problem = families.trend_filter(20_000)
    most = sb.solve(problem).nit - 5
    result = sb.solve(problem, max_iter=most)
    assert (result.status, result.nit) == (sb.Status.LIMIT, most) and abs(result.x).max() <= 500


def test_the_forecast_follows_the_rate():
    fast, stuck = Forecast(), Forecast()
    for k in range(7):
        fast.note(10, 10.0**-k)
        stuck.note(10, 1.0)
    assert fast.affordable == pytest.approx(10)
    assert stuck.affordable > stuck.spent
