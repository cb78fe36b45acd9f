"""Constraints in each of SciPy's forms: linear functions are accepted, and all others are refused."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import sparsebox as sb
from sparsebox._callables.constraints import Constraints
from sparsebox._core.base.monitor import Monitor

TARGET = np.array([2.0, 1.0, -1.0])
A = np.array([[1.0, 1, 1], [0.3, -0.7, 0]])
ANSWER = TARGET - np.linalg.lstsq(A, A @ TARGET - [1, -0.1], rcond=None)[0]  # both rows are active


def distance(x):
    return (x - TARGET) @ (x - TARGET) / 2, x - TARGET


def by_minimize(constraints, lb=-np.inf, ub=np.inf):
    return sb.minimize(distance, np.full(3, 0.5), jac=True, bounds=Bounds(lb, ub), constraints=constraints)


def by_scipy(constraints, lb=-np.inf, ub=np.inf):
    given = {"jac": True, "bounds": Bounds(lb, ub), "constraints": constraints}
    return scipy.optimize.minimize(distance, np.full(3, 0.5), method=sb.scipy_method, **given)


def by_fit(constraints, lb=-np.inf, ub=np.inf):
    return sb.lsq_linear(np.eye(3), TARGET, (lb, ub), constraints=constraints)


every_entry = pytest.mark.parametrize("solve", [by_minimize, by_scipy, by_fit])
BUFFER = np.empty(2)


def overwriting(x):
    BUFFER[:], x[:] = A @ x, np.nan
    return BUFFER


FORMS = {
    "dicts": [
        {"type": "EQ", "fun": lambda x: sum(x) - 1},
        {"type": "ineq", "fun": lambda x: -0.1 - A[1] @ x},
    ],
    "args": {
        "type": "eq",
        "fun": lambda x, M, b: M @ x - b,
        "jac": lambda x, M, b: M,
        "args": (A, [1, -0.1]),
    },
    "vector": NonlinearConstraint(A.dot, [1, -5], [1, -0.1]),
    "sparse jac": NonlinearConstraint(A.dot, -np.inf, [1, -0.1], jac=lambda x: sp.coo_matrix(A)),
    "buffer": NonlinearConstraint(overwriting, -np.inf, [1, -0.1]),
    "cancelling": NonlinearConstraint(lambda x: A @ (x + 1e4) - A @ np.full(3, 1e4), -np.inf, [1, -0.1]),
    "mixed": (LinearConstraint(A[0], 1, 1), NonlinearConstraint(A[1].dot, -9, -0.1, jac=lambda x: A[1])),
}


@every_entry
@pytest.mark.parametrize("bounds", [(), (-3, 2.5)])
@pytest.mark.parametrize("form", FORMS)
def test_a_linear_function_is_accepted(form, bounds, solve):
    result = solve(FORMS[form], *bounds)
    assert result.success
    assert_allclose(result.x, ANSWER, atol=1e-6)


def rows_of(given, start, lb=-np.inf, ub=np.inf):
    constraints = Constraints(given, start, np.full(len(start), lb), np.full(len(start), ub))
    assert constraints.find_rows(Monitor())
    return SimpleNamespace(**constraints.rows())


def test_rows_are_stacked_in_order():
    budget, caps = LinearConstraint([1, 1], 1, 1), LinearConstraint(sp.csc_array([[2, 0], [0, 3]]), ub=4)
    rows = rows_of([budget, {"type": "ineq", "fun": lambda x: x[1] - 7}, caps], np.zeros(2))
    assert rows.A.toarray().tolist() == [[1, 1], [0, 1], [2, 0], [0, 3]]
    assert rows.row_lb.tolist() == [1, 7, -np.inf, -np.inf] and rows.row_ub.tolist() == [1, np.inf, 4, 4]
    assert [len(rows_of(given, np.zeros(2)).row_lb) for given in (None, (), budget)] == [0, 0, 1]


@pytest.mark.parametrize(
    ("start", "offset", "unit"), [(0, 1e12, 1), (1e12, 0.1, 1), (1e-9, 1, 1e-9), (3, 1, 1e9)]
)
def test_rows_are_found_to_rounding_at_any_scale(start, offset, unit):
    rows = rows_of({"type": "eq", "fun": lambda x: unit * A @ x - offset}, np.full(3, float(start)))
    assert_allclose(rows.A.toarray(), unit * A, rtol=1e-13 if unit >= 1 else 1e-14 / unit**0.2)
    assert rows.row_lb.tolist() == [offset] * 2


def test_many_rows_are_stored_sparsely():
    rows = rows_of({"type": "ineq", "fun": np.diff}, np.zeros(3000))
    assert (
        rows.A.nnz == 2 * 2999 and not (rows.A - sp.eye(2999, 3000, k=1) + sp.eye(2999, 3000)).count_nonzero()
    )


@every_entry
def test_functions_are_called_only_within_the_bounds(solve):
    lb, ub = np.array([0.1, 0.25, -np.inf]), np.array([0.1 + 1e-9, 0.25, 7])

    def total(x):
        assert (lb <= x).all() and (x <= ub).all()
        return x.sum() - 1

    result = solve({"type": "eq", "fun": total}, lb, ub)
    assert result.success and np.isnan(result.z_box).tolist() == [False, True, False]
    assert_allclose(result.x, [0.1, 0.25, 0.65], atol=1e-7)


NONLINEAR = {
    "square": lambda x: x @ x - 1,
    "abs": lambda x: np.abs(x).sum() - 1,
    "max": lambda x: x.max() - 1,
    "distant kink": lambda x: x.sum() - 1 + max(x[2] - 40, 0),
    "weak square": lambda x: x.sum() - 1 + 1e-8 * x[0] ** 2,
    "product": lambda x: x.sum() - 1 + 1e-6 * x[0] * x[1],
    "logarithm": lambda x: math.log(1 + x[0]),
    "not a number": lambda x: np.nan,
    "near the answer": lambda x: x.sum() - 1 + max(0, 1e-3 - np.abs(x - TARGET + 1 / 3).max()),
    "slope at the answer": lambda x: x.sum() - 1 + (x[0] - 5 / 3) * (np.abs(x - TARGET + 1 / 3).max() < 1e-4),
}


@every_entry
@pytest.mark.parametrize("bounds", [(), (-50, 90)])
@pytest.mark.parametrize("name", NONLINEAR)
def test_a_nonlinear_function_is_refused(name, bounds, solve):
    with pytest.raises(ValueError, match=r"constraints\[1\] is not linear"):
        solve([LinearConstraint([1, 0, 0], ub=50), {"type": "eq", "fun": NONLINEAR[name]}], *bounds)


def test_a_function_need_be_linear_only_within_the_bounds():
    assert_allclose(by_minimize({"type": "eq", "fun": NONLINEAR["abs"]}, lb=0).x, [1, 0, 0], atol=1e-4)


@pytest.mark.parametrize(
    ("constraints", "error", "message"),
    [
        ({"type": "eq", "fun": sum, "jac": lambda x: [1, 1, 2]}, ValueError, "its jac at x0 implies"),
        (
            {"type": "eq", "fun": sum, "jac": lambda x: [1, 1]},
            ValueError,
            r"jac\(x\) must have shape \(1, 3\)",
        ),
        ({"type": "less", "fun": sum}, ValueError, r"constraints\['type'\] must be one of"),
        ({"type": "eq"}, TypeError, r"constraints\['fun'\] must be callable"),
        ({"type": "eq", "fun": sum, "args": 1}, TypeError, "must be a sequence"),
        ({"type": "eq", "fun": lambda x: None}, TypeError, "must hold real numbers"),
        (NonlinearConstraint(A.dot, [0, 0, 0], 1), ValueError, "constraints.lb must have 2 entries"),
        (np.ones((1, 3)), TypeError, "must be a LinearConstraint"),
        (LinearConstraint([1, 1], 0, 1), ValueError, r"constraints.A must have shape \(any, 3\)"),
        (LinearConstraint([1, 1, 1], np.nan, 1), ValueError, r"constraints.lb\[0\] is nan"),
    ],
)
def test_bad_constraints_are_named(constraints, error, message):
    with pytest.raises(error, match=message):
        by_minimize(constraints)


def test_the_time_limit_covers_the_search_for_rows():
    calls = []
    total = {"type": "eq", "fun": lambda x: calls.append(x) or x.sum() - 1}
    result = sb.minimize(distance, TARGET, jac=True, constraints=total, options={"time_limit": 0})
    fit = sb.lsq_linear(np.eye(3), TARGET, constraints=total, time_limit=0)
    assert len(calls) == 2
    assert all(not r.success and "time limit" in r.message for r in (result, fit))
