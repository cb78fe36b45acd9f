import csv
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import sparsebox as sb
from benchmarks._collection import is_solution, members
from sparsebox import Status
from sparsebox._constrained import attempts, warm_start
from sparsebox._problem import changed
from tests.lp_cases import (
    INFEASIBLE,
    UNBOUNDED,
    assert_farkas,
    assert_optimal_vertex,
    assert_ray,
    random_lp,
    stacked,
)

P, Q = [[2, 1], [1, 2]], [-4, -5]


def solve(problem, **options):
    """Straight to the methods for constraints, even when there are none."""
    return sb.solve(problem, **{"method": "presolve"} | options)


def random_qp(seed, m=25, n=40):
    """The degenerate LP, plus a singular quadratic that is least at its solution."""
    lp, optimum = random_lp(seed, m, n)
    x = solve(lp).x
    root = np.random.default_rng(seed).integers(-1, 2, (n // 3, n))
    H = root.T @ root * 1.0
    return replace(lp, P=sp.csr_array(H), q=lp.q - H @ x), optimum - x @ H @ x / 2


def rescaled(problem, columns, rows, cost):
    """The same problem in the variables x / columns."""
    return sb.QuadraticProblem(
        cost * problem.P.toarray() * np.outer(columns, columns),
        cost * problem.q * columns,
        A=problem.A.toarray() * np.outer(rows, columns),
        row_lb=problem.row_lb * rows,
        row_ub=problem.row_ub * rows,
        lb=problem.lb / columns,
        ub=problem.ub / columns,
    )


def assert_multipliers(problem, result):
    x, (lower, upper) = result.x, stacked(problem)
    v, multipliers = np.concatenate([x, problem.A @ x]), np.concatenate([result.z_box, result.y])
    assert_allclose(problem.grad(x) + problem.A.T @ result.y + result.z_box, 0, atol=1e-5)
    distances = np.where(multipliers > 0, upper - v, np.where(multipliers < 0, v - lower, 0))
    assert abs(distances) @ abs(multipliers) < 1e-4


@pytest.mark.parametrize("A", [None, np.empty((0, 2))])
def test_no_rows(A):
    result = solve(sb.QuadraticProblem(P, Q, A=A))
    assert result.success and result.y.shape == (0,)
    assert_allclose([*result.x, result.fun], [1, 2, -7])


@pytest.mark.parametrize("far", [np.inf, 1e30, 1e20, 9e19, 1e15, 1e9])
def test_far_limits(far):
    result = solve(sb.QuadraticProblem(P, Q, A=[[1, 1], [1, -1]], row_lb=-far, row_ub=[2, far]))
    assert result.success
    assert_allclose([*result.x, result.fun], [0.5, 1.5, -6.25])


@pytest.mark.parametrize(
    ("A", "low", "high"), [([[1, 1]], None, 2), ([[-1, -1]], -2, None), ([[1, 1], [2, 2]], [2, 4], [2, 4])]
)
def test_signs_of_multipliers(A, low, high):
    problem = sb.QuadraticProblem(P, Q, A=A, row_lb=low, row_ub=high)
    result = solve(problem)
    assert_allclose([*result.x, *problem.A.T @ result.y], [0.5, 1.5, 1.5, 1.5], rtol=1e-6)


def test_maximum_with_a_constant():
    problem = sb.QuadraticProblem(-np.array(P), [4, 5], A=[[1, 1]], row_ub=2, maximize=True, constant=3.0)
    result = solve(problem)
    assert_allclose([*result.x, result.fun, *result.y], [0.5, 1.5, 9.25, -1.5], rtol=1e-6)


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("shape", [(25, 40), (8, 6), (30, 10)])
def test_degenerate_problems(shape, presolve):
    for seed in range(15):
        lp, optimum = random_lp(seed, *shape)
        assert_optimal_vertex(lp, solve(lp, presolve=presolve), optimum)
        qp, optimum = random_qp(seed, *shape)
        result = solve(qp, presolve=presolve)
        assert result.success and is_solution(qp, result.x, optimum)
        assert_multipliers(qp, result)


@pytest.mark.parametrize("make", [random_lp, random_qp])
@pytest.mark.parametrize(("length", "cost"), [(1, 1e-12), (1, 1e10), (1e9, 1), (1e-5, 1), (1e8, 1e-8)])
def test_units_do_not_change_the_answer(make, length, cost):
    for seed in range(5):
        problem, optimum = make(seed)
        random = np.random.default_rng(seed)
        columns, rows = 10 ** random.uniform(-2, 2, problem.n), 10 ** random.uniform(-2, 2, problem.m)
        result = solve(rescaled(problem, columns * length, rows / length, cost))
        assert result.success and is_solution(problem, result.x * columns * length, optimum)


@pytest.mark.parametrize("size", [1e6, 1e12])
@pytest.mark.parametrize(("H", "q"), [(None, [1, -1]), ([[1, -1], [-1, 1]], [0, 0])])
def test_large_terms_may_cancel_where_the_limits_force_them(H, q, size):
    result = solve(sb.QuadraticProblem(H, q, A=[[1, -1], [1, 2]], row_lb=[0, size], ub=size))
    assert result.success and result.x[0] == pytest.approx(result.x[1])


def test_presolve_alone_restores_multipliers():
    """A forcing row fixes x0 and x1, which makes a singleton of the next row. The last is empty."""
    A = [[1, 1, 0, 0], [1, 0, 2, 0], [0, 0, 1, 1], [0, 0, 0, 0]]
    problem = sb.QuadraticProblem(
        None, [-3, -1, -1, 1], A=A, row_lb=[None, 4, 3, -1], row_ub=[0, 4, None, 1], lb=0
    )
    result = solve(problem)
    assert result.nit == 0
    assert_optimal_vertex(problem, result, -1)


def test_rounding_in_a_limit_is_not_infeasibility():
    problem = sb.QuadraticProblem(None, [1, 1], A=[[1, 1]], row_ub=0.3 - 0.2 - 0.1, lb=0, ub=1)
    assert solve(problem).success


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize(
    "problem", [*INFEASIBLE, sb.QuadraticProblem(None, [1], A=[[2]], row_lb=3, lb=1, ub=1)]
)
def test_infeasible(problem, presolve):
    for version in (problem, replace(problem, P=sp.eye_array(problem.n, format="csr"))):
        result = solve(version, presolve=presolve)
        assert result.status == Status.INFEASIBLE
        assert_farkas(problem, result.certificate)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_infeasible_in_any_units(unit):
    problem = replace(INFEASIBLE[0], ub=np.array([1e6, np.inf]))
    assert solve(rescaled(problem, np.full(2, unit), np.full(2, 1 / unit), 1)).status == Status.INFEASIBLE


@pytest.mark.parametrize(
    "problem", [*UNBOUNDED, sb.QuadraticProblem([[2, 0], [0, 0]], [0, -1], A=[[1, 0]], row_ub=1, lb=0)]
)
def test_unbounded(problem):
    result = solve(problem)
    assert result.status == Status.UNBOUNDED
    assert_ray(problem, result.x, result.certificate)
    assert_allclose(problem.P @ result.certificate, 0, atol=1e-9)


@pytest.mark.parametrize("limits", [{"lb": 2, "ub": 1}, {"row_lb": 2, "row_ub": 1}])
def test_crossed_limits(limits):
    result = solve(sb.QuadraticProblem(P, Q, A=[[1, 1]], **limits))
    assert result.status == Status.INFEASIBLE and "cross" in result.message


@pytest.mark.parametrize(("entry", "convex"), [(2, False), (1.001, False), (1 + 1e-6, True)])
def test_convexity(entry, convex):
    problem = sb.QuadraticProblem([[1, entry], [entry, 1]], [1, 0], A=[[1, 1]], row_ub=1, lb=-1, ub=1)
    result = solve(problem)
    assert result.status == (Status.SOLVED if convex else Status.NOT_CONVEX)
    if convex:
        assert_allclose(result.fun, -1, atol=1e-5)


def test_a_dense_row_and_a_dense_column():
    n = 50_000
    A = sp.block_array([[sp.eye_array(n), -np.ones((n, 1))], [np.ones((1, n)), None]])
    q = np.append(np.zeros(n), 1)
    result = solve(
        sb.QuadraticProblem(None, q, A=A, row_lb=[None] * n + [n], row_ub=[0] * n + [n]), vertex=False
    )
    assert result.success and not result.vertex
    assert_allclose(result.x, 1, rtol=1e-6)


def test_large_dense_blocks():
    random = np.random.default_rng(0)
    root, A, x = random.standard_normal((300, 300)), random.standard_normal((90, 300)), random.random(300)
    H, y = root.T @ root, random.standard_normal(90)
    result = solve(sb.QuadraticProblem(H, -H @ x - A.T @ y, A=A, row_lb=A @ x, row_ub=A @ x))
    assert_allclose([*result.x, *result.y], [*x, *y], atol=1e-6)


def test_tolerances():
    problem, _ = random_qp(0)
    loose, usual, tight = solve(problem, rtol=1e-2), solve(problem), solve(problem, tol=1e-11)
    assert loose.success and tight.success and tight.optimality <= 1e-11
    assert loose.nit < usual.nit <= tight.nit
    assert solve(problem, tol=0).status == Status.NUMERICAL


def test_limits_and_callback():
    problem, _ = random_qp(1)
    assert solve(problem, time_limit=0).status == Status.LIMIT
    seen = []
    result = solve(problem, max_iter=3, callback=lambda intermediate_result: seen.append(intermediate_result))
    assert (result.status, result.nit, len(seen)) == (Status.LIMIT, 3, 3)
    assert all(state.fun == problem.fun(state.x) for state in seen)
    assert solve(problem, callback=lambda x: next(iter(()))).status == Status.STOPPED


def test_a_failed_vertex_step_leaves_the_interior_answer(monkeypatch):
    real = attempts.to_vertex
    monkeypatch.setattr(
        attempts, "to_vertex", lambda problem, near, *rest: replace(real(problem, near, *rest), x=near.x + 1)
    )
    problem, optimum = random_lp(0)
    result = solve(problem)
    assert result.success and not result.vertex and "No vertex" in result.message
    assert is_solution(problem, result.x, optimum)


def test_sizes_past_the_index_range():
    wide = changed(sb.QuadraticProblem(P, Q, A=[[1, 1]]), lb=(zeros := np.broadcast_to(0.0, 2**30)), ub=zeros)
    with pytest.raises(ValueError, match="fewer than"):
        solve(wide)


@pytest.mark.parametrize("make", [random_lp, random_qp])
@pytest.mark.parametrize("method", ["auto", "interior"])
def test_a_solver_starts_warm_and_keeps_its_analyses(make, method, monkeypatch):
    (problem, _), calls, analyse = make(0), [], warm_start.KktAnalysis
    problem = replace(problem, lb=np.maximum(problem.lb, -9), ub=np.minimum(problem.ub, 9))
    nudged = replace(problem, q=problem.q + np.linspace(-0.01, 0.01, 40))
    cold = sb.solve(nudged, method=method, presolve=False, history=True)
    monkeypatch.setattr(warm_start, "KktAnalysis", lambda *arguments: calls.append(1) or analyse(*arguments))
    solver = sb.Solver(problem, method=method, presolve=False, history=True)  # not by the small route
    solver.solve().x[:] = np.nan
    solver.update(q=nudged.q)
    warm = solver.solve()
    assert warm.success and warm.fun == pytest.approx(cold.fun) and warm.vertex == cold.vertex
    assert warm.nit <= cold.nit and warm.nit + warm.pivots < cold.nit + cold.pivots
    assert solver.solve(x0=np.full(40, 7.0)).fun == pytest.approx(cold.fun)
    assert len(calls) <= 2  # without the fixed variables, and with them
    solver.update(P=-sp.eye_array(40))
    assert solver.solve().status == Status.NOT_CONVEX


def test_bad_options():
    problem = sb.QuadraticProblem(P, Q, A=[[1, 1]], row_ub=2)
    with pytest.raises(TypeError, match="vertex"):
        solve(problem, vertex="no")
    with pytest.raises(ValueError, match="method"):
        solve(problem, method="asa")
    with pytest.raises(TypeError, match="LinearOperator"):
        solve(replace(problem, P=aslinearoperator(problem.P)))


@pytest.mark.parametrize(("name", "nonzeros"), [("netlib", 14_000), ("maros-meszaros", 41_000)])
def test_collections(data, name, nonzeros):
    for path, problem, optimum in members(data / name, nonzeros):
        result = solve(problem)
        assert result.success and is_solution(problem, result.x, optimum), path.name
        assert result.vertex == (name == "netlib"), path.name


def test_models_with_known_outcomes(data):
    statuses = {"optimal": Status.SOLVED, "infeasible": Status.INFEASIBLE, "unbounded": Status.UNBOUNDED}
    for row in csv.DictReader((data / "mps" / "expected.csv").read_text().splitlines()):
        if row["outcome"] in statuses:
            result = solve(sb.read(data / "mps" / f"{row['name']}.mps"))
            assert result.status == statuses[row["outcome"]], row["name"]
            assert not result.success or result.fun == pytest.approx(float(row["optimum"]), rel=1e-6)
