"""Presolve, the dual simplex method and CG with a basis, each against HiGHS or a proof."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

import sparsebox as sb
from benchmarks import _lp_models as models
from sparsebox import Status
from sparsebox._constrained.simplex import ColdSimplex
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._linalg import memory
from sparsebox._transforms.presolve import Reduction
from tests.lp_cases import assert_farkas, assert_kkt, assert_optimal_vertex, assert_ray, random_lp

MODELS = {
    "random flow": lambda **given: models.random_flow(300, **given),
    "grid flow": lambda **given: models.grid_flow(12, **given),
    "transport": lambda **given: models.transport(15, 25, **given),
    "multicommodity": lambda **given: models.multicommodity(30, 4, **given),
    "energy": lambda **given: models.energy_system(3, 30, **given),
    "production": lambda **given: models.production(20, 10, **given),
}
every_model = pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)


def optimum(problem):
    A = sp.csr_matrix(
        (problem.A.data, problem.A.indices, problem.A.indptr), problem.A.shape
    )  # 32-bit indices
    rows = LinearConstraint(A, problem.row_lb, problem.row_ub)
    return milp(problem.q, constraints=rows, bounds=Bounds(problem.lb, problem.ub)).fun


def by_simplex(problem):
    return ColdSimplex(problem, Monitor()).run_while_cheaper(np.inf)


@pytest.mark.parametrize("shape", [(25, 40), (8, 6), (30, 10), (60, 90)])
def test_the_dual_simplex_method_ends_at_an_optimal_vertex(shape):
    for seed in range(20):
        problem, value = random_lp(seed, *shape)
        assert_optimal_vertex(problem, by_simplex(problem), value)


@every_model
def test_the_dual_simplex_method_on_models(make):
    problem = make()
    assert problem.fun(by_simplex(problem).x) == pytest.approx(optimum(problem), rel=1e-9)


def test_the_dual_simplex_method_finds_certificates():
    infeasible = models.transport(15, 25, stress=2)
    assert_farkas(infeasible, by_simplex(infeasible).farkas)
    flow = models.grid_flow(5)
    unbounded = replace(flow, q=flow.q - 6, ub=np.inf)
    answer = by_simplex(unbounded)
    assert_ray(unbounded, answer.x, answer.ray)


def test_bound_flipping_fills_a_knapsack_in_one_pivot():
    values, weights = np.random.default_rng(0).uniform(1, 2, (2, 500))
    answer = by_simplex(sb.QuadraticProblem(None, -values, [weights], row_ub=100, lb=0, ub=1))
    assert answer.vertex and answer.pivots == 1


def test_auto_chooses_by_cost():
    assert sb.solve(models.random_flow(2000)).method == "simplex"
    assert sb.solve(models.grid_flow(80)).method == "interior"
    assert sb.solve(models.random_flow(300), max_iter=100).method == "interior"


@every_model
def test_a_factor_that_would_not_fit_gives_way_to_cg(make, monkeypatch):
    monkeypatch.setattr(memory, "MIN_CHECKED_BYTES", 0)
    monkeypatch.setattr(memory, "available_memory", lambda: 0)
    problem = make()
    result = sb.solve(problem, method="interior", vertex=True)
    assert_kkt(problem, result)
    assert result.vertex and result.ncg > 0 and result.attempt == "interior" and result.nit < 50


def test_cg_is_chosen_where_the_factor_fills_in():
    problem = models.random_flow(6000)
    result = sb.solve(problem, method="interior")
    assert_kkt(problem, result, 1e-6)
    assert result.ncg > 0


@every_model
@pytest.mark.parametrize("method", ["auto", "interior"])
def test_infeasible_models(make, method):
    problem = make(stress=1000)
    result = sb.solve(problem, method=method)
    assert result.status == Status.INFEASIBLE
    assert_farkas(problem, result.certificate)


INF = np.inf
# Each has three variables between 0 and 4 unless it says otherwise, and shows one rule.
REDUCIBLE = {
    "doubleton equation": {
        "A": [[1, 2, 0], [1, 1, 1], [1, -1, 3]],
        "row_lb": [3, 2, 1],
        "row_ub": [3, INF, INF],
    },
    "free singleton column": {
        "A": [[1, 2, 1], [0, 1, 1]],
        "row_lb": [3, 2],
        "row_ub": [3, INF],
        "lb": [-INF, 0, 0],
        "ub": INF,
    },
    "implied free column": {
        "A": [[1, -1, -1], [0, 1, 2]],
        "row_lb": [1, 2],
        "row_ub": [1, INF],
        "ub": [99, 4, 4],
    },
    "slack column": {"q": [0, 2, 3], "A": [[1, 2, 1], [0, 1, -1]], "row_lb": [7, -1], "row_ub": [7, 1]},
    "dual fixing": {"A": [[-1, 2, 1], [-1, 1, 3]], "row_lb": [3, 4]},
    "forcing row": {"A": [[1, 1, 0], [1, 2, 3]], "row_lb": [8, 13]},
    "parallel rows": {
        "A": [[1, 3, 2], [-2, -6, -4], [2, 1, 1]],
        "row_lb": [2, -20, 1],
        "row_ub": [INF, -7, INF],
    },
    "parallel columns": {"A": [[1, 2, 1], [3, 6, 7]], "row_lb": [5, 17]},
}


@pytest.mark.parametrize("given", REDUCIBLE.values(), ids=REDUCIBLE)
def test_each_rule_of_presolve_keeps_the_vertex_and_its_multipliers(given):
    problem = sb.QuadraticProblem(**{"q": [1, 2, 3], "lb": 0, "ub": 4} | given)
    reduced = Reduction(problem, Csr(problem.P), Csr(problem.A), 0.0, Monitor()).problem
    assert reduced.m + reduced.n < problem.m + problem.n
    assert_optimal_vertex(problem, sb.solve(problem), optimum(problem))


@pytest.mark.parametrize("bound", [1e9, 1e12, 1e15])
def test_distant_bounds_cost_no_digits(bound):
    for seed in range(10):
        problem, value = random_lp(seed)
        boxed = replace(problem, lb=np.maximum(problem.lb, -bound), ub=np.minimum(problem.ub, bound))
        result = sb.solve(boxed)
        assert_kkt(boxed, result, 1e-9)
        assert result.fun == pytest.approx(value, abs=1e-9) and abs(result.x).max() < 1e4


def test_a_distant_bound_that_binds_is_kept():
    result = sb.solve(sb.QuadraticProblem(None, [-1, 1], [[1, -1], [0, 1]], [-INF, 1], [1e12, 2], lb=0))
    assert result.success and result.fun == pytest.approx(-1e12)
    nearest = sb.solve_qp(np.eye(2), [-3e10, -1], G=[[1, 1]], h=[1e10], lb=0)
    np.testing.assert_allclose(nearest.x, [1e10, 0])


@every_model
def test_the_interior_iterates_prove_that_an_objective_is_out_of_reach(make):
    problem = make()
    A, most = sp.vstack([problem.A, problem.q[None]]), 0.99 * optimum(problem)
    cut = replace(
        problem, A=A, row_lb=np.append(problem.row_lb, -np.inf), row_ub=np.append(problem.row_ub, most)
    )
    result = sb.solve(cut, method="interior")
    assert (result.status, result.attempt) == (Status.INFEASIBLE, "interior")
    assert result.nit <= 1.5 * sb.solve(problem, method="interior").nit
    assert_farkas(cut, result.certificate)
