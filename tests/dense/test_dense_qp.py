import dataclasses
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import sparsebox as sb
from benchmarks._planted import draw

N = 200  # too many variables for the dual active-set method


def kernel(n, features, seed=0):
    points = np.random.default_rng(seed).standard_normal((n, features))
    return points, np.exp(-((points[:, None] - points) ** 2).sum(axis=2) / features)


def svm(n=N, features=5, C=1.0, linear=False):
    points, K = kernel(n, features)
    y = np.sign(points[:, 0] + np.random.default_rng(1).standard_normal(n))
    P = (points @ points.T if linear else K) * np.outer(y, y)
    return {"P": P, "q": -np.ones(n), "A": y[None], "b": np.zeros(1), "lb": 0, "ub": C}


def portfolio(n=N):
    random = np.random.default_rng(0)
    sectors = 1.0 * (np.arange(n) % 5 == np.arange(5)[:, None])
    P, q = np.cov(random.standard_normal((n, 2 * n))), -random.random(n)
    return {
        "P": P,
        "q": q,
        "G": sectors,
        "h": np.full(5, 0.21),
        "A": np.ones((1, n)),
        "b": [1],
        "lb": 0,
        "ub": 0.1,
    }


def box(n=N):
    return {"P": kernel(n, 3)[1], "q": np.random.default_rng(0).standard_normal(n), "lb": -1, "ub": 1}


def assert_optimal(qp, result, tol=1e-6):
    assert result.success and result.method == "dense"
    x, none = result.x, np.zeros((0, len(result.x)))
    A, G = qp.get("A", none), qp.get("G", none)
    slack = qp.get("h", 0) - G @ x
    gradient = qp["P"] @ x + qp["q"] + result.y @ A + result.z @ G
    np.testing.assert_allclose(np.clip(x - gradient, qp["lb"], qp["ub"]), x, rtol=0, atol=tol)
    np.testing.assert_allclose(gradient, -result.z_box, atol=tol)
    np.testing.assert_allclose(A @ x, qp.get("b", 0), atol=tol)
    np.testing.assert_allclose(np.minimum(slack, result.z), 0, atol=tol)
    assert result.fun == pytest.approx(x @ (0.5 * qp["P"] @ x + qp["q"]))


FAMILIES = {
    "svm": svm,
    "svm with a working set": lambda: svm(600, 2, 10.0),
    "svm of low rank": lambda: svm(linear=True),
    "svm with a hard margin": lambda: svm(features=10, C=np.inf),
    "portfolio": portfolio,
    "box": box,
}


@pytest.mark.parametrize("family", FAMILIES)
def test_the_kkt_conditions_hold(family):
    qp = FAMILIES[family]()
    qp["P"].flags.writeable = False
    assert_optimal(qp, sb.solve_qp(**qp))


@pytest.mark.parametrize(
    "form", [np.asfortranarray, sp.csc_matrix, np.ndarray.tolist, lambda P: P + 1e-12 * np.triu(P, 1)]
)
def test_every_form_of_p_is_solved_alike(form):
    qp = portfolio()
    assert_optimal(qp, sb.solve_qp(**qp | {"P": form(qp["P"])}))


def test_bounds_may_come_as_rows():
    qp = svm() | {"G": np.vstack([-np.eye(N), np.eye(N)]), "h": np.repeat([0.0, 1.0], N)}
    qp |= {"lb": -np.inf, "ub": np.inf}
    assert_optimal(qp, sb.solve_qp(**qp))


def test_p_is_not_copied():
    qp = portfolio(1000)
    tracemalloc.start()
    assert sb.solve_qp(**qp).success
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * qp["P"].nbytes


@pytest.mark.parametrize(("entry", "message"), [(np.nan, "nan"), (np.inf, "inf"), (5.0, "symmetric")])
@pytest.mark.parametrize("place", [(3, 140), (140, 3)])
def test_a_bad_entry_is_named(entry, message, place):
    qp = box()
    qp["P"][place] = entry
    with pytest.raises(ValueError, match=message):
        sb.solve_qp(**qp)


def test_planted_problems_get_their_verdicts():
    verdicts = set()
    for seed in range(200):
        _, plan, coordinates = draw(seed)
        if plan.R.any():
            result = sb.solve(coordinates.apply(plan), method="dense")
            assert coordinates.is_right(plan, result.status, result.x), seed
            verdicts.add((result.method, result.status))
    assert {("dense", status) for status in (0, 2, 3)} <= verdicts


@pytest.mark.parametrize("n", [N, 900])
@pytest.mark.parametrize("fault", ["pair", "direction", "faint"])
def test_an_indefinite_p_is_refused_with_constraints(n, fault):
    qp = portfolio(n)
    if fault == "pair":
        qp["P"][0, 1] = qp["P"][1, 0] = 2.0
    elif fault == "direction":
        qp["P"] -= 20 / n
    else:
        qp["P"] = kernel(n, 2)[1] - 0.01 * np.eye(n)
    assert sb.solve_qp(**qp).status == sb.Status.NOT_CONVEX


def test_an_indefinite_box_gets_a_local_minimizer():
    P = kernel(N, 3)[1] - 0.1 * np.eye(N)
    result = sb.solve_qp(P, np.zeros(N), lb=-1, ub=1)  # the start is a saddle point
    free = abs(result.x) < 1
    assert result.success and result.fun < 0
    assert np.linalg.eigvalsh(P[free][:, free]).min(initial=0) > -1e-9


def test_a_problem_object_owns_its_p_and_can_maximize():
    qp = svm()
    least, P = sb.solve_qp(**qp), -qp["P"]
    problem = sb.QuadraticProblem(P, -qp["q"], A=qp["A"], row_lb=0, row_ub=0, lb=0, ub=1, maximize=True)
    P[:] = 0
    for copy in (problem, pickle.loads(pickle.dumps(problem)), dataclasses.replace(problem, name="copy")):
        result = sb.solve(copy)
        assert result.method == "dense" and result.fun == pytest.approx(-least.fun)
        assert result.y == pytest.approx(-least.y, rel=1e-5)
        assert copy.fun(result.x) == pytest.approx(result.fun)
    np.testing.assert_array_equal(problem.P.toarray(), -qp["P"])


def test_a_solver_follows_its_updates():
    qp = portfolio()
    solver = sb.Solver(**qp, method="dense")
    cold = solver.solve()
    assert solver.solve().nit < cold.nit
    for change in ({"q": qp["q"][::-1]}, {"ub": 0.02}, {"P": 3 * qp["P"]}, {"h": np.full(5, 0.3)}):
        qp |= change
        solver.update(**change)
        assert_optimal(qp, solver.solve())
    assert_optimal(qp, pickle.loads(pickle.dumps(solver)).solve())


def test_limits_and_callbacks():
    def stop(x):
        raise StopIteration

    qp = svm(400, C=100.0)
    assert sb.solve_qp(**qp, max_iter=1).status == sb.Status.LIMIT
    assert sb.solve_qp(**qp, time_limit=1e-9).status == sb.Status.LIMIT
    assert sb.solve_qp(**qp, callback=stop).status == sb.Status.STOPPED
    seen = []
    result = sb.solve_qp(**qp, callback=lambda x: seen.append(x))
    assert len(seen) == result.nit
    np.testing.assert_allclose(seen[-1], result.x)


@pytest.mark.parametrize("method", ["dense", "dual-active-set"])
@pytest.mark.parametrize("seed", range(5))
def test_a_certificate_puts_no_weight_on_an_infinite_side_of_a_row(seed, method):
    n, random = 120, np.random.default_rng(seed)
    rows = random.integers(-3, 4, (4, n))
    G, h = np.vstack([rows, -rows.sum(axis=0), np.eye(n)]), np.r_[np.zeros(4), -0.5, np.full(n, 7)]
    result = sb.solve_qp(np.eye(n) + 0.3, random.random(n), G, h, method=method)
    assert (result.status, result.method) == (sb.Status.INFEASIBLE, method)
    weights = result.certificate
    assert weights.min() >= 0 and weights @ h < 0 and abs(weights @ G).max() < 1e-9
