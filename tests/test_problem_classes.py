"""The public constructors of problems."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import aslinearoperator

import sparsebox as sb

P = np.array([[4.0, 1], [1, 2]])


def rosen_both(x):
    return rosen(x), rosen_der(x)


@pytest.mark.parametrize("seed", range(10))
def test_two_sided_constraints_get_one_multiplier_each(seed):
    """The data is built around a solution, and passed in OSQP's order, with its upper triangle and 1e30."""
    random, n, m = np.random.default_rng(seed), 12, 9
    root, A, x = random.normal(size=(n, n)), random.normal(size=(m, n)), random.normal(size=n)
    H, y = root.T @ root + np.eye(n), random.uniform(1, 2, m) * [1, -1, 1, -1, 1, -1, 0, 0, 0]
    lower = A @ x - [0, 0, 1, 0, 1e30, 0, 1, np.inf, 1]
    upper = A @ x + [0, 0, 0, 1, 0, 1e30, 1, 1, np.inf]
    problem = sb.QuadraticProblem(
        sp.csc_matrix(np.triu(H)), -H @ x - y @ A, sp.csc_matrix(A), lower, upper, triangle="upper"
    )
    result = sb.solve(problem)
    assert result.success
    assert_allclose(result.x, x, atol=1e-5)
    assert_allclose(result.y, y, atol=1e-5)


def test_defaults():
    assert_allclose(sb.solve(sb.QuadraticProblem(P, lb=1)).x, [1, 1])
    assert sb.solve(sb.QuadraticProblem(A=[[1, 1]], row_ub=-1, lb=0)).status == sb.Status.INFEASIBLE
    lp = sb.QuadraticProblem(q=[3, 2], A=[[1, 1]], row_ub=4, lb=0, ub=[3, None], maximize=True, constant=1)
    assert sb.solve(lp).fun == pytest.approx(12)


@pytest.mark.parametrize("hessian", [P, aslinearoperator(P)])
def test_replace_converts_and_checks_the_new_fields(hessian):
    problem = sb.QuadraticProblem(hessian, [1, 1], variable_names=("u", "v"))
    moved = replace(problem, lb=0.5)
    assert_allclose(sb.solve(moved).x, [0.5, 0.5])
    assert moved.variable_names == ["u", "v"] and problem.lb[0] == -np.inf
    with pytest.raises(ValueError, match=r"q\[1\] is nan"):
        replace(problem, q=[1, np.nan])


def test_replace_can_add_a_constraint_to_a_model_with_names():
    problem = sb.QuadraticProblem(P, A=[[1, 1]], row_lb=1, row_names=["sum"])
    with pytest.warns(UserWarning, match="row_names is ignored"):
        cut = replace(problem, A=[[1, 1], [1, 0]], row_lb=[1, 2], row_ub=None)
    assert cut.row_names is None
    assert_allclose(sb.solve(cut).x, [2, -1], atol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give P, q or A"),
        ({"P": np.triu(P)}, "triangle="),
        ({"P": P, "A": [[1, 1, 1]]}, r"A must have shape \(any, 2\)"),
        ({"P": P, "row_ub": 1}, "A is not given"),
        ({"P": P, "A": [[1, 1]], "row_lb": [0, 0]}, "row_lb must have 1 entries"),
        ({"P": P, "x0": [1]}, "x0 must have 2 entries"),
        ({"P": P, "constant": np.inf}, "constant"),
        ({"P": P, "maximize": "no"}, "maximize"),
        ({"P": P, "variable_names": "uv"}, "sequence of strings"),
        ({"P": P, "grid": (2, 0)}, "grid must lie"),
    ],
)
def test_bad_quadratic_problems(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sb.QuadraticProblem(**arguments)


@pytest.mark.parametrize(
    "arguments",
    [
        {"fun": rosen, "x0": [-1, 1]},
        {"fun": rosen, "grad": rosen_der, "hess": rosen_hess},
        {"fun_and_grad": rosen_both},
    ],
)
def test_smooth_problems(arguments):
    problem = pickle.loads(pickle.dumps(sb.SmoothProblem(**arguments, ub=[0.5, None])))
    result = sb.solve(replace(problem, lb=-2))
    assert result.success and problem.fun(result.x) == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x0": [0, 0]}, "fun must be callable"),
        ({"fun": rosen, "lb": 0}, "give x0"),
        ({"fun": rosen, "x0": [0, 0], "grad": True}, "grad must be callable"),
        ({"fun": rosen, "lb": [0, 2], "ub": 1}, r"lb\[1\] = 2.0 is greater"),
    ],
)
def test_bad_smooth_problems(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sb.SmoothProblem(**arguments)
