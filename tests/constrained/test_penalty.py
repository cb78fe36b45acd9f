from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment

import sparsebox as sb
from benchmarks._collection import is_solution, members
from sparsebox._constrained.crossover import StandardForm
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.constrained.penalized_lp import PenalizedLp
from sparsebox._core.simplex.basis import Basis
from sparsebox._methods.runner import BOX_METHODS
from tests.lp_cases import (
    INFEASIBLE,
    UNBOUNDED,
    assert_farkas,
    assert_optimal_vertex,
    assert_ray,
    assignment,
    random_lp,
)


def solve(problem, **options):
    return sb.solve(problem, method="penalty", **options)


def test_the_objective_is_its_formula():
    form, random = StandardForm(random_lp(0)[0]), np.random.default_rng(0)
    basis = Basis(Csr(form.matrix), Monitor())
    basis.choose(np.arange(form.m))
    B = basis.variables
    N = form.matrix[:, np.setdiff1d(np.arange(basis.size), B)]
    weight, d_B, room = random.random((3, form.m))
    d_N, s = random.standard_normal((2, form.n))
    f, g = PenalizedLp(basis, N, weight, d_N, d_B, -room, 5 * room, 4.0).evaluate(s)

    T = weight[:, None] * np.linalg.solve(form.matrix[:, B].toarray(), N.toarray())
    t = np.clip(-T @ s - d_B / 4, -room, 5 * room)
    assert f == pytest.approx(d_N @ s + s @ s / 8 + d_B @ t + 2 * np.sum((t + T @ s) ** 2))
    np.testing.assert_allclose(g, d_N + s / 4 + 4 * T.T @ (t + T @ s))


@pytest.mark.parametrize("n", [10, 500, 100_000])
def test_the_chain_is_solved_exactly_without_pivots(n):
    A = sp.diags_array([1.0, 2.0], offsets=[0, 1], shape=(n - 1, n))
    result = sb.solve_lp(-np.ones(n), A, np.full(n - 1, 10), bounds=(0, 20), method="penalty")
    assert result.success and result.method == "penalty" and result.vertex and result.pivots == 0
    assert result.nit <= 5
    np.testing.assert_allclose(result.x, 10 / 3 * (1 + 2 * (-0.5) ** np.arange(n)), rtol=0, atol=1e-13)


@pytest.mark.parametrize("seed", range(20))
def test_degenerate_lps_end_at_a_vertex(seed):
    problem, optimum = random_lp(seed)
    assert_optimal_vertex(problem, solve(problem), optimum)


@pytest.mark.parametrize("inner", BOX_METHODS)
def test_any_inner_method_converges_without_pivots(inner):
    problem, optimum = random_lp(3)
    result = solve(problem, inner=inner, vertex=False)
    assert result.success and result.pivots == 0
    assert result.fun == pytest.approx(optimum, rel=1e-6)


def test_an_assignment_with_ties_gets_zeros_and_ones():
    costs = np.random.default_rng(0).integers(0, 3, (30, 30))
    result = solve(assignment(costs))
    assert set(result.x) == {0, 1} and result.fun == costs[linear_sum_assignment(costs)].sum()


def test_maximizing_without_rows():
    problem = replace(random_lp(0)[0], A=sp.csr_array((0, 40)), row_lb=np.empty(0), row_ub=np.empty(0))
    result = solve(replace(problem, lb=np.zeros(40), ub=np.ones(40), maximize=True))
    assert result.success and result.fun == np.maximum(problem.q, 0).sum()


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("problem", INFEASIBLE)
def test_infeasible(problem, presolve):
    result = solve(problem, presolve=presolve)
    assert result.status == sb.Status.INFEASIBLE
    assert_farkas(problem, result.certificate)


@pytest.mark.parametrize("problem", UNBOUNDED)
def test_unbounded(problem):
    result = solve(problem)
    assert result.status == sb.Status.UNBOUNDED
    assert_ray(problem, result.x, result.certificate)


def test_limits_and_the_callback():
    problem, seen = random_lp(0, m=150, n=250)[0], []
    result = solve(problem, max_iter=2, callback=seen.append)
    assert result.status == sb.Status.LIMIT and result.nit == 2
    assert [len(x) for x in seen] == [250, 250]
    assert solve(problem, time_limit=0).status == sb.Status.LIMIT


def test_a_start_is_used():
    problem = replace(random_lp(0)[0], q=np.zeros(40))
    x0 = solve(random_lp(0)[0]).x
    np.testing.assert_allclose(solve(problem, x0=x0, vertex=False).x, x0, atol=1e-6)


def test_bad_input():
    with pytest.raises(ValueError, match="inner must be one of"):
        solve(random_lp(0)[0], inner="simplex")
    with pytest.raises(TypeError, match="inner"):
        sb.solve(random_lp(0)[0], method="interior", inner="asa")
    with pytest.raises(ValueError, match="linear"):
        solve(replace(random_lp(0)[0], P=sp.eye_array(40, format="csr")))


def test_the_small_netlib_lps(data):
    for path, problem, optimum in members(data / "netlib", 2500):
        result = solve(problem)
        assert result.vertex and is_solution(problem, result.x, optimum), path.name
