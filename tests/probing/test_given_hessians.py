"""A Hessian is used where it pays, and with the method that suits it."""

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse as sp

import sparsebox as sb


def regression(spread):
    """A Poisson regression with 400 coefficients, whose singular values have about this spread."""
    random = np.random.default_rng(0)
    X = (random.standard_normal((1500, 400)) * np.geomspace(1, 1 / spread, 400)) @ np.linalg.qr(
        random.standard_normal((400, 400))
    )[0]
    counts = random.poisson(np.exp(X @ random.standard_normal(400) / 20))

    def fun(w):
        scores = X @ w
        return (np.exp(scores) - counts * scores).sum(), X.T @ (np.exp(scores) - counts)

    return fun, lambda w: (X.T * np.exp(X @ w)) @ X


def test_a_dense_hessian_is_not_asked_for_if_lbfgs_is_quick():
    fun, hess = regression(3)
    given, plain = (sb.minimize(fun, np.zeros(400), jac=True, hess=h) for h in (hess, None))
    assert given.success and given.nhev == 0 and given.nfev <= plain.nfev + 5
    assert abs(fun(given.x)[1]).max() < 1e-3


def test_a_dense_hessian_is_asked_for_if_lbfgs_is_slow():
    fun, hess = regression(1e4)
    result = sb.minimize(fun, np.zeros(400), jac=True, hess=hess)
    assert result.success and result.method == "asa-bcp" and result.nfev < 600
    assert abs(fun(result.x)[1]).max() < 1e-5


def truss(in_blocks):
    """A beam of bars that stiffen as they stretch. It is held at one end, and sags onto a floor."""
    shape = (50, 4, 4)
    nodes = np.indices(shape).reshape(3, -1).T.astype(float)
    i, j = np.nonzero(np.triu(np.abs(nodes[:, None] - nodes).max(axis=2) == 1))
    axes, bars = nodes[j] - nodes[i], np.arange(len(i))
    ends = sp.csr_array((np.repeat([1.0, -1], len(i)), (np.tile(bars, 2), np.append(j, i))))
    B = sp.hstack([sp.diags_array(axes[:, k]) @ ends[:, 16:] for k in range(3)], format="csr")
    component, node = np.divmod(np.arange(B.shape[1]), len(nodes) - 16)
    order = np.arange(len(node)) if in_blocks else np.lexsort((component, node))
    B, component, place = B[:, order], component[order], nodes[16:][node[order]]
    weight = 1e-5 * (component == 2)
    rotations = [np.cross(axis, place)[np.arange(len(place)), component] for axis in np.eye(3)]

    def fun(u):
        strain = B @ u
        return (np.cosh(30 * strain) - 1).sum() / 900 + weight @ u, B.T @ np.sinh(30 * strain) / 30 + weight

    bounds = so.Bounds(np.where(component == 2, -2, -np.inf), np.inf)
    arguments = {"fun": fun, "x0": 0 * weight, "jac": True, "bounds": bounds}
    modes = np.column_stack([np.eye(3)[component], *rotations])
    return arguments, lambda u: B.T @ sp.diags_array(np.cosh(30 * (B @ u))) @ B, modes


@pytest.mark.filterwarnings("ignore:overflow")  # at a trial point
@pytest.mark.parametrize("in_blocks", [False, True])
@pytest.mark.parametrize("given", ["hess", "hess and modes", "modes", "nothing"])
def test_a_slender_solid_gets_aggregation(given, in_blocks):
    arguments, hess, modes = truss(in_blocks)
    options = {"near_nullspace": modes} if "modes" in given else {}
    result = sb.minimize(**arguments, hess=hess if "hess" in given else None, options=options)
    exact = sb.minimize(**arguments, hess=hess, method="pasa", options={"preconditioner": "cholesky"})
    assert result.success and result.fun == pytest.approx(exact.fun, rel=1e-8)
    assert result.preconditioner == "aggregation" and result.nhev <= 12 and result.nit < 250
