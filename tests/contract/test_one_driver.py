"""What the caller gets does not depend on the size of a problem, or on how it is stated."""

import pickle
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, rosen, rosen_der
from scipy.sparse.linalg import aslinearoperator

import sparsebox as sb
from sparsebox._driver.table import ROUTES
from sparsebox._fits.problem import FitProblem
from tests.box_cases import laplacian

SIZES = (10, 150, 2100)


def qp(n, rows=0, form="sparse"):
    P = laplacian(n) + sp.eye_array(n)
    P = (
        {"sparse": P, "operator": aslinearoperator(P), "linear": None}[form]
        if form != "dense"
        else P + np.ones((n, n))
    )
    constraints = {"A": np.ones((rows, n)), "b": np.full(rows, n / 4)} if rows else {}
    return {"P": P, "q": np.cos(np.arange(n)), "lb": 0, "ub": 1, **constraints}


def fit(n, rows=0, form=sp.csr_array):
    total = LinearConstraint(np.ones((rows, n)), n / 4, n / 4)
    return {
        "A": form(laplacian(n) + sp.eye_array(n)),
        "b": np.cos(np.arange(n)),
        "bounds": (0, 1),
        "constraints": total,
    }


def smooth(n, rows=0):
    total, target = LinearConstraint(np.ones((rows, n)), n / 4, n / 4), np.cos(np.arange(n))
    functions = {"fun": lambda x: np.cosh(x - target).sum(), "jac": lambda x: np.sinh(x - target)}
    return {**functions, "x0": np.full(n, 0.5), "bounds": (0, 1), "constraints": total}


QPS = [qp(n, rows, form) for n in SIZES for rows in (0, 1) for form in ("sparse", "operator", "linear")]
QPS += [qp(150, rows, "dense") for rows in (0, 1)]
FITS = [fit(n, rows, form) for n in SIZES for rows in (0, 1) for form in (sp.csr_array, aslinearoperator)]
FUNCTIONS = [smooth(n, rows) for n in (3, 150) for rows in (0, 1)]


def minimize(method="auto", options=None, **arguments):
    names = arguments.keys() - smooth(1).keys()
    return sb.minimize(method=method, options={name: arguments.pop(name) for name in names}, **arguments)


every_entry_point = pytest.mark.parametrize(
    ("solve", "problems"), [(sb.solve_qp, QPS), (sb.lsq_linear, FITS), (minimize, FUNCTIONS)]
)


@every_entry_point
def test_all_results_have_the_same_fields(solve, problems):
    results = [solve(**problem, **limit) for problem in problems for limit in ({}, {"max_iter": 0})]
    assert len({frozenset(result) for result in results}) == 1
    assert len({result.method for result in results}) >= 2


def test_problem_objects_and_failures_have_the_same_fields():
    problems = [sb.problems.torsion(5), sb.problems.combustion(5), sb.QuadraticProblem(q=[1], lb=1, ub=0)]
    assert len({frozenset(sb.solve(problem)) for problem in problems}) == 1
    assert len({frozenset(result) for result in sb.solve_many([*problems, qp(3), {"q": "no"}])}) == 1


@every_entry_point
@pytest.mark.parametrize(
    ("option", "error"),
    [
        ({"preconditioner": "nonsense"}, ValueError),
        ({"preconditioner": np.eye(2)}, ValueError),
        ({"method": "nonsense"}, ValueError),
        ({"mu": 7}, ValueError),
        ({"nonsense": 1}, TypeError),
        ({"inner": "asa"}, TypeError),
    ],
)
def test_a_bad_option_is_refused_at_every_size(solve, problems, option, error):
    for problem in problems:
        with pytest.raises(error, match=next(iter(option))):
            solve(**problem, **option)


@every_entry_point
def test_the_method_of_a_result_can_be_asked_for(solve, problems):
    for problem in problems:
        first = solve(**problem)
        again = solve(**problem, method=first.method)
        assert first.success and again.success and again.method == first.method
        np.testing.assert_allclose(again.x, first.x, atol=1e-4)


@pytest.mark.parametrize(
    ("kind", "solve", "make"),
    [
        (sb.QuadraticProblem, sb.solve_qp, qp),
        (FitProblem, sb.lsq_linear, fit),
        (sb.SmoothProblem, minimize, smooth),
    ],
)
def test_every_name_in_the_table_solves(kind, solve, make):
    for route in (route for route in ROUTES if route.kind is kind):
        for method in route.methods:
            for rows in (m for m in (0, 1) if m in route.rows):
                problem = qp(12, rows, "linear") if method in ("simplex", "penalty") else make(12, rows)
                if kind is sb.SmoothProblem:
                    problem["hess"] = lambda x: np.diag(np.cosh(x - np.cos(np.arange(12))))
                    result = sb.minimize(method=method, **problem)
                else:
                    result = solve(method=method, **problem)
                assert result.success, (route.name, method, rows)


@pytest.mark.parametrize(
    "default",
    [{"rtol": 5e-7}, {"presolve": True}, {"vertex": True}, {"max_iter": 10**6}, {"near_nullspace": None}],
)
def test_passing_a_default_changes_nothing(default):
    saddle = {"P": np.diag([1.0, -1]), "q": [1, 0], "lb": -1, "ub": 1}
    for problem in [*QPS, saddle]:
        plain, result = sb.solve_qp(**problem), sb.solve_qp(**problem, **default)
        assert (result.status, result.method, result.nit) == (sb.Status.SOLVED, plain.method, plain.nit)
        np.testing.assert_array_equal(result.x, plain.x)


@pytest.mark.parametrize("n", [3, 150, 2100])
@pytest.mark.parametrize("form", [sp.csr_array, sp.csr_array.toarray, aslinearoperator])
def test_a_stiff_variable_hides_no_negative_curvature(n, form):
    P = sp.csr_array(sp.diags_array(np.r_[1e12, np.ones(n - 2), -1]))
    result = sb.solve_qp(form(P), np.ones(n), np.ones((1, n)), [n], lb=-1, ub=1, x0=np.full(n, -1))
    assert result.status == sb.Status.NOT_CONVEX


def test_bounds_written_as_rows_take_the_route_of_bounds():
    rows = LinearConstraint(-2 * np.eye(20), -2, 0)
    for solve, problem in ((sb.lsq_linear, fit(20)), (minimize, smooth(20))):
        boxed, result = solve(**problem), solve(**problem | {"bounds": None, "constraints": rows})
        assert result.success and result.method == boxed.method and not result.z_box.any()
        np.testing.assert_allclose(-2 * result.y, boxed.z_box, atol=1e-6)


def test_a_smooth_problem_with_constraints_reaches_every_entry_point():
    problem = sb.SmoothProblem(rosen, [0, 0], grad=rosen_der, A=[[1, 1]], row_ub=1)
    solver = pickle.loads(pickle.dumps(sb.Solver(problem)))
    for result in (sb.solve(problem), *sb.solve_many([problem]), solver.solve()):
        assert result.success and result.method == "sqp"
        np.testing.assert_allclose(rosen_der(result.x) + result.y, 0, atol=1e-5)
        assert result.x.sum() == pytest.approx(1)
    solver.update(row_ub=3)
    np.testing.assert_allclose(solver.solve().x, 1, atol=1e-5)
    solver.update(row_lb=4)
    assert solver.solve().status == sb.Status.INFEASIBLE


@pytest.mark.parametrize(("rows", "most"), [(0, 30), (1, 42)])
def test_a_tiny_solve_makes_few_python_calls(rows, most):
    problem, calls = qp(10, rows) | {"P": np.eye(10) + 1}, []
    sb.solve_qp(**problem)
    sys.setprofile(
        lambda frame, event, _: calls.append(frame.f_code.co_filename) if event == "call" else None
    )
    try:
        sb.solve_qp(**problem)
    finally:
        sys.setprofile(None)
    assert 0 < sum("sparsebox" in name or name == "<string>" for name in calls) <= most


@pytest.mark.parametrize("method", ["dual-active-set", "dense"])
def test_a_named_route_that_cannot_decide_hands_over(method):
    for P in (np.diag([1.0, -1]), aslinearoperator(np.diag([1.0, -1]))):
        result = sb.solve_qp(P, [-2, 0.5], lb=-1, ub=1, method=method)
        assert result.success and result.x.tolist() == [1, -1]
    assert sb.solve_qp(**qp(50), method=method, time_limit=0).status == sb.Status.LIMIT
    assert sb.lsq_linear(**fit(50), method=method, time_limit=0).status == 0


def test_a_deadline_in_the_setup_of_a_route_is_a_limit():
    P = np.eye(4) + 1
    assert (
        sb.solve_qp(P, np.ones(4), P[:1], [1], method="projected-cg", time_limit=0).status == sb.Status.LIMIT
    )


def test_an_operator_with_many_constraints_takes_the_route_of_its_matrix():
    rising = sp.diags_array([1.0, -1], offsets=[0, 1], shape=(299, 300))
    for solve, make, rows in (
        (
            sb.solve_qp,
            lambda is_operator: qp(300, 0, "operator" if is_operator else "sparse"),
            {"G": rising, "h": np.zeros(299)},
        ),
        (
            sb.lsq_linear,
            lambda is_operator: fit(300, 0, aslinearoperator if is_operator else sp.csr_array),
            {"constraints": LinearConstraint(rising, ub=0)},
        ),
    ):
        matrix, operator = (solve(**make(is_operator) | rows) for is_operator in (False, True))
        assert operator.success and operator.method == matrix.method == "interior"
        np.testing.assert_allclose(operator.x, matrix.x, atol=1e-9)


def test_rounding_in_p_is_told_from_an_indefinite_block():
    rows = {"G": np.ones((1, 3)), "h": [1], "lb": -1, "ub": 1}
    block = sp.block_diag([[[1e20]], [[1, 1.001], [1.001, 1]]])
    assert sb.solve_qp(block, np.ones(3), **rows).status == sb.Status.NOT_CONVEX
    for P in (np.diag([1, 1, -1e-16]), [[1, 1e-17, 1e-17], [1e-17, 1e-18, 3e-17], [1e-17, 3e-17, 1e-18]]):
        assert sb.solve_qp(P, np.ones(3), **rows, method="interior").success
