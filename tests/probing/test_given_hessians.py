"""A Hessian is used where it pays, and with the method that suits it."""

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import sparsebox as sb
from benchmarks._black_boxes import BlackBox, minpack2
from benchmarks._with_hessians import denoising, random_graph, regression, truss


def solve(box, has_hessian=True, method="auto", **options):
    hess, bounds = box.hess if has_hessian else None, so.Bounds(box.lb, box.ub)
    return sb.minimize(box.fun, box.x0, jac=True, hess=hess, bounds=bounds, method=method, options=options)


def projected_gradient(box, x):
    return abs(np.clip(x - box.fun(x)[1], box.lb, box.ub) - x).max()


def test_a_dense_hessian_is_not_asked_for_if_lbfgs_is_quick():
    given, plain = solve(box := regression(400)), solve(box, False)
    assert given.success and given.nhev == 0 and given.nfev <= plain.nfev + 5
    assert projected_gradient(box, given.x) < 1e-3


def test_a_dense_hessian_is_asked_for_if_lbfgs_is_slow():
    result = solve(box := regression(400, 1e4))
    assert result.success and result.method == "asa-bcp" and result.nfev < 600
    assert projected_gradient(box, result.x) < 1e-5


def test_on_a_random_graph_the_hessian_only_scales_the_variables():
    given, plain = solve(box := random_graph(5000)), solve(box, False, "projected-lbfgs")
    assert given.success and given.method == "projected-lbfgs" and given.nhev <= 3
    assert given.nfev < plain.nfev / 3 and given.fun == pytest.approx(plain.fun, rel=1e-9)


def test_a_nearly_quadratic_function_takes_few_hessians():
    result = solve(box := truss((30, 3, 3))[0])
    assert result.success and result.method == "asa-bcp" and result.nhev <= 30
    assert projected_gradient(box, result.x) < 1e-9


@pytest.mark.parametrize("dtype", [np.float32, int])
def test_a_sparse_hessian_of_another_type(dtype):
    H = sp.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(50, 50), format="csr")
    box = BlackBox(lambda x: ((H @ x / 2 - 1) @ x, H @ x - 1), np.zeros(50), hess=lambda x: H.astype(dtype))
    result = solve(box)
    assert result.success and result.nhev and H @ result.x == pytest.approx(1)


def test_an_operator_does_not_keep_the_entries_from_being_found():
    box = minpack2("combustion-5", 20_000)
    result = solve(box._replace(hess=lambda x: aslinearoperator(box.hess(x))))
    assert result.success and result.method == "multilevel"
    assert result.fun == pytest.approx(solve(box).fun, rel=1e-9)


def test_poor_models_give_way_to_lbfgs():
    given, plain = solve(box := denoising(5000)), solve(box, False, "projected-lbfgs")
    assert given.success and given.fun == pytest.approx(plain.fun, rel=1e-9)
    assert given.nhev <= 0.6 * solve(box, method="multilevel").nhev


def test_a_hessian_that_predicts_the_gradient_is_kept():
    chain = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(100, 100))
    H, load = sp.csr_array(sp.kronsum(chain, chain)), 3e-3 * np.sin(np.arange(10_000) / 1400)
    box = BlackBox(lambda x: ((H @ x / 2 - load) @ x, H @ x - load), 0 * load, -0.1, 0.3, lambda x: H)
    assert solve(box, max_iter=3).nhev == 1
    result = solve(box)
    assert result.success and result.fun == pytest.approx(
        sb.solve_qp(H, -load, lb=-0.1, ub=0.3).fun, rel=1e-9
    )


@pytest.mark.parametrize("method", ["auto", "multilevel"])
def test_a_hessian_that_all_but_vanishes_at_the_start(method):
    line = sp.diags_array([1.0, -1], offsets=[0, -1], shape=(51, 50))
    D = sp.vstack([sp.kron(line, sp.eye_array(50)), sp.kron(sp.eye_array(50), line)], format="csr")
    box = BlackBox(
        lambda x: (((D @ x) ** 4).sum() / 4 - 1e-5 * x.sum(), D.T @ (D @ x) ** 3 - 1e-5),
        np.zeros(2500),
        ub=0.5,
        hess=lambda x: D.T @ sp.diags_array(3 * (D @ x) ** 2 + 1e-300) @ D,
    )
    result = solve(box, method=method)
    assert result.success and projected_gradient(box, result.x) < 1e-8


@pytest.mark.filterwarnings("ignore:overflow")  # at a trial point
@pytest.mark.parametrize("in_blocks", [False, True])
@pytest.mark.parametrize("given", ["hess", "hess and modes", "modes", "nothing"])
def test_a_slender_solid_gets_aggregation(given, in_blocks):
    box, modes = truss((50, 4, 4), in_blocks)
    result = solve(box, "hess" in given, **({"near_nullspace": modes} if "modes" in given else {}))
    exact = solve(box, method="pasa", preconditioner="cholesky")
    assert result.success and result.fun == pytest.approx(exact.fun, rel=1e-8)
    assert result.preconditioner == "aggregation" and result.nhev <= 12 and result.nit < 250
