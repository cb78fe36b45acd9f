"""Smooth solves end promptly at the answer, whatever the origin and units, and with noise or plateaus."""

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import Bounds
from scipy.special import expit, logsumexp

import sparsebox as sb
from sparsebox._callables.domain import Domain
from sparsebox._callables.noise import Noise

seeds = pytest.mark.parametrize("seed", range(4))
with_and_without_gradient = pytest.mark.parametrize("exact", [True, False])


def minimize(fun, x0, exact=True, **more):
    """`fun` returns the value and the gradient."""
    return sb.minimize(fun, x0, jac=True, **more) if exact else sb.minimize(lambda x: fun(x)[0], x0, **more)


class Planted:
    """A strictly convex function, not a quadratic, whose minimizer over x ≥ lb is `answer`."""

    def __init__(self, random, n=6):
        self.A = np.linalg.qr(random.normal(size=(n, n)))[0] * np.geomspace(1, 0.2, n)
        self.answer, active = random.normal(size=n), np.arange(n) % 3 == 0
        self.lb, self.multipliers = np.where(active, self.answer, -np.inf), active * random.random(n)
        self.x0 = np.maximum(self.answer + 2 * random.normal(size=n), self.lb)

    def __call__(self, x):
        u = (x - self.answer) @ self.A
        height = np.hypot(1, u)
        value = height.sum() + u @ u / 20 + self.multipliers @ (x - self.answer)
        return value, self.A @ (u / height + u / 10) + self.multipliers


@seeds
@with_and_without_gradient
@pytest.mark.parametrize(
    ("shift", "scale", "spread", "weight", "constant"),
    [
        (0, 1, 0, 1, 0),
        (1e4, 1, 0, 1, 0),
        (1e8, 1, 0, 1, 0),
        (0, 1e-7, 0, 1e9, 0),
        (0, 1e7, 0, 1e-9, 0),
        (0, 1, 3, 1, 0),
        (0, 1, 7, 1, 0),
        (0, 1, 0, 1, 1e9),
        (1e6, 1e3, 0, 1e-3, -1e6),
    ],
)
def test_the_answer_survives_a_change_of_variables(shift, scale, spread, weight, constant, exact, seed):
    random = np.random.default_rng(seed)
    problem, order = Planted(random), random.permutation(6)
    origin, units = shift * random.uniform(0.5, 1, 6), scale * 10 ** random.uniform(-spread, spread, 6)
    hide, reveal = (
        (lambda x: ((x + origin) * units)[order]),
        (lambda y: y[np.argsort(order)] / units - origin),
    )

    def fun(y):
        f, g = problem(reveal(y))
        return weight * (f + constant), weight * (g / units)[order]

    result = minimize(fun, hide(problem.x0), exact, bounds=Bounds(hide(problem.lb), np.inf))
    assert result.success
    hidden_by_rounding = 0 if exact else 50 * np.sqrt(np.finfo(float).eps * abs(constant))
    np.testing.assert_allclose(reveal(result.x), problem.answer, rtol=0, atol=1e-5 + hidden_by_rounding)


@seeds
@with_and_without_gradient
@pytest.mark.parametrize("loss", ["logistic", "squares"])
def test_single_precision(loss, exact, seed):
    random = np.random.default_rng(seed)
    X = random.normal(size=(200, 5)).astype(np.float32)
    y = (random.random(200) < expit(X[:, 0] - X[:, 1])).astype(np.float32)

    def fun(w, dtype=np.float32):
        z = X @ w.astype(dtype)
        terms, slopes = (
            (np.logaddexp(0, z) - y * z, expit(z) - y) if loss == "logistic" else ((z - y) ** 2 / 2, z - y)
        )
        return float(terms.mean()), slopes @ X / 200

    answer = optimize.root(lambda w: fun(w, float)[1], np.zeros(5)).x
    result = minimize(fun, np.zeros(5), exact)
    assert result.success and result.nfev < (45 if exact else 300)
    np.testing.assert_allclose(result.x, answer, atol=1e-5 if exact else 3e-3)


@seeds
@with_and_without_gradient
@pytest.mark.parametrize("level", [1e-10, 1e-7])
def test_noise(level, exact, seed):
    random = np.random.default_rng(seed)
    problem = Planted(random)

    def fun(x):
        return tuple(part + level * random.normal(size=np.shape(part)) for part in problem(x))

    result = minimize(fun, problem.x0, exact, bounds=Bounds(problem.lb, np.inf))
    assert result.success and result.nfev < (90 if exact else 500)
    assert problem(result.x)[0] - problem(problem.answer)[0] < 100 * level


def test_a_tolerance_below_the_noise_fails_promptly_and_says_why():
    random = np.random.default_rng(0)
    result = minimize(lambda x: (x @ x + 1, 2 * x + 1e-6 * random.normal(size=9)), np.ones(9), tol=1e-12)
    assert result.status == sb.Status.NUMERICAL and "tol is out of reach" in result.message
    assert result.nfev < 150 and abs(result.x).max() < 1e-5


@pytest.mark.parametrize("level", [0, 1e-9, 1e-4])
def test_the_noise_estimate(level):
    random, x = np.random.default_rng(0), np.array([0.5, 2.0])
    noise = Noise(np.zeros(2), Domain(np.zeros(2), np.full(2, 2.0)))

    def sample(y):
        assert ((y >= 0) & (y <= 2)).all()
        return np.r_[np.exp(y).sum(), np.exp(y)] + level * np.array([1, 10, 100]) * random.normal(size=3)

    f = sample(x)[0]
    assert noise.measure(sample, x, f) and not noise.measure(sample, x + 1e-9, f)
    for estimate, factor in zip([noise.value(x, f), *noise.gradient], [1, 10, 100], strict=True):
        assert level * factor / 10 <= estimate <= 10 * level * factor + 1e-14


@seeds
@with_and_without_gradient
@pytest.mark.parametrize("floor", [0, 1])
def test_a_plateau(floor, exact, seed):
    """Separable classes: the loss tends to its infimum as the weights grow."""
    X = np.random.default_rng(seed).normal(size=(30, 3))
    X *= np.sign(X.sum(axis=1, keepdims=True))
    result = minimize(
        lambda w: (np.logaddexp(0, -X @ w).sum() + floor, -expit(-X @ w) @ X), np.zeros(3), exact
    )
    assert result.success and result.fun < floor + 1e-8 and result.nit < 150


@seeds
@with_and_without_gradient
def test_a_flat_valley(exact, seed):
    """The nearest matrix of rank one, as u vᵀ. Only the product of the lengths of u and v matters."""
    random = np.random.default_rng(seed)
    M = np.outer(random.normal(size=4), random.normal(size=3)) + 0.1 * random.normal(size=(4, 3))

    def fun(x):
        R = np.outer(x[:4], x[4:]) - M
        return (R * R).sum() / 2, np.r_[R @ x[4:], x[:4] @ R]

    result, (U, values, Vt) = minimize(fun, random.normal(size=7), exact), np.linalg.svd(M)
    assert result.success and result.nit < 80
    np.testing.assert_allclose(
        np.outer(result.x[:4], result.x[4:]), values[0] * np.outer(U[:, 0], Vt[0]), atol=1e-5
    )


@with_and_without_gradient
@pytest.mark.parametrize("tol", [None, 1e-6])
@pytest.mark.parametrize(
    ("top", "x0", "lb"),
    [(0, [1.5, 2], None), (0, [1.5, 2], 0), (0, [3], 0), (1, [0], None), (-0.6, [2], None)],
)
def test_a_step_onto_a_maximizer_is_no_success(top, x0, lb, tol, exact):
    """A ring of minimizers around a hill that a first step can land on."""

    def fun(x):
        excess = (x - top) @ (x - top) - 0.09
        return excess**2 + 50, 4 * excess * (x - top)

    result = minimize(fun, x0, exact, bounds=(lb, None), tol=tol)
    assert result.success
    assert np.linalg.norm(result.x - top) == pytest.approx(0.3, abs=1e-4)


def test_a_variable_that_lands_on_a_maximizer_leaves_it():
    result = minimize(
        lambda x: (((x * x - 0.1) ** 2).sum() + 5, 4 * x * (x * x - 0.1)), [3, 0.5, 1], bounds=(0, 9)
    )
    assert result.success
    np.testing.assert_allclose(result.x**2, 0.1, atol=1e-6)


@seeds
def test_an_underdetermined_fit_from_zero_has_the_least_norm(seed):
    random = np.random.default_rng(seed)
    A, b = random.normal(size=(10, 30)) * random.uniform(1, 3, 30), random.normal(size=10)
    result = minimize(lambda x: (np.sum((A @ x - b) ** 2) / 2, (A @ x - b) @ A), np.zeros(30))
    assert result.success
    np.testing.assert_allclose(result.x, np.linalg.pinv(A) @ b, atol=1e-6)


@seeds
def test_softmax_weights_sum_to_zero_over_the_classes(seed):
    random = np.random.default_rng(seed)
    X, Y = random.normal(size=(150, 4)) * random.uniform(1, 3, 4), np.eye(3)[random.integers(0, 3, 150)]

    def fun(w):
        logs = X @ w.reshape(4, 3)
        logs -= logsumexp(logs, axis=1, keepdims=True)
        return -(Y * logs).sum(), (X.T @ (np.exp(logs) - Y)).ravel()

    result = minimize(fun, np.zeros(12))
    assert result.success and abs(result.x.reshape(4, 3).sum(axis=1)).max() < 1e-6 < abs(result.x).max()


def test_differences_give_no_slope_for_a_fixed_variable():
    result = sb.minimize(lambda x: (x[0] - 1) ** 2 + 5 * x[1], [0, 2], bounds=[(None, None), (2, 2)])
    assert result.success and result.optimality < 1e-6
    assert np.isnan([result.jac, result.z_box]).tolist() == [[False, True]] * 2


@pytest.mark.parametrize("method", ["projected-lbfgs", "pasa"])
@pytest.mark.parametrize("seed", range(20))
def test_the_factor_of_a_singular_hessian_keeps_out_of_the_null_space(seed, method):
    random = np.random.default_rng(seed)
    B, answer = random.normal(size=(2, 7)), random.uniform(-1, 1, 7)
    P, ub = B.T @ B, np.r_[answer[:3], np.full(4, np.inf)]
    result = sb.solve_qp(P, -P @ answer, ub=ub, method=method, preconditioner="cholesky")
    assert result.success and abs(result.x).max() < 100
    np.testing.assert_allclose(B @ result.x, B @ answer, atol=1e-6)
