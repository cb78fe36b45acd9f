"""`minimize` with linear constraints, on problems whose solutions are constructed or known."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der, rosen_hess
from scipy.special import logsumexp, softmax, xlogy

import sparsebox as sb

pytestmark = pytest.mark.usefixtures("small_method")


class Planted:
    """A strictly convex f, with a linear term that makes a chosen point meet the KKT conditions."""

    def __init__(self, seed, n=30, m=12, density=0.4):
        random = np.random.default_rng(seed)
        self.x, self.C = random.normal(size=n), random.normal(size=(n, n)) / np.sqrt(n)
        self.A = sp.csr_array(random.normal(size=(m, n)) * (random.random((m, n)) < density))
        self.lb, self.ub, self.z = self.limits(random, self.x, 0.15)
        self.low, self.high, self.y = self.limits(random, self.A @ self.x, 0.3)
        self.low[:2] = self.high[:2] = (self.A @ self.x)[:2]
        self.q = 0
        self.q = -self.jac(self.x) - self.y @ self.A - self.z
        self.given = {
            "x0": random.normal(size=n),
            "bounds": Bounds(self.lb, self.ub),
            "constraints": LinearConstraint(self.A, self.low, self.high),
        }

    @staticmethod
    def limits(random, values, share):
        side = random.choice([-1, 0, 1], len(values), p=[share, 1 - 2 * share, share])
        room = np.where(random.random((2, len(values))) < 0.5, np.inf, random.uniform(0.2, 2, len(values)))
        lower = np.where(side < 0, values, values - room[0])
        return lower, np.where(side > 0, values, values + room[1]), side * random.uniform(0.2, 2, len(values))

    def fun(self, x):
        assert (self.lb <= x).all() and (x <= self.ub).all()
        return logsumexp(self.C @ x) + np.cosh(x / 2).sum() + self.q @ x

    def jac(self, x):
        return softmax(self.C @ x) @ self.C + np.sinh(x / 2) / 2 + self.q

    def hess(self, x):
        p = softmax(self.C @ x)
        return self.C.T @ (np.diag(p) - np.outer(p, p)) @ self.C + np.diag(np.cosh(x / 2) / 4)

    def derivatives(self, supplied):
        given = {"jac": self.jac, "hess": self.hess, "hessp": lambda x, v: self.hess(x) @ v}
        return {name: given[name] for name in supplied.split()}


@pytest.mark.parametrize("supplied", ["", "jac", "jac hess", "jac hessp"])
@pytest.mark.parametrize("seed", range(5))
def test_a_planted_solution_is_found_without_leaving_the_box(seed, supplied, small_method):
    p = Planted(seed)
    result = sb.minimize(p.fun, **p.given, **p.derivatives(supplied))
    assert result.success and result.method == ("barrier" if "hess" in supplied else small_method)
    np.testing.assert_allclose(result.x, p.x, atol=2e-5)
    np.testing.assert_allclose(result.y, p.y, atol=1e-3)
    np.testing.assert_allclose(result.z_box, p.z, atol=1e-3)
    assert result.fun == p.fun(result.x) and result.constr_violation < 1e-9


@pytest.mark.parametrize(
    ("unit", "f_unit", "origin"), [(1e-6, 1, 0), (1e6, 1e-8, 0), (1, 1e9, 0), (1, 1, 1e5)]
)
def test_units_and_origin_do_not_change_the_answer(unit, f_unit, origin):
    p = Planted(7)
    shift = p.A @ np.full(30, origin)
    result = sb.minimize(
        lambda u: f_unit * p.fun(np.clip((u - origin) / unit, p.lb, p.ub)),
        origin + unit * p.given["x0"],
        jac=lambda u: f_unit / unit * p.jac((u - origin) / unit),
        bounds=Bounds(origin + unit * p.lb, origin + unit * p.ub),
        constraints=LinearConstraint(p.A, shift + unit * p.low, shift + unit * p.high),
    )
    assert result.success
    np.testing.assert_allclose((result.x - origin) / unit, p.x, atol=2e-5)


def test_scipy_passes_the_constraints_on():
    p = Planted(8)
    rows = [LinearConstraint(p.A[part], p.low[part], p.high[part]) for part in (slice(5), slice(5, 12))]
    given = p.given | {"constraints": rows}
    result = scipy.optimize.minimize(p.fun, **given, jac=p.jac, method=sb.scipy_method)
    assert result.status == 0
    np.testing.assert_allclose(result.y, p.y, atol=1e-3)


@pytest.mark.parametrize("with_hessian", [False, True])
def test_entropy_with_an_infinite_slope_on_the_bound(with_hessian):
    n, random = 5000, np.random.default_rng(0)
    A = np.vstack([np.ones(n), random.random((4, n))])
    answer = np.exp(random.normal(size=5) @ A) / n
    result = sb.minimize(
        lambda x: xlogy(x, x).sum(),
        np.zeros(n),
        jac=lambda x: np.log(x) + 1,
        hess=(lambda x: sp.diags_array(1 / x)) if with_hessian else None,
        bounds=(0, None),
        constraints=LinearConstraint(A, A @ answer, A @ answer),
    )
    assert result.success and result.nit < 60
    np.testing.assert_allclose(result.x, answer, rtol=1e-5)


def test_many_sparse_constraints():
    n = 3000
    data = np.linspace(0, 3, n) + np.random.default_rng(0).normal(size=n)
    rising = LinearConstraint(sp.eye(n - 1, n, k=1) - sp.eye(n - 1, n), lb=0)
    result = sb.minimize(
        lambda x: ((x - data) @ (x - data) / 2, x - data), data, jac=True, constraints=rising
    )
    assert result.success
    np.testing.assert_allclose(result.x, scipy.optimize.isotonic_regression(data).x, atol=1e-5)


@pytest.mark.parametrize("hess", [None, rosen_hess])
def test_a_nonconvex_function_gets_the_local_minimizer_of_slsqp(hess):
    given = {"jac": rosen_der, "constraints": LinearConstraint(np.ones(6), ub=4), "bounds": [(0, 2)] * 6}
    result = sb.minimize(rosen, np.full(6, 0.5), hess=hess, **given)
    peer = scipy.optimize.minimize(rosen, np.full(6, 0.5), method="SLSQP", tol=1e-14, **given)
    assert result.success
    np.testing.assert_allclose(result.x, peer.x, atol=1e-5)


def test_a_maximizer_on_the_constraints_is_left():
    rows = LinearConstraint([1, 1], 1, 1)
    result = sb.minimize(np.prod, [0.5, 0.5], jac=lambda x: x[::-1], bounds=(0, 1), constraints=rows)
    assert result.success and result.fun == pytest.approx(0, abs=1e-9)


def squares(x):
    return (x - 3) @ (x - 3), 2 * (x - 3)


@pytest.mark.parametrize(
    ("rows", "bounds", "answer"),
    [
        (LinearConstraint([[1, 1], [2, 2], [1, 1]], [1, 2, 1], [1, 2, 1]), None, [0.5, 0.5]),
        (LinearConstraint([[1, 1], [1, -1]], [1, 0], [1, 0]), None, [0.5, 0.5]),
        (LinearConstraint([[1, 1], [-1, -1]], ub=[1, -1]), None, [0.5, 0.5]),
        (LinearConstraint([1, 1], ub=0), (0, None), [0, 0]),
        (LinearConstraint([1, 1]), None, [3, 3]),
        (LinearConstraint([0, 0], -1, 1), (0, 2), [2, 2]),
        (LinearConstraint([1, 1], ub=4), [(3, 3), (None, None)], [3, 1]),
        (LinearConstraint([1, 1], ub=4), (1, 1), [1, 1]),
    ],
    ids=["dependent", "square", "no interior", "one point", "free", "empty", "one fixed", "all fixed"],
)
def test_degenerate_constraints(rows, bounds, answer):
    result = sb.minimize(squares, [5.0, -1.0], jac=True, bounds=bounds, constraints=rows)
    assert result.success
    np.testing.assert_allclose(result.x, answer, atol=1e-7)


def test_conflicting_constraints_get_a_certificate():
    A = np.array([[1.0, 1], [1, 2]])
    rows = LinearConstraint(A, [3, -np.inf], [np.inf, 2])
    result = sb.minimize(squares, [0, 0], jac=True, bounds=(0, None), constraints=rows)
    y = result.certificate
    assert result.status == sb.Status.INFEASIBLE and result.nfev == 0
    assert y[0] < 0 < y[1] and (y @ A >= -1e-9).all() and y @ [3, 2] < 0
    crossed = sb.minimize(squares, [0, 0], jac=True, constraints=LinearConstraint([1, 1], 2, 1))
    assert crossed.status == sb.Status.INFEASIBLE and "cross" in crossed.message


def test_an_objective_without_a_bound_is_no_success():
    rows = LinearConstraint([1, -1], 0, 0)
    result = sb.minimize(
        lambda x: (-x.sum(), -np.ones(2)), [1, 1], jac=True, bounds=(0, None), constraints=rows
    )
    assert result.status == sb.Status.UNBOUNDED


def test_limits_and_the_callback():
    p, seen = Planted(0), []
    given = p.given | {"jac": p.jac}
    result = sb.minimize(p.fun, **given, callback=seen.append, options={"maxiter": 3})
    assert (result.status, result.nit, len(seen), seen[0].shape) == (sb.Status.LIMIT, 3, 3, (30,))
    assert sb.minimize(p.fun, **given, options={"maxfun": 4}).status == sb.Status.LIMIT
    assert sb.minimize(p.fun, **given, options={"time_limit": 0}).status == sb.Status.LIMIT
    assert sb.minimize(p.fun, **given, callback=lambda x: next(iter(()))).status == sb.Status.STOPPED
    loose = sb.minimize(p.fun, **given, tol=1e-3)
    assert loose.success and loose.optimality <= 1e-3 and loose.nit < sb.minimize(p.fun, **given).nit


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"constraints": NonlinearConstraint(np.prod, 0, 1)}, ValueError, "only linear constraints"),
        ({"constraints": [{"type": "eq", "fun": np.prod}]}, ValueError, r"constraints\[0\] is not linear"),
        ({"constraints": LinearConstraint([1, 1, 1], 0, 1)}, ValueError, r"constraints.A must have shape"),
        ({"method": "asa"}, ValueError, "with constraints, method must be"),
        ({"options": {"inner": "asa"}}, TypeError, "unknown option 'inner'"),
    ],
)
def test_bad_input(given, error, message):
    with pytest.raises(error, match=message):
        sb.minimize(squares, [0, 0], jac=True, **{"constraints": LinearConstraint([1, 1], 0, 1)} | given)
