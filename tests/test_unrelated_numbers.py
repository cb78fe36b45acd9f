"""A verdict, and the answer for each variable, do not depend on what else is in the model."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy import inf
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import sparsebox as sb
from benchmarks._planted import KINDS, Coordinates, plant
from sparsebox import Status
from tests.box_cases import laplacian
from tests.least_squares import test_properties as fits

VECTORS = ("q", "lb", "ub", "row_lb", "row_ub")


def side_by_side(first, second, form=sp.csr_array):
    P, A = (sp.block_diag([getattr(first, name), getattr(second, name)], format="csr") for name in "PA")
    vectors = {name: np.append(getattr(first, name), getattr(second, name)) for name in VECTORS}
    return sb.QuadraticProblem(form(P), A=A, **vectors)


def any_units(random, plan):
    length, cost = 10.0 ** random.integers(-8, 9), 10.0 ** random.integers(-14, 15)
    m, n = plan.A.shape
    return Coordinates(np.full(n, length), np.ones(m), np.zeros(n), cost)


def membrane(side, ceiling):
    P = sp.csr_array(sp.kronsum(laplacian(side), laplacian(side)))
    return sb.QuadraticProblem(P, np.full(side**2, -10 / side**2), ub=ceiling)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [4, 30, 120])
def test_an_unrelated_block_changes_neither_the_verdict_nor_the_answer(kind, size):
    for seed in range(25):
        random = np.random.default_rng([seed, size])
        traits = [{trait for trait in ("quadratic", "degenerate") if random.random() < 0.5} for _ in range(2)]
        plans = (
            plant(random, kind, traits[0], size),
            plant(random, "solvable", traits[1], random.choice([2, 12])),
        )
        units = (
            Coordinates.draw(random, plans[0], {"shifted"} if seed % 5 == 0 else ()),
            any_units(random, plans[1]),
        )
        result = sb.solve(side_by_side(units[0].apply(plans[0]), units[1].apply(plans[1])))
        own, other = np.split(result.x, [len(plans[0].x)])
        assert units[0].is_right(plans[0], result.status, own), seed
        assert not result.success or units[1].is_right(plans[1], result.status, other), seed


@pytest.mark.parametrize("form", [sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("ceiling", [0.5, inf])
@pytest.mark.parametrize(
    ("curvature", "cost", "width"),
    [(0, 1e12, 1), (1, -1e12, inf), (1e12, 1e12, 0.5), (1e-12, 1, 1e15), (1, 1e-12, 1)],
)
def test_an_unrelated_variable_leaves_a_mesh_as_accurate(form, ceiling, curvature, cost, width):
    alone, other = membrane(50, ceiling), sb.QuadraticProblem([[curvature]], [cost], lb=-width, ub=width)
    result = sb.solve(side_by_side(alone, other, form))
    assert result.success
    np.testing.assert_allclose(result.x[:-1], sb.solve(alone, method="interior").x, rtol=0, atol=1e-6)
    assert result.x[-1] == pytest.approx(
        np.clip(-cost / (curvature or 1e-99), -width, width), rel=1e-6, abs=0
    )


@pytest.mark.parametrize("form", [sp.csr_array, sp.csr_array.toarray, aslinearoperator])
@pytest.mark.parametrize("has_row", [False, True])
def test_an_unrelated_fit_does_not_change_another(form, has_row):
    for seed in range(12):
        random = np.random.default_rng(seed)
        first, second = (fits.plant(2 * n, n, random) for n in random.choice([2, 12, 220], 2))
        unit, n = 10.0 ** random.choice([-12, -7, 7, 12]), len(first.x)
        A = sp.csr_array(sp.block_diag([first.A, unit * second.A]))
        bounds = np.append(first.lb, second.lb), np.append(first.ub, second.ub)
        row = LinearConstraint(np.arange(A.shape[1]) < n, ub=first.x.sum() + 1)
        result = sb.lsq_linear(
            form(A), np.append(first.b, unit * second.b), bounds, constraints=[row] * has_row
        )
        assert result.success, seed
        for fit, x in zip((first, second), np.split(result.x, [n]), strict=True):
            np.testing.assert_allclose(fit.A @ x, fit.A @ fit.x, rtol=0, atol=2e-5)


@pytest.mark.parametrize("side", [2, 40])
@pytest.mark.parametrize("cost", [1e6, 1e13])
def test_a_large_cost_that_holds_one_variable_excuses_no_neighbour(side, cost):
    mesh, lb = membrane(side, inf), np.where(np.arange(side**2) == 0, 1.0, -inf)
    result = sb.solve_qp(mesh.P, mesh.q + cost * (lb == 1), lb=lb)
    x = sp.linalg.spsolve(mesh.P[1:, 1:], -mesh.q[1:] - mesh.P[1:, [0]].toarray().ravel())
    assert result.success
    np.testing.assert_allclose(result.x, np.append(1, x), rtol=0, atol=2e-6)


def transport(supply, demand, curvature):
    k = len(supply)
    A = sp.vstack([sp.kron(sp.eye_array(k), np.ones((1, k))), sp.kron(np.ones((1, k)), sp.eye_array(k))])
    totals, costs = np.append(supply, demand), np.random.default_rng(0).random(k * k)
    return sb.QuadraticProblem(
        curvature * sp.eye_array(k * k), costs, A=A, row_lb=totals, row_ub=totals, lb=0
    )


@pytest.mark.parametrize("curvature", [0, 1])
@pytest.mark.parametrize("k", [2, 25])
@pytest.mark.parametrize(("total", "excess"), [(1, 5e-6), (1e7, 1e-4), (1e7, 1), (1e12, 1), (1e-6, 1e-9)])
def test_a_conflict_is_proved_however_large_the_totals(k, curvature, total, excess):
    supply, demand = total * np.random.default_rng(k).dirichlet(np.ones(k), 2)
    demand[0] += excess
    assert sb.solve(transport(supply, demand, curvature)).status == Status.INFEASIBLE


@pytest.mark.parametrize("curvature", [0, 1])
@pytest.mark.parametrize("k", [2, 25])
def test_histograms_in_single_precision_can_be_matched(k, curvature):
    for centres in np.random.default_rng(k).uniform(0.3, 0.7, (5, 2, 1)):
        masses = np.exp(-70 * (np.arange(k) / k - centres) ** 2).astype(np.float32)
        problem = transport(*(masses / masses.sum(axis=1, keepdims=True)), curvature)
        result = sb.solve(problem)
        assert result.success
        assert abs(problem.A @ result.x - problem.row_lb).max() <= min(1.01 * result.optimality + 1e-15, 5e-7)


@pytest.mark.parametrize(("excess", "status"), [(1e-7, Status.SOLVED), (1e-5, Status.INFEASIBLE)])
@pytest.mark.parametrize("count", [1, 30])
def test_rows_of_fixed_variables_are_judged_alone(excess, status, count):
    A = sp.hstack([sp.kron(sp.eye_array(count), np.ones((1, 2))), sp.csr_array((count, 1))])
    bounds = [(0.25, 0.25), (0.75, 0.75)] * count + [(0, 1e9)]
    assert (
        sb.solve_lp(-np.ones(2 * count + 1), A_eq=A, b_eq=[1 + excess] * count, bounds=bounds).status
        == status
    )


@pytest.mark.parametrize("wall", [1e6, 1e12, 1e15])
@pytest.mark.parametrize("pull", [0, 1])
def test_a_distant_bound_or_target_hides_no_conflict(wall, pull):
    G, h = [[1, -1], [-1, 1]], [1, -1.001]
    result = sb.solve_qp(pull * np.eye(2), -np.full(2, wall**pull), G, h, lb=-wall, ub=wall)
    assert result.status == Status.INFEASIBLE


@pytest.mark.parametrize("cost", [1e4, 1e9, 1e12])
def test_a_slight_slope_between_large_costs_is_a_ray(cost):
    result = sb.solve_lp([cost, -cost - 1, cost], [[-1, 1, 0]], [0], [[0, 0, 1]], [5])
    assert result.status == Status.UNBOUNDED
    np.testing.assert_allclose(result.certificate, [1, 1, 0])


@pytest.mark.parametrize("ridge", [2.0**-10, 2.0**-18])
def test_a_ridge_beside_a_stiff_spring_is_no_ray(ridge):
    result = sb.solve_qp(2.0**28 * np.array([[1, -1], [-1, 1]]) + ridge * np.eye(2), [-1, -1], lb=0)
    assert result.status == Status.NUMERICAL or (result.success and np.allclose(result.x, 1 / ridge, 1e-3))


@pytest.mark.parametrize("unit", [1, 1e-12])
def test_a_fit_with_tol_is_not_ended_by_small_data(unit):
    fit = fits.plant(600, 250, np.random.default_rng(0))
    result = sb.lsq_linear(fit.A, unit * fit.b, (unit * fit.lb, unit * fit.ub), tol=1e-8)
    assert result.success
    np.testing.assert_allclose(fit.A @ result.x / unit, fit.A @ fit.x, rtol=0, atol=1e-5)


def test_nnls_solves_a_light_block_beside_a_heavy_one():
    random = np.random.default_rng(0)
    blocks, data = random.normal(size=(2, 30, 8)), random.normal(size=(2, 30))
    x, _ = sb.nnls(sp.block_diag(blocks), np.append(1e15 * data[0], data[1]))
    g = (blocks[1] @ x[8:] - data[1]) @ blocks[1]
    assert abs(np.minimum(x[8:], g)).max() < 1e-6


@pytest.mark.parametrize("noise", [0, 1e-5, 0.1])
@pytest.mark.parametrize("has_row", [False, True])
def test_a_fit_with_an_operator_in_single_precision_is_solved_to_that_precision(noise, has_row):
    random, n = np.random.default_rng(0), 1500
    A = sp.diags_array(
        random.uniform([0, 2, 0], [1, 3, 1], (n, 3)).T, offsets=[-1, 0, 1], shape=(n, n)
    ).astype("f")
    single = LinearOperator(A.shape, lambda v: A @ v.astype("f"), lambda r: A.T @ r.astype("f"), dtype="f")
    b = A @ random.normal(size=n).clip(0) + noise * random.normal(size=n)
    rows = [LinearConstraint(np.ones(n), ub=0.3 * n)] * has_row
    result, exact = (sb.lsq_linear(M, b, (0, inf), constraints=rows, max_iter=2000) for M in (single, A))
    assert result.success
    np.testing.assert_allclose(result.x, exact.x, rtol=0, atol=5e-5)


@pytest.mark.parametrize("m", [0, 3])
def test_a_small_operator_that_converges_slowly_is_solved_as_a_matrix(m):
    random, n = np.random.default_rng(0), 60
    Q = np.linalg.qr(random.normal(size=(n, n)))[0]
    P, x, A = Q * np.logspace(-7, 0, n) @ Q.T, random.normal(size=n), random.normal(size=(m, n))
    solver = sb.Solver(
        sb.QuadraticProblem(aslinearoperator(P), -P @ x, A=A, row_lb=A @ x, row_ub=A @ x, lb=-9)
    )
    for result in solver.solve(), solver.solve():
        assert result.success and result.nit < 1000
        np.testing.assert_allclose(result.x, x, rtol=0, atol=1e-5)


@pytest.mark.parametrize("weight", [1e3, 1e6, 1e9])
@pytest.mark.parametrize(
    ("form", "n", "has_row"),
    [
        *((form, 220, has_row) for form in (sp.csr_array.toarray, aslinearoperator) for has_row in (0, 1)),
        (sp.csr_array, 220, 0),
        (sp.csr_array, 3000, 0),
        (sp.csr_array, 3000, 1),
    ],
)
def test_a_heavy_row_of_a_fit_does_not_hide_the_light_ones(form, n, has_row, weight):
    """The solution without that row meets it exactly."""
    random = np.random.default_rng(0)
    light = sp.diags_array(random.uniform([0, 2, 0], [1, 3, 1], (n, 3)).T, offsets=[-1, 0, 1], shape=(n, n))
    b = random.normal(size=n)
    x = sb.solve_qp(light.T @ light, -(b @ light), lb=0, method="interior").x
    A, rows = sp.csr_array(sp.vstack([light, np.full((1, n), weight)])), [LinearConstraint(np.ones(n), ub=n)]
    result = sb.lsq_linear(form(A), np.append(b, weight * x.sum()), (0, inf), constraints=rows * has_row)
    assert result.success
    np.testing.assert_allclose(result.x, x, rtol=0, atol=1e-4)


@pytest.mark.parametrize("cost", [1e8, 1e12])
@pytest.mark.parametrize(("load", "status"), [(-1e-2, Status.SOLVED), (1e-6, Status.UNBOUNDED)])
def test_a_slack_row_links_nothing(cost, load, status):
    """A string that floats above a floor, beside a variable that its cost drives far away."""
    n, steps = 60, sp.diags_array([-1.0, 1], offsets=[0, 1], shape=(59, 60))
    alone = sb.QuadraticProblem(steps.T @ steps, np.cos(2 * np.pi * np.arange(n) / 20) - load, lb=0)
    both, row = (
        side_by_side(alone, sb.QuadraticProblem([[1]], [-cost], lb=0)),
        np.isin(np.arange(n + 1), [0, n]),
    )
    result = sb.solve_qp(both.P, both.q, -1.0 * row[None], [0.1], lb=0)
    assert result.status == status
    assert not result.success or np.allclose(result.x[:n], sb.solve(alone).x, rtol=0, atol=1e-5)


def test_a_fit_may_be_a_field_of_a_record_array():
    records, b = np.zeros((40, 20), [("a", "f8"), ("label", "i4")]), np.ones(40)
    records["a"] = np.random.default_rng(0).normal(size=records.shape)
    result = sb.lsq_linear(records["a"], b, (0, 1))
    assert result.success
    np.testing.assert_allclose(result.x, sb.lsq_linear(records["a"].copy(), b, (0, 1)).x)


@pytest.mark.parametrize(("n", "m"), [(2, 5), (50, 100)])
@pytest.mark.parametrize("penalty", [1e6, 1e10, 1e14])
def test_an_exact_penalty_gives_the_same_controls_however_large(n, m, penalty):
    for random in map(np.random.default_rng, range(6)):
        G, h, pull = random.normal(size=(m, n)), random.random(m), 3 * random.normal(size=n)
        hard = sb.solve_qp(np.eye(n), pull, G, h, lb=-1, ub=1)
        is_slack = np.arange(n + m) >= n
        P, q = sp.diags_array(1.0 * ~is_slack), np.append(pull, np.full(m, penalty))
        soft = sb.solve_qp(P, q, np.c_[G, -np.eye(m)], h, lb=is_slack - 1.0, ub=np.where(is_slack, inf, 1))
        assert soft.success and soft.nit < (2 * (n + m) if soft.method == "dual-active-set" else 60)
        np.testing.assert_allclose(soft.x, np.append(hard.x, np.zeros(m)), rtol=0, atol=1e-6)
        np.testing.assert_allclose(soft.z_box[n:], soft.z - penalty)
