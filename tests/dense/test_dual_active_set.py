"""The dual active-set method: warm sequences, conflicts and degenerate problems, checked from the data."""

import dataclasses

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp

import sparsebox as sb
from benchmarks._planted import draw
from sparsebox import Status
from tests.lp_cases import assert_kkt
from tests.test_small import METHOD, random_problem


def assert_conflict(problem, y):
    """Even the most favourable point of the box leaves yᵀAx beyond what the rows' bounds allow."""
    cost = y @ problem.A
    cost[abs(cost) < 1e-11] = 0
    least = cost[cost > 0] @ problem.lb[cost > 0] + cost[cost < 0] @ problem.ub[cost < 0]
    assert least > y[y > 0] @ problem.row_ub[y > 0] + y[y < 0] @ problem.row_lb[y < 0] + 1e-9


def random_change(problem, given, random):
    """Of the vectors. Bounds come and go, become equalities, and may conflict."""
    if random.random() < 0.4:
        return {"q": problem.q + 10 ** random.uniform(-2, 1.5) * random.normal(size=problem.n)}
    names = ("lb", "ub") if random.random() < 0.5 else ("row_lb", "row_ub")
    lower, upper = (vars(given)[name] for name in names)
    shift, draws = 0.1 * random.normal(size=len(lower)), random.random(len(lower))
    lower, upper = np.where(draws < 0.1, -np.inf, lower + shift), upper + shift
    return dict(zip(names, (lower, np.where((draws > 0.97) & (lower > -np.inf), lower, upper)), strict=True))


@pytest.mark.parametrize("seed", range(12))
def test_every_answer_of_a_long_sequence_is_proved(seed):
    random, given = np.random.default_rng(seed), random_problem(seed)
    problem, solver = given, sb.Solver(given)
    for step in range(60):
        change = random_change(problem, given, random)
        if step % 20 == 19:
            change["P"] = problem.P * random.uniform(0.5, 2)
        problem = dataclasses.replace(problem, **change)
        solver.update(**change)
        result = solver.solve()
        assert result.method == METHOD
        if result.status == Status.INFEASIBLE:
            assert_conflict(problem, result.certificate)
        else:
            assert result.success
            assert_kkt(problem, result, 1e-8)


def test_a_solver_keeps_its_active_set():
    problem = random_problem(4)
    solver = sb.Solver(problem)
    cold = solver.solve()
    assert solver.solve().nit == 0 < cold.nit
    solver.update(P=1.001 * problem.P, A=problem.A)
    assert solver.solve().nit < cold.nit / 4
    assert sb.solve(problem, x0=cold.x).nit == 0


def test_thousands_of_updates_leave_the_factors_accurate():
    random, P = np.random.default_rng(0), np.eye(6) + 0.5
    Q = 5 * random.normal(size=(5000, 6))
    batch = sb.Solver(P=P, q=Q[0], A=np.ones((1, 6)), b=[1], lb=0).solve_batch(q=Q)
    gradients = batch.x @ P + Q + batch.y
    assert batch.success.all() and abs(batch.x.sum(axis=1) - 1).max() < 1e-13
    assert abs(np.minimum(gradients, batch.x)).max() < 1e-12


def dense_box(n):
    random = np.random.default_rng(0)
    B = random.normal(size=(n, n))
    return random, sb.Solver(P=B @ B.T / n + np.eye(n), q=random.normal(size=n), lb=-0.3, ub=0.3)


def test_a_larger_problem_changes_to_it_once_its_matrices_have_stayed():
    solver = dense_box(300)[1]
    assert [solver.solve().method for _ in range(5)] == ["dense"] * 3 + [METHOD] * 2


def test_it_gives_way_where_the_problems_are_unrelated():
    (random, solver), methods = dense_box(300), []
    for _ in range(20):
        solver.update(q=random.normal(size=300))
        methods.append(solver.solve().method)
    assert methods.count(METHOD) <= 2 and methods.count("dense") >= 18


def test_planted_problems_get_their_verdicts():
    verdicts = []
    for seed in range(300):
        _, plan, coordinates = draw(seed)
        if plan.R.any():
            result = sb.solve(coordinates.apply(plan), method=METHOD)
            assert coordinates.is_right(plan, result.status, result.x), seed
            if result.status != Status.UNBOUNDED:
                verdicts.append((result.method, result.status))
    assert verdicts.count((METHOD, Status.INFEASIBLE)) > 10
    assert verdicts.count((METHOD, Status.SOLVED)) + verdicts.count((METHOD, 2)) > 0.9 * len(verdicts)


@pytest.mark.parametrize(
    ("row", "excess"), [([0, 0], 1e-16), ([0, 0], 1e-14), ([-1, -1], 1e-15), ([-1, -1], 1e-12)]
)
def test_a_conflict_within_rounding_is_put_up_with(row, excess):
    result = sb.solve_qp(np.eye(2), [-3, -1], G=[[1, 1], row], h=[1, row[0] - excess])
    assert (result.success, result.method) == (True, METHOD)
    np.testing.assert_allclose(result.x, [1.5, -0.5], atol=1e-11)


@pytest.mark.parametrize("damping", [1e-8, 1e-10, 1e-12])
def test_slight_damping_still_gives_the_shortest_solution(damping):
    random = np.random.default_rng(0)
    J, wanted = random.normal(size=(4, 7)), random.normal(size=4)
    result = sb.solve_qp(J.T @ J + damping * np.eye(7), -wanted @ J, lb=-9, ub=9)
    assert (result.success, result.method) == (True, METHOD)
    np.testing.assert_allclose(result.x, np.linalg.pinv(J) @ wanted, atol=1e-14 / damping + 10 * damping)


@pytest.mark.parametrize("tip", [0, 1, 1e4])
@pytest.mark.parametrize("seed", range(4))
def test_a_vertex_where_many_constraints_meet(seed, tip):
    random = np.random.default_rng(seed)
    G, x = random.normal(size=(200, 12)), np.full(12, tip)
    G[:, 0] = abs(G[:, 0])
    result = sb.solve_qp(np.eye(12), -x - random.random(200) @ G, G, G @ x)
    assert (result.success, result.method) == (True, METHOD) and result.nit < len(G) / 2
    np.testing.assert_allclose(result.x, x, rtol=1e-13, atol=1e-13)


def test_few_variables_and_many_dense_rows():
    """The projection on a cone is what the non-negative fit by its normals leaves."""
    random = np.random.default_rng(0)
    G, point = random.normal(size=(2000, 30)) + 0.5, 10 * random.normal(size=30)
    result = sb.solve_qp(np.eye(30), -point, G, np.zeros(2000))
    assert result.method == METHOD
    np.testing.assert_allclose(result.x, point - scipy.optimize.nnls(G.T, point)[0] @ G, atol=1e-9)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_the_active_bounds_of_a_start_join_the_factorization(form):
    random = np.random.default_rng(0)
    B = random.normal(size=(21, 21))
    data = {"P": form(B @ B.T + np.eye(21)), "q": 9 * random.normal(size=21), "lb": -0.3, "ub": 0.3}
    data |= {"G": np.ones((1, 21)), "h": [-2]}
    cold = sb.solve_qp(**data)
    warm = sb.solve_qp(**data, x0=cold.x)
    assert cold.z_box.min() < 0 < cold.z_box.max() and cold.z > 0
    assert (warm.method, warm.nit) == (METHOD, 0)
    assert data["P"] @ warm.x + data["q"] + warm.z == pytest.approx(-warm.z_box, abs=1e-12)
