import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import sparsebox as sb
from sparsebox._methods.runner import BOX_METHODS
from tests.box_cases import BOX_B, P_B, Q_B, assert_solves_b, kkt_residual, laplacian, planted, random_hessian


@pytest.mark.parametrize("method", ["auto", "asa", "multilevel"])
@pytest.mark.parametrize("shuffled", [False, True])
def test_follows_changes_of_q_and_bounds(method, shuffled):
    random, P = np.random.default_rng(0), laplacian(50, 50)
    if shuffled:
        order = random.permutation(2500)
        P = P[order][:, order]
    solver, results = sb.Solver(P=P, q=np.ones(2500), method=method), []
    for _ in range(3):
        q, lb, ub, x = planted(P, random)
        solver.update(q=q, lb=lb, ub=ub)
        results.append((solver.solve(), x))
        solver.update(q=1.01 * q)
        nudged = solver.solve().x
        assert kkt_residual(nudged, P @ nudged + 1.01 * q, lb, ub) < 1e-4
    for result, x in results:  # later solves have left them alone
        assert result.success
        np.testing.assert_allclose(result.x, x, atol=1e-3)


def test_a_large_problem_is_solved_again_after_its_work_vectors_were_freed():
    random, P = np.random.default_rng(0), laplacian(330, 330) + 0.01 * sp.eye_array(330 * 330)
    solver = sb.Solver(P=P, q=np.ones(330 * 330))
    for _ in range(2):
        q, lb, ub, x = planted(P, random)
        solver.update(q=q, lb=lb, ub=ub)
        np.testing.assert_allclose(solver.solve().x, x, atol=1e-3)


@pytest.mark.parametrize("method", ["auto", "multilevel", *BOX_METHODS])
def test_the_vectors_of_the_problem_are_only_read(method):
    """The offset makes the solve move its origin."""
    P = laplacian(30, 30)
    q, lb, ub, x = planted(P, np.random.default_rng(0))
    problem = sb.QuadraticProblem(P, q - P @ np.full(900, 1e4), lb=lb + 1e4, ub=ub + 1e4)
    for vector in (problem.q, problem.lb, problem.ub):
        vector.flags.writeable = False
    np.testing.assert_allclose(sb.solve(problem, method=method).x - 1e4, x, atol=1e-3)


def test_starts_from_the_last_answer():
    solver = sb.Solver(sb.problems.torsion(30), history=True)
    cold, warm = solver.solve(), solver.solve()
    assert warm.success
    assert len(warm.history) == warm.nit < cold.nit / 2
    assert solver.solve(x0=np.zeros(900)).nit > warm.nit


@pytest.mark.parametrize("shuffled", [False, True])
def test_levels_outlast_a_moderate_change_of_the_matrix(shuffled):
    random, P = np.random.default_rng(0), laplacian(90, 90)
    if shuffled:
        order = random.permutation(8100)
        P = P[order][:, order]
    solver, setups = sb.Solver(P=P, q=np.ones(8100)), []
    for changed in (P, 1.2 * P + 1e-3 * sp.eye_array(8100), 0.8 * P, 3 * P):
        q, lb, ub, x = planted(changed, np.random.default_rng(1))
        solver.update(P=changed, q=q, lb=lb, ub=ub)
        np.testing.assert_allclose(solver.solve().x, x, atol=1e-3)
        setups.append(solver._memory.setups["box"].solver.setup)
    assert [setup is setups[0] for setup in setups] == [True, True, True, False]


def test_limits_apply_to_each_solve():
    solver = sb.Solver(sb.problems.torsion(30), max_iter=10, method="asa")
    results = [solver.solve() for _ in range(3)]
    assert [result.nit for result in results] == [10] * 3
    assert results[0].fun > results[1].fun > results[2].fun


def test_new_matrix_and_own_copies():
    P, q = sp.csr_array(2 * P_B), Q_B.copy()
    solver = sb.Solver(P=P, q=q, **BOX_B)
    P.data[:], q[:] = 0, 0
    np.testing.assert_allclose(solver.solve().x, [0.5, 1])
    solver.update(P=P_B)
    assert_solves_b(solver.solve())


@pytest.mark.parametrize(
    "bad", [{"lb": [0, 2]}, {"ub": [np.nan, 1]}, {"P": np.triu(P_B)}, {"h": [1]}, {"row_ub": 1}, {"c": 1}]
)
def test_failed_update_changes_nothing(bad):
    solver = sb.Solver(P=P_B, q=Q_B, **BOX_B)
    solver.solve()
    with pytest.raises((ValueError, TypeError)):
        solver.update(q=[1, 1], **bad)
    assert_solves_b(solver.solve())


def test_recovers_from_unbounded_and_from_an_exception():
    calls = []

    def fail_once(x):
        calls.append(x)
        if len(calls) == 1:
            solver.solve()

    solver = sb.Solver(P=[[1, -1], [-1, 1]], q=[-1, -2], lb=0, callback=fail_once)
    with pytest.raises(RuntimeError, match="solving already"):
        solver.solve()
    assert solver.solve().status == sb.Status.UNBOUNDED
    solver.update(q=[-1, 2])
    np.testing.assert_allclose(solver.solve().x, [1, 0])


def test_rows():
    solver = sb.Solver(P=P_B, q=Q_B, G=[[1, 1]], h=[2], A=[[1, -1]], b=[-1])
    np.testing.assert_allclose(solver.solve().x, [0.5, 1.5], atol=1e-6)
    solver.update(h=[1], b=[0])
    np.testing.assert_allclose(solver.solve().x, [0.5, 0.5], atol=1e-6)
    solver.update(G=[[4, 0]])
    result = solver.solve()
    np.testing.assert_allclose(result.x, [0.25, 0.25], atol=1e-6)
    np.testing.assert_allclose(P_B @ result.x + Q_B + result.y * [1, -1] + result.z * [4, 0], 0, atol=1e-6)


@pytest.mark.parametrize("n", [80, 2100])
def test_saddle_that_appears_in_a_later_solve(n):
    P = sp.block_diag([laplacian(80) @ laplacian(80) + sp.eye(80), [[1, 2], [2, 1]]], format="csr")
    solver = sb.Solver(P=P, q=np.ones(82), lb=np.append(np.full(80, -9), [0, 0]), ub=1)
    for _ in range(3):
        assert not solver.solve().x[80:].any()
    solver.update(q=np.append(np.ones(80), [0, 0]), lb=np.append(np.full(80, -9), [-1e-3, -1e-3]))
    x = solver.solve().x
    assert x[80] * x[81] < 0


def test_maximize():
    problem = sb.problems.torsion(10)
    solver = sb.Solver(replace(problem, P=-problem.P, maximize=True))
    solver.solve()
    solver.update(q=-problem.q)
    assert solver.solve().fun == pytest.approx(-sb.solve(problem).fun)


def test_smooth_problem_and_pickling():
    solver = sb.Solver(sb.problems.combustion(10))
    solver.solve()
    solver.update(ub=0.2)
    expected = sb.solve(sb.problems.combustion(10, ub=0.2)).fun
    assert pickle.loads(pickle.dumps(solver)).solve().fun == pytest.approx(expected)


def test_bounds_as_rows_reach_the_box_methods():
    random = np.random.default_rng(1)
    P, q, eye = random_hessian(8, random), 3 * random.standard_normal(8), np.eye(8)
    G = np.vstack([-2 * eye, eye, 3 * eye, eye[:1] * 0])
    h = np.concatenate([np.zeros(8), np.ones(8), np.full(8, 3), [1]])
    ub = np.where(np.arange(8) % 2, 0.5, np.inf)
    result = sb.solve_qp(P, q, G, h, -4 * eye[:1], [-1], ub=ub, history=True)
    assert result.preconditioner != "none"  # the factored route has none
    assert result.fun == pytest.approx(
        sb.solve_qp(P, q, G, h, -4 * eye[:1], [-1], ub=ub, method="interior").fun
    )
    stationarity = P @ result.x + q + result.z @ G - 4 * result.y * eye[0] + result.z_box
    np.testing.assert_allclose(stationarity, 0, atol=1e-7)
    assert (result.z >= 0).all()
    assert not (result.z * (h - G @ result.x)).any()
    assert not result.z_box[result.x < ub].any()


@pytest.mark.parametrize(("G", "h"), [([[1, 0], [-1, 0]], [1, -2]), ([[0, 0]], [-1])])
def test_rows_that_leave_no_box(G, h):
    result = sb.solve_qp(P_B, Q_B, G, h)
    assert result.status == sb.Status.INFEASIBLE
    assert len(result.certificate) == len(h)
