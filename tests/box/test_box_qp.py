"""solve_qp with bounds alone."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, factorized

import sparsebox as sb
from tests.box_cases import (
    BOX_B,
    METHODS,
    P_B,
    Q_B,
    assert_solves_b,
    kkt_residual,
    laplacian,
    planted,
    random_hessian,
)

SETTINGS = [
    {},
    {"method": "asa"},
    {"method": "pasa", "preconditioner": "jacobi"},
    {"method": "pasa", "preconditioner": "lin-more"},
    {"method": "pasa", "preconditioner": "lin-more", "memory": 0},
    {"method": "pasa", "preconditioner": "cholesky"},
]
every_setting = pytest.mark.parametrize("options", SETTINGS, ids=lambda o: "-".join(map(str, o.values())))

# On a 100 × 100 grid.
OPTIMA = [
    (lambda: sb.problems.torsion(100), -0.41839102666),
    (lambda: sb.problems.bearing(100), -0.18057436966),
    (lambda: sb.problems.obstacle(100), 1.9629837377),
    (lambda: sb.problems.obstacle(100, kind="b"), 7.3613870825),
]


@every_setting
@pytest.mark.parametrize(("make", "optimum"), OPTIMA)
def test_known_optima(make, optimum, options):
    result = sb.solve(make(), **options)
    assert result.success
    assert result.fun == pytest.approx(optimum, rel=1e-9)


@every_setting
@pytest.mark.parametrize("seed", range(12))
def test_planted_solutions(seed, options):
    random = np.random.default_rng(seed)
    n = [1, 4, 25, 60][seed % 4]
    P = random_hessian(n, random, rank=(n + 1) // 2 if seed % 3 == 0 else None, condition=10.0 ** (seed % 7))
    q, lb, ub, x = planted(P, random)
    result = sb.solve_qp(P, q, lb=lb, ub=ub, **options)
    assert result.success
    assert result.fun == pytest.approx(x @ (P @ x / 2 + q), rel=1e-9)
    assert kkt_residual(result.x, P @ result.x + q, lb, ub) < 1e-6
    np.testing.assert_allclose(P @ result.x + q + result.z_box, 0, atol=1e-6)
    assert (result.z_box[result.x > lb] >= 0).all()
    assert (result.z_box[result.x < ub] <= 0).all()


@every_setting
@pytest.mark.parametrize(("objective", "variables"), [(1e8, 1), (1e-8, 1), (1, 1e4), (1, 1e-4), (1e-8, 1e4)])
def test_units_change_nothing(objective, variables, options):
    p = sb.problems.torsion(30)
    plain = sb.solve(p, **options)
    P, q = p.P * (objective / variables**2), p.q * (objective / variables)
    scaled = sb.solve_qp(P, q, lb=p.lb * variables, ub=p.ub * variables, x0=p.x0 * variables, **options)
    assert scaled.success
    assert scaled.fun / objective == pytest.approx(plain.fun, rel=1e-11)
    np.testing.assert_allclose(scaled.x / variables, plain.x, atol=1e-7)
    assert scaled.nit == pytest.approx(plain.nit, rel=0.1, abs=2)


@pytest.mark.parametrize("decades", [6, 10, 18])
@pytest.mark.parametrize("form", [sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("make", [sb.problems.torsion, sb.problems.bearing])
def test_each_variable_may_have_its_own_unit(make, form, decades):
    p = make(50)
    unit = 10 ** np.random.default_rng(0).uniform(-decades, decades, p.n)
    P = form(sp.csr_array(p.P * unit * unit[:, None]))
    result = sb.solve_qp(P, p.q * unit, lb=p.lb / unit, ub=p.ub / unit)
    assert result.success
    assert p.fun(result.x * unit) == pytest.approx(sb.solve(p, tol=1e-13).fun, rel=1e-9)


def test_rows_of_huge_stiffness_do_not_hide_the_rest():
    """Finite-element codes impose boundary values by a diagonal of 1e30."""
    P, q = laplacian(400).tolil(), np.full(400, 1e-4)
    P[0, 0], q[0] = 1e30, -1e30
    result = sb.solve_qp(P, q, lb=0)
    reduced = sb.solve_qp(laplacian(399), q[1:] - np.eye(399)[0], lb=0, tol=1e-13)
    assert result.success
    np.testing.assert_allclose(result.x[1:], reduced.x, atol=1e-7)


def test_a_huge_multiplier_does_not_hide_the_rest():
    P, q = laplacian(20, 20), np.full(400, -1.0)
    q[7] = 1e15
    result = sb.solve_qp(P, q, lb=0)
    assert result.success
    assert kkt_residual(result.x, P @ result.x + q, 0, np.inf) < 1e-5


@every_setting
def test_without_a_load(options):
    P = laplacian(15, 15)
    result = sb.solve_qp(P, np.zeros(225), x0=np.arange(225), **options)
    assert result.success
    assert abs(result.x).max() < 1e-10
    lb = np.where(np.arange(225) == 100, 1.0, -1.0)
    result = sb.solve_qp(P, np.zeros(225), lb=lb, **options)
    assert result.success
    assert kkt_residual(result.x, P @ result.x, lb, np.inf) < 1e-9


@pytest.mark.parametrize("tol", [1e-2, 1e-6, 1e-13])
def test_tol_is_absolute(tol):
    p = sb.problems.bearing(20)
    result = sb.solve(p, tol=tol)
    assert result.success
    assert abs(np.clip(result.x - p.grad(result.x), p.lb, p.ub) - result.x).max() <= tol
    assert result.optimality <= tol


def test_a_tol_out_of_reach_is_no_success():
    result = sb.solve(sb.problems.bearing(20), tol=1e-30)
    assert result.status == sb.Status.NUMERICAL
    assert result.optimality < 1e-13


def test_a_start_at_the_solution_ends_at_once():
    p = sb.problems.torsion(30)
    result = sb.solve(p, x0=sb.solve(p, tol=1e-14).x)
    assert result.success
    assert result.nit == 0


@every_setting
@pytest.mark.parametrize(
    ("P", "q", "lb", "ub"),
    [
        ([[2, 0], [0, 0]], [0, -1], [0, 0], [1, np.inf]),
        ([[1, -1], [-1, 1]], [-1, 0], [0, 0], None),
        ([[1, 2], [2, 1]], [0, 0], None, None),
        ([[-1, 0], [0, 1]], [0, 1], [0, -1], [np.inf, 1]),
        ([[0, 1], [1, 0]], [0, 0], [-1, -np.inf], [1, 0]),
    ],
)
def test_unbounded(P, q, lb, ub, options):
    result = sb.solve_qp(P, q, lb=lb, ub=ub, **options)
    assert result.status == sb.Status.UNBOUNDED
    assert not result.success
    ray, P = result.certificate, np.array(P)
    assert (ray[np.isfinite(lb or [np.inf] * 2)] >= 0).all()
    assert (ray[np.isfinite(ub or [np.inf] * 2)] <= 0).all()
    assert ray @ P @ ray < 0 or (ray @ P @ ray < 1e-12 and (P @ result.x + q) @ ray < 0)


@every_setting
def test_a_floating_membrane(options):
    P = laplacian(20, 20)
    P = P - sp.diags_array(P.sum(axis=1))
    load = np.sin(np.arange(400.0))
    balanced = load - load.mean()
    assert sb.solve_qp(P, balanced, **options).success
    assert sb.solve_qp(P, balanced + 0.01, lb=0, **options).success
    assert sb.solve_qp(P, balanced - 0.01, lb=0, **options).status == sb.Status.UNBOUNDED


@every_setting
def test_a_floating_membrane_may_rest_on_a_floor(options):
    """The coarsest level of multigrid is then one variable, whose stiffness is nothing but rounding."""
    P = laplacian(70, 60)
    P = P - sp.diags_array(P.sum(axis=1))
    x = np.maximum(np.sin(np.arange(4200) / 600) + 0.3, 0)
    result = sb.solve_qp(P, -P @ x, lb=0, **options)
    assert result.success
    assert result.fun == pytest.approx(-x @ P @ x / 2, rel=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("start", [0, 10, 20])
def test_a_gradient_that_rounds_to_zero_far_out_is_no_success(method, start):
    P = [[4, 0, -4, 0], [0, 4, 2, 0], [-4, 2, 9, 4], [0, 0, 4, 4]]
    result = sb.solve_qp(P, -np.ones(4), ub=[None, None, None, 1], x0=[20, start, 20, 20], method=method)
    assert result.status == sb.Status.UNBOUNDED


@every_setting
def test_a_saddle_point_is_left(options):
    result = sb.solve_qp([[1, 2], [2, 1]], [0, 0], lb=-1, ub=1, **options)
    assert result.success
    assert result.fun == -1
    assert sorted(result.x) == [-1, 1]


@every_setting
@pytest.mark.parametrize("load", [0, 0.01])
def test_indefinite_problems_end_at_a_local_minimizer(load, options):
    P, q = laplacian(12, 12) - 0.5 * sp.eye_array(144), load * np.cos(np.arange(144))
    result = sb.solve_qp(P, q, lb=-1, ub=1, **options)
    assert result.success
    assert kkt_residual(result.x, P @ result.x + q, -1, 1) < 1e-7
    free = abs(result.x) < 1
    assert np.linalg.eigvalsh(P.toarray()[free][:, free])[0] > -1e-8


def test_operator():
    assert_solves_b(sb.solve_qp(aslinearoperator(P_B), Q_B, **BOX_B))
    p = sb.problems.obstacle(40, kind="b")
    result = sb.solve_qp(aslinearoperator(p.P), p.q, lb=p.lb, ub=p.ub)
    assert result.success
    assert result.fun == pytest.approx(sb.solve(p).fun, rel=1e-10)
    with pytest.raises(ValueError, match="needs the Hessian"):
        sb.solve_qp(aslinearoperator(P_B), Q_B, preconditioner="lin-more")


def test_cg_takes_one_product_an_iteration():
    result = sb.solve(sb.problems.torsion(50), method="pasa", preconditioner="lin-more")
    assert result.nhev == result.nit
    assert result.nfev <= 5


def test_preconditioners_cut_the_cg_iterations():
    P, q = laplacian(40, 40), -np.random.default_rng(0).random(1600)
    plain = sb.solve_qp(P, q, method="asa")
    incomplete = sb.solve_qp(P, q, method="pasa", preconditioner="lin-more")
    assert incomplete.ncg < plain.ncg / 3
    assert sb.solve_qp(P, q, method="pasa", preconditioner="lin-more", memory=40).ncg <= 3
    assert sb.solve_qp(P, q, method="pasa", preconditioner=factorized(P.tocsc())).ncg <= 2


def test_exact_cholesky():
    assert sb.solve_qp(laplacian(40, 40), np.ones(1600), method="pasa", preconditioner="cholesky").ncg <= 2
    make, optimum = OPTIMA[3]
    assert sb.solve(make(), method="pasa", preconditioner="cholesky").fun == pytest.approx(optimum, rel=1e-9)


def test_nothing_to_solve():
    empty = sb.solve_qp(np.zeros((0, 0)), [])
    assert empty.success
    assert empty.x.shape == (0,)
    fixed = sb.solve_qp(P_B, Q_B, lb=[1, 2], ub=[1, 2])
    assert fixed.success
    assert fixed.fun == -7
