import numpy as np
import pytest

from tests.box_cases import laplacian

cp = pytest.importorskip("cvxpy")
Sparsebox = pytest.importorskip("sparsebox.cvxpy").Sparsebox
VERSION = tuple(map(int, cp.__version__.split(".")[:2]))


def models():
    random, n = np.random.default_rng(0), 12
    A, b, c = random.standard_normal((20, n)), random.standard_normal(20), random.standard_normal(n)
    x, bounded, X = cp.Variable(n), cp.Variable(n, bounds=[-0.2, 0.3]), cp.Variable((3, 4), nonneg=True)
    return {
        "box": cp.Problem(cp.Minimize(cp.quad_form(x, A.T @ A) + c @ x + 7), [x >= 0, 2 * x <= 0.1]),
        "attributes": cp.Problem(cp.Minimize(cp.sum_squares(A @ bounded - b))),
        "portfolio": cp.Problem(cp.Maximize(c @ x - cp.quad_form(x, A.T @ A)), [cp.sum(x) == 1, x >= 0]),
        "lp": cp.Problem(cp.Maximize(c @ x), [A @ x <= 1, cp.sum(x) == 0.5, cp.abs(x) <= 2]),
        "matrix": cp.Problem(cp.Minimize(cp.sum_squares(X - A[:3, :4])), [cp.sum(X, axis=0) == 1]),
    }


@pytest.mark.parametrize("name", models())
def test_agrees_with_clarabel(name):
    ours, theirs = models()[name], models()[name]
    ours.solve(solver=Sparsebox())
    theirs.solve(solver=cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    assert ours.status == cp.OPTIMAL
    assert ours.solution.opt_val == pytest.approx(theirs.value, rel=1e-6)
    np.testing.assert_allclose(ours.variables()[0].value, theirs.variables()[0].value, atol=1e-4)
    for mine, peer in zip(ours.constraints, theirs.constraints, strict=True):
        np.testing.assert_allclose(mine.dual_value, peer.dual_value, atol=1e-4)
    ours.solve(solver=Sparsebox(), preconditioner="jacobi")  # only the methods for bounds use it here
    assert (ours.solver_stats.extra_stats.preconditioner == "jacobi") == (name == "box")


def test_statuses():
    x = cp.Variable(2)
    for rows, status in [([x >= 1, cp.sum(x) <= 1], cp.INFEASIBLE), ([x[0] <= x[1]], cp.UNBOUNDED)]:
        problem = cp.Problem(cp.Minimize(cp.sum(x)), rows)
        problem.solve(solver=Sparsebox())
        assert problem.status == status
    problem = models()["box"]
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=Sparsebox(), max_iter=1)
    assert problem.status == cp.USER_LIMIT
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(cp.Variable(boolean=True))).solve(solver=Sparsebox())


@pytest.mark.parametrize("rows", [False, True])
def test_starts_warm(rows):
    x, load = cp.Variable(400), cp.Parameter(value=1.0)
    energy = cp.quad_form(x, laplacian(20, 20), assume_PSD=True) - load * cp.sum(x)
    problem = cp.Problem(cp.Minimize(energy), [x <= 10, *[cp.sum(x) <= 2000] * rows])
    problem.solve(solver=Sparsebox())
    load.value = 1.0001
    warm, warm_steps = problem.solve(solver=Sparsebox()), problem.solver_stats.num_iters
    assert problem.solve(solver=Sparsebox(), warm_start=False) == pytest.approx(warm)
    assert warm_steps < problem.solver_stats.num_iters


@pytest.mark.skipif(VERSION < (1, 9), reason="CVXPY takes no parameters in bounds")
def test_crossed_bounds_are_infeasible_on_a_first_solve_and_on_a_later_one():
    ceiling = cp.Parameter()
    problem = cp.Problem(cp.Maximize(cp.sum(cp.Variable(2, bounds=[0, ceiling]))))
    for ceiling.value, value in [(-1, -np.inf), (2, 4), (-3, -np.inf), (1, 2)]:
        assert problem.solve(solver=Sparsebox()) == pytest.approx(value)
        assert problem.status == (cp.OPTIMAL if value > 0 else cp.INFEASIBLE)


@pytest.mark.skipif(VERSION < (1, 9), reason="CVXPY drops the dual values of an infeasible model")
@pytest.mark.parametrize("seed", range(3))
def test_dual_values_prove_infeasibility(seed):
    random = np.random.default_rng(seed)
    A, G, b = random.standard_normal((2, 5)), random.standard_normal((3, 5)), random.standard_normal(2)
    G, h = np.vstack([G, A[0] - G.sum(axis=0)]), np.array([0, 0, 0, b[0] - 1])
    x = cp.Variable(5)
    inequalities, equalities = G @ x <= h, A @ x == b
    problem = cp.Problem(cp.Maximize(-cp.sum_squares(x)), [inequalities, equalities])
    problem.solve(solver=Sparsebox())
    y, z = equalities.dual_value, inequalities.dual_value
    assert problem.status == cp.INFEASIBLE and (z >= 0).all() and b @ y + h @ z < -0.1
    np.testing.assert_allclose(A.T @ y + G.T @ z, 0, atol=1e-7)


def test_nan_is_not_taken_for_an_infinite_right_hand_side():
    x = cp.Variable(2)
    with pytest.raises(ValueError, match=r"(?i)nan"):
        cp.Problem(cp.Minimize(cp.sum_squares(x)), [x <= np.array([1, np.nan])]).solve(solver=Sparsebox())


def test_the_solver_has_a_name_and_is_not_the_default():
    x, cost = cp.Variable(2, nonneg=True), cp.Parameter(2, value=[1.0, 2.0])
    problem = cp.Problem(cp.Minimize(cost @ x), [cp.sum(x) >= 1])
    assert problem.solve(solver="SPARSEBOX") == 1
    cost.value = np.array([3.0, 2.0])
    assert problem.solve(solver="SPARSEBOX") == 2
    assert problem.solver_stats.extra_stats.attempt == "warm start"
    problem.solve()
    assert problem.solver_stats.solver_name != "SPARSEBOX"
