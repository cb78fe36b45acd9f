"""`least_squares` on problems whose steps come from the driver, or from a sparse factor."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import aslinearoperator

import sparsebox as sb
from benchmarks._sparse_fits import FAMILIES
from sparsebox import _costs as costs
from sparsebox._core.base.csr import Csr
from sparsebox._core.nonlinear_fits.jacobian import Gram


def counted(fun):
    def wrapper(x):
        wrapper.calls += 1
        return fun(x)

    wrapper.calls = 0
    return wrapper


@pytest.mark.parametrize("family", FAMILIES)
def test_every_form_of_the_jacobian_gives_the_same_cost(family, assert_stationary):
    fun, jac, x0, bounds = FAMILIES[family](230)
    forms = [
        {"jac": jac},
        {"jac": lambda x: jac(x).toarray()},
        {"jac": lambda x: aslinearoperator(jac(x))},
        {"jac_sparsity": jac(x0 + 0.01) != 0},
        {"jac_sparsity": jac(x0 + 0.01) != 0, "jac": "3-point"},
        {"jac": "cs"},
        {},
    ]
    results = [sb.least_squares(fun, x0, bounds=bounds, **form) for form in forms]
    for result in results:
        assert_stationary(result, fun, jac, bounds)
        assert result.cost == pytest.approx(results[0].cost, rel=1e-8)
    assert isinstance(results[-1].jac, np.ndarray) and sp.issparse(results[3].jac)


@pytest.mark.parametrize("family", FAMILIES)
def test_probing_finds_the_pattern_in_any_numbering(family, assert_stationary):
    fun, jac, x0, bounds = FAMILIES[family](4000)
    order = np.random.default_rng(0).permutation(len(x0))
    back, shuffled = np.argsort(order), counted(lambda u: fun(u[back]))
    result = sb.least_squares(
        shuffled, x0[order], bounds=[np.broadcast_to(b, len(x0))[order] for b in bounds]
    )
    result["x"] = result.x[back]
    assert_stationary(result, fun, jac, bounds)
    assert shuffled.calls < len(x0) / 2


def test_entries_that_appear_later_are_found():
    n = 500

    def fun(x):
        return np.append(x - np.arange(n) % 3, np.maximum(x[1:] - x[:-1] - 0.5, 0))

    result = sb.least_squares(fun, np.zeros(n))
    peer = sb.least_squares(
        fun, np.zeros(n), jac_sparsity=sp.vstack([sp.eye(n), sp.diags([1.0, 1.0], [0, 1], (n - 1, n))])
    )
    assert result.success and result.cost == pytest.approx(peer.cost, rel=1e-10) and result.cost > 1


def test_a_miss_by_rounding_does_not_cost_an_evaluation_for_each_variable():
    fun, _, x0, bounds = FAMILIES["image"](10**5)
    result = sb.least_squares(fun := counted(fun), x0, bounds=bounds, time_limit=100)
    assert result.success and fun.calls < 2000


def test_a_row_on_all_variables_is_not_lost():
    n = costs.MIN_PROBED_SIZE + 50
    result = sb.least_squares(lambda x: np.append(np.exp(x) - 2, x.sum()), np.zeros(n))
    x = result.x
    assert result.success and np.exp(x) * (np.exp(x) - 2) == pytest.approx(-x.sum(), rel=1e-5)


def test_a_jacobian_whose_square_is_singular_to_rounding():
    n = 20_000
    L, t = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)), np.linspace(0, 1, n + 2)[1:-1]
    truth = np.sin(np.pi * t)
    source = L @ truth + truth**3 / n**2
    result = sb.least_squares(
        lambda u: L @ u + u**3 / n**2 - source, np.zeros(n), lambda u: L + sp.diags_array(3 * u * u / n**2)
    )
    assert result.success and result.x == pytest.approx(truth, abs=1e-5)


@pytest.mark.parametrize("rows", [1, 300])
def test_constraints(rows, assert_stationary):
    fun, jac, x0, bounds = FAMILIES["image"](3600)
    A = sp.kron(sp.eye_array(rows), np.full((1, len(x0) // rows), rows / len(x0)), format="csr")
    result = sb.least_squares(fun, x0, jac, bounds, constraints=LinearConstraint(A, ub=0.5))
    assert_stationary(result, fun, jac, bounds, A)
    assert (A @ result.x).max() == pytest.approx(0.5) and result.y.min() >= 0
    assert result.y @ (0.5 - A @ result.x) <= 1e-8 * result.cost


def test_a_robust_loss():
    fun, jac, x0, bounds = FAMILIES["global fit"](900)
    outliers = 50.0 * (np.arange(len(fun(x0))) % 23 == 0)
    result = sb.least_squares(lambda x: fun(x) + outliers, x0, jac, bounds, loss="soft_l1")
    g = result.fun / np.sqrt(1 + result.fun**2) @ jac(result.x)
    assert result.success
    assert np.all(np.abs(g * (result.active_mask * g >= 0)) <= 1e-5 * abs(jac(result.x)).sum(axis=0))
    assert result.x[-2:] == pytest.approx([0.8, 0.3], rel=0.1)


@pytest.mark.parametrize("family", ["equation", "image"])
def test_mixed_units(family):
    fun, jac, x0, (lb, ub) = FAMILIES[family](900)
    plain = sb.least_squares(fun, x0, jac, (lb, ub))
    units = 10.0 ** np.random.default_rng(0).integers(-9, 9, len(x0))
    mixed = sb.least_squares(
        lambda u: fun(u / units), x0 * units, lambda u: jac(u / units) / units, (lb * units, ub * units)
    )
    assert mixed.success and mixed.cost == pytest.approx(plain.cost, rel=1e-7) and mixed.nit <= 2 * plain.nit


def test_single_precision():
    fun, jac, x0, bounds = FAMILIES["global fit"](900)
    result = sb.least_squares(lambda x: np.float32(fun(x)), x0, jac, bounds)
    assert result.success and result.cost == pytest.approx(
        sb.least_squares(fun, x0, jac, bounds).cost, rel=1e-5
    )


@pytest.mark.parametrize("n", [20, costs.ALWAYS_DIRECT_SIZE + 1])
def test_an_ill_conditioned_dense_jacobian(n):
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.standard_normal((rows, n)))[0] for rows in (n + 20, n))
    A, truth = U * np.logspace(0, -9, n) @ V, rng.uniform(0, 1, n)
    result = sb.least_squares(lambda x: A @ (np.exp(x) - np.exp(truth)), np.zeros(n), lambda x: A * np.exp(x))
    assert result.success and result.x == pytest.approx(truth, abs=1e-4)


@pytest.mark.parametrize("jac", ["2-point", "cs"])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (-0.3, np.inf)])
def test_rounding_moves_no_variable_that_the_data_leave_open(jac, bounds, assert_stationary):
    rng = np.random.default_rng(0)
    B, y = rng.standard_normal((75, 150)) * (rng.random((75, 150)) < 0.02), rng.standard_normal(75)

    def fun(x):
        return B @ x + 0.3 * np.sin(B @ x) - y

    result = sb.least_squares(fun, np.zeros(150), jac, bounds)
    assert_stationary(result, fun, lambda x: (1 + 0.3 * np.cos(B @ x))[:, None] * B, bounds)
    assert not result.x[~B.any(axis=0)].any() and np.abs(result.x).max() < 1e4


def test_the_gram_matrix_keeps_its_pattern():
    rng = np.random.default_rng(0)
    J = sp.csr_array(rng.standard_normal((30, 12)) * (rng.random((30, 12)) < 0.2) * (np.arange(12) != 5))
    gram, weights, scales = Gram(Csr(J)), rng.random(30), rng.random(12)
    first = gram.product(Csr(J), weights, scales)
    S = J.toarray() * scales
    assert first.as_scipy().toarray() == pytest.approx(S.T * weights @ S)
    assert gram.product(Csr(J), 0 * weights, scales).has_pattern_of(first)
    with pytest.raises(ValueError):
        gram.product(Csr(J[:, ::-1]), weights, scales)
