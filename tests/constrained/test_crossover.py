from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import sparsebox as sb
from sparsebox._constrained.crossover import to_vertex
from sparsebox._core.base.monitor import Monitor
from sparsebox._verify.candidate import Candidate
from tests.lp_cases import (
    INFEASIBLE,
    UNBOUNDED,
    assert_farkas,
    assert_optimal_vertex,
    assert_ray,
    assignment,
    random_lp,
)


def near(x, y, z_box):
    return Candidate(x=x, y=y, z_box=z_box)


def from_zero(problem, monitor=None):
    return to_vertex(problem, near(*map(np.zeros, (problem.n, problem.m, problem.n))), monitor or Monitor())


@pytest.mark.parametrize("seed", range(40))
def test_any_start_leads_to_an_optimal_vertex(seed):
    problem, optimum = random_lp(seed)
    answer = from_zero(problem)
    assert_optimal_vertex(problem, answer, optimum)
    random = np.random.default_rng(seed)
    for noise in (1e-9, 1e-3, 10):
        start = [v + noise * random.standard_normal(len(v)) for v in (answer.x, answer.y, answer.z_box)]
        assert_optimal_vertex(problem, to_vertex(problem, near(*start), Monitor()), optimum)


def test_a_long_run_of_pivots_stays_accurate():
    problem, optimum = random_lp(0, m=150, n=250)
    answer = from_zero(problem)
    assert answer.pivots > 200
    assert_optimal_vertex(problem, answer, optimum)


@pytest.mark.parametrize(("length", "price"), [(1e-10, 1), (1e10, 1), (1, 1e-10), (1, 1e10)])
def test_units_do_not_matter(length, price):
    problem, optimum = random_lp(5)
    limits = {name: length * getattr(problem, name) for name in ("lb", "ub", "row_lb", "row_ub")}
    answer = from_zero(replace(problem, q=price * problem.q, **limits))
    answer = replace(answer, x=answer.x / length, y=answer.y / price, z_box=answer.z_box / price)
    assert_optimal_vertex(problem, answer, optimum)


@pytest.mark.parametrize("levels", [1, 3])
def test_an_assignment_with_ties_gets_zeros_and_ones(levels):
    costs = np.random.default_rng(0).integers(0, levels, (60, 60))
    centre = np.full(costs.size, 1 / 60)
    answer = to_vertex(assignment(costs), near(centre, np.zeros(120), np.zeros(costs.size)), Monitor())
    assert answer.vertex and set(answer.x) == {0, 1}
    assert costs.ravel() @ answer.x == costs[linear_sum_assignment(costs)].sum()


@pytest.mark.parametrize("problem", INFEASIBLE)
def test_infeasible(problem):
    answer = from_zero(problem)
    assert_farkas(problem, answer.farkas)


@pytest.mark.parametrize("problem", UNBOUNDED)
def test_unbounded(problem):
    answer = from_zero(problem)
    assert_ray(problem, answer.x, answer.ray)


def test_no_rows():
    problem = sb.QuadraticProblem(None, [1, -1, 0], lb=-2, ub=3)
    assert_optimal_vertex(problem, from_zero(problem), -5)


def test_a_limit_claims_nothing():
    answer = from_zero(random_lp(1)[0], Monitor(time_limit=0))
    assert answer.ray is None and answer.farkas is None and not answer.vertex
