import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, minimize

from sparsebox import problems

NAMES = list(problems.suite())
GRIDS = [(1, 1), (1, 4), (5, 1), (2, 2), (7, 5)]


def random_point(problem):
    """Rough enough to reach all three pieces of the optimal design's density."""
    return problem.x0 + 0.02 * np.random.default_rng(1).standard_normal(problem.n)


def reference_solution(problem):
    options = {"ftol": 1e-15, "gtol": 1e-12}
    bounds = Bounds(problem.lb, problem.ub)
    return minimize(problem.fun, problem.x0, jac=problem.grad, bounds=bounds, options=options)


def test_values_match_minpack2(data):
    cases = [json.loads(line) for line in (data / "minpack2.jsonl").read_text().splitlines()]
    assert cases
    for case in cases:
        problem = getattr(problems, case["problem"])(case["nx"], case["ny"], **case["params"])
        assert_allclose(problem.fun(case["x"]), case["f"], rtol=1e-12)
        assert_allclose(problem.grad(case["x"]), case["g"], rtol=1e-12, atol=1e-14)
        assert_allclose(problem.x0, case["x0"], rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("torsion-5", -0.41839102666),
        ("bearing-0.1", -0.18057436966),
        ("obstacle-a", 1.9629837377),
        ("obstacle-b", 7.3613870825),
    ],
)
def test_known_optima(name, optimum):
    assert_allclose(reference_solution(problems.suite(100)[name]).fun, optimum, rtol=1e-9)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("name", NAMES)
def test_derivatives_match_differences(name, grid):
    problem = problems.suite(*grid)[name]
    x, h = random_point(problem), 1e-6
    steps = h * np.eye(problem.n)
    gradient = [(problem.fun(x + step) - problem.fun(x - step)) / (2 * h) for step in steps]
    hessian = [(problem.grad(x + step) - problem.grad(x - step)) / (2 * h) for step in steps]
    assert_allclose(problem.grad(x), gradient, rtol=1e-6, atol=1e-6)
    assert_allclose(problem.hess(x).toarray(), hessian, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("name", NAMES)
def test_hessian_is_canonical_symmetric_and_keeps_its_pattern(name, grid):
    problem = problems.suite(*grid)[name]
    H, other = problem.hess(random_point(problem)), problem.hess(problem.x0)
    assert sp.csr_array((H.data, H.indices, H.indptr)).has_canonical_format
    assert H.indices.dtype == H.indptr.dtype == np.int32
    assert H.indptr[-1] == len(H.data)
    assert (H != H.T).nnz == 0
    assert_array_equal(H.indices, other.indices)
    if hasattr(problem, "P"):
        assert H.data.all()


@pytest.mark.parametrize("name", NAMES)
def test_bounds_bind_on_part_of_the_grid(name):
    problem = problems.suite(20)[name]
    assert ((problem.lb <= problem.x0) & (problem.x0 <= problem.ub)).all()
    x = reference_solution(problem).x
    pressed = ((x == problem.lb) | (x == problem.ub)) & (abs(problem.grad(x)) > 1e-6)
    assert 0.1 < pressed.mean() < 0.95


@pytest.mark.parametrize("name", NAMES)
def test_problems_pickle(name):
    problem = problems.suite(4, 3)[name]
    copy = pickle.loads(pickle.dumps(problem))
    assert (copy.name, copy.grid) == (name, (4, 3))
    assert copy.fun(copy.x0) == problem.fun(problem.x0)


def test_threads_may_share_a_problem():
    problem = problems.minimal_surface(150)
    points = [scale * problem.x0 for scale in range(16)]
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(problem.grad, points)), [problem.grad(x) for x in points])


def test_value_and_gradient_together():
    problem = problems.combustion(6, 3)
    value, gradient = problem.fun_and_grad(problem.x0)
    assert value == problem.fun(problem.x0)
    assert_array_equal(gradient, problem.grad(problem.x0))
    assert problem.fun(np.full(18, 1e3)) == -np.inf


def test_listing_a_huge_suite_builds_nothing():
    huge = problems.suite(17_000)
    assert list(huge) == NAMES
    assert "torsion-5" in huge


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: problems.torsion(0), ValueError, "nx"),
        (lambda: problems.torsion(3, 2.5), ValueError, "ny"),
        (lambda: problems.torsion("3"), TypeError, "nx"),
        (lambda: problems.torsion(10**6), ValueError, r"nx \* ny"),
        (lambda: problems.torsion(3, c=np.inf), ValueError, "c must"),
        (lambda: problems.bearing(3, ecc=1), ValueError, "ecc"),
        (lambda: problems.bearing(3, b=0), ValueError, "b must"),
        (lambda: problems.obstacle(3, kind="c"), ValueError, "kind"),
        (lambda: problems.optimal_design(3, lam=np.nan), ValueError, "lam"),
        (lambda: problems.combustion(3, lb=1, ub=0), ValueError, r"lb\[0\]"),
        (lambda: problems.minimal_surface(3, lb=[0, 0]), ValueError, "9 entries"),
        (lambda: problems.minimal_surface(3).hess(np.zeros(8)), ValueError, "9 entries"),
        (lambda: problems.suite(-1), ValueError, "nx"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()
