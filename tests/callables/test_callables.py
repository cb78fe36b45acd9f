"""The caller's functions at their worst, and what a solve returns when it is cut short."""

import functools
import gc
import itertools
import time
import weakref

import numpy as np
import pytest
from scipy.optimize import Bounds, rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import LinearOperator

import sparsebox as sb
from tests.box_cases import BOX_B, MATRIX_FREE, METHODS, P_B, Q_B, assert_solves_b, kkt_residual, laplacian

N = 6
H, LOAD = laplacian(N).toarray(), np.array([1, -2, 0.5, 0.3, -1, 0.2])
LB, UB = np.array([-0.2, -np.inf, -1, -1, -1, 0.1]), np.array([1, 0.5, 1, np.inf, 1, 0.1])


def fun(x):
    return x @ H @ x / 2 + LOAD @ x + (x**4).sum()


def jac(x):
    return H @ x + LOAD + 4 * x**3


def hess(x):
    return H + np.diag(12 * x**2)


def operator(product):
    return LinearOperator((N, N), product, dtype=float)


def smooth(method, *, fun=fun, jac=jac, preconditioner=None, **more):
    if method == "multilevel":
        more.setdefault("hess", hess)
    options = {"method": method, "preconditioner": preconditioner, "max_iter": 100}
    return sb.minimize(fun, np.full(N, 0.4), jac=jac, bounds=Bounds(LB, UB), options=options, **more)


def quadratic(method, P=H, **more):
    return sb.solve_qp(P, LOAD, lb=LB, ub=UB, method=method, max_iter=100, **more)


# For each place where the caller's code runs: a function that behaves, and a solve that uses one.
ROLES = {
    "fun": (fun, lambda method, f: smooth(method, fun=f)),
    "fun alone": (fun, lambda method, f: smooth(method, fun=f, jac=None)),
    "fun and jac": (lambda x: (fun(x), jac(x)), lambda method, f: smooth(method, fun=f, jac=True)),
    "jac": (jac, lambda method, f: smooth(method, jac=f)),
    "hess": (hess, lambda method, f: smooth(method, hess=f)),
    "hessp": (lambda x, v: hess(x) @ v, lambda method, f: smooth(method, hessp=f)),
    "hess operator": (
        lambda x, v: hess(x) @ v,
        lambda method, f: smooth(method, hess=lambda x: operator(lambda v: f(x.copy(), v))),
    ),
    "callback": (lambda x: None, lambda method, f: smooth(method, callback=f)),
    "preconditioner": (lambda r: r / 2, lambda method, f: smooth(method, preconditioner=f)),
    "QP callback": (lambda x: None, lambda method, f: quadratic(method, callback=f)),
    "QP preconditioner": (lambda r: r / 2, lambda method, f: quadratic(method, preconditioner=f)),
    "QP operator": (lambda v: H @ v, lambda method, f: quadratic(method, operator(f))),
}
TAKE_PRODUCTS = ["asa-bcp", "projected-interior"]
USERS = {"hessp": TAKE_PRODUCTS, "hess operator": TAKE_PRODUCTS, "QP operator": MATRIX_FREE}
USERS["QP preconditioner"] = [method for method in METHODS if method != "projected-interior"]
CASES = [(role, method) for role in ROLES for method in USERS.get(role, METHODS)]
every_role = pytest.mark.parametrize(("role", "method"), CASES)
every_role_with_a_value = pytest.mark.parametrize(
    ("role", "method"), [case for case in CASES if "callback" not in case[0]]
)


class Unruly:
    """Behaves as `role` should, except that `mischief` replaces its results from call `first` to `last`."""

    def __init__(self, role, mischief=None, first=0, last=np.inf):
        self.function, self.run = ROLES[role]
        self.mischief, self.first, self.last, self.calls = mischief, first, last, 0

    def __call__(self, *vectors):
        result = self.function(*vectors)
        self.calls += 1
        return self.mischief(result) if self.mischief and self.first < self.calls <= self.last + 1 else result

    def solve(self, method):
        return self.run(method, self)


@functools.cache
def some_calls(role, method):
    """Early, middle and late ones."""
    counter = Unruly(role)
    assert counter.solve(method).success
    assert counter.calls
    return sorted({0, min(1, counter.calls - 1), counter.calls // 2, counter.calls - 1})


def assert_is_the_answer(result, role, tolerance=1e-6):
    g = H @ result.x + LOAD if role.startswith("QP") else jac(result.x)
    assert result.success
    assert kkt_residual(result.x, g, LB, UB) < tolerance


def each_part(result, change):
    return tuple(map(change, result)) if isinstance(result, tuple) else change(result)


@pytest.fixture
def quick_collections():
    gc.freeze()
    yield
    gc.unfreeze()


@every_role
@pytest.mark.usefixtures("quick_collections")
def test_an_exception_arrives_unchanged_and_nothing_is_kept(role, method):
    kinds = [ValueError, KeyboardInterrupt, TypeError, SystemExit, MemoryError]
    if "callback" not in role:
        kinds.insert(1, StopIteration)
    references = []
    for call, kind in zip(some_calls(role, method), itertools.cycle(kinds)):
        errors = [kind("the caller's")]

        def fail(_, errors=errors):
            raise errors[0]

        unruly = Unruly(role, fail, call)
        with pytest.raises(kind) as caught:
            unruly.solve(method)
        assert caught.value is errors.pop()
        assert unruly.calls == call + 1
        references.append(weakref.ref(unruly))
    del unruly, caught
    gc.collect()
    assert not any(reference() for reference in references)


@every_role_with_a_value
def test_numbers_that_mean_nothing_give_no_false_success(role, method):
    """They come once, or from some call on."""
    mischiefs = [(np.nan, 0), (np.inf, np.inf), (np.nan, np.inf), (-np.inf, 0), (np.inf, 0)]
    for (value, duration), call in zip(mischiefs, itertools.cycle(some_calls(role, method)[::-1])):
        spoil = functools.partial(each_part, change=functools.partial(np.full_like, fill_value=value))
        unruly = Unruly(role, spoil, call, call + duration)
        try:
            result = unruly.solve(method)
        except ValueError as error:
            assert "preconditioner" in role or role == "QP operator"
            assert "preconditioner" in str(error) or "P" in str(error)
            continue
        assert ((result.x >= LB) & (result.x <= UB)).all()
        if result.success:
            # A solve that loses its gradient near the end is judged by f, which is what success promises.
            assert result.fun == pytest.approx(Unruly(role).solve(method).fun, rel=1e-9)
            assert_is_the_answer(result, role, 1e-6 if role.startswith("QP") else 1e-4)


@every_role_with_a_value
def test_the_wrong_kind_of_result_is_an_error(role, method):
    wrongs = [np.ones(N + 1), np.ones(N) * 1j, np.ones((N, 2)), None, "text"]
    for wrong, call in zip(wrongs, itertools.cycle(some_calls(role, method))):
        with pytest.raises((ValueError, TypeError)):
            Unruly(role, lambda _, wrong=wrong: wrong, call).solve(method)


@every_role
def test_buffers_may_be_reused_and_arguments_overwritten(role, method):
    function, solve = ROLES[role]
    buffers = {}

    def in_buffer(part):
        buffer = buffers.setdefault(np.shape(part), np.empty(np.shape(part)))
        buffer[...] = part
        return buffer

    def careless(*vectors):
        result = function(*vectors)
        for vector in vectors:
            vector[:] = np.nan
        return None if result is None else each_part(result, in_buffer)

    result, expected = solve(method, careless), solve(method, function)
    for buffer in buffers.values():
        buffer[...] = np.nan
    assert_is_the_answer(result, role)
    for field in ("x", "fun", "jac", "z_box", "nit"):
        np.testing.assert_array_equal(result.get(field), expected.get(field))


@every_role
def test_a_function_may_call_sparsebox(role, method):
    def solve_another(result):
        assert_solves_b(sb.solve_qp(P_B, Q_B, method=method, **BOX_B))
        assert_is_the_answer(Unruly(role).solve(method), role)
        return result

    result = Unruly(role, solve_another, 0, 2).solve(method)
    np.testing.assert_array_equal(result.x, Unruly(role).solve(method).x)


def test_a_solver_refuses_its_own_callback_and_recovers():
    calls = []
    solver = sb.Solver(P=P_B, q=Q_B, callback=lambda x: calls.pop()() if calls else None, **BOX_B)
    calls.append(solver.solve)
    with pytest.raises(RuntimeError, match="solving already"):
        solver.solve()
    assert_solves_b(solver.solve())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("kind", "limit"),
    [
        *itertools.product(["quadratic", "smooth"], ["max_iter", "time_limit", "callback"]),
        ("smooth", "max_evaluations"),
    ],
)
def test_a_solve_that_is_cut_short_describes_its_best_point(method, kind, limit):
    if kind == "quadratic":
        P, q = laplacian(30).toarray() * np.outer(*[np.geomspace(1, 9, 30)] * 2), np.cos(np.arange(30.0))
        lb, ub = np.full(30, -0.05), np.full(30, 0.5)
        value, gradient = (lambda x: x @ (P @ x / 2 + q)), (lambda x: P @ x + q)
    else:
        lb, ub, value, gradient = np.full(5, -2.0), np.array([2, 0.6, 2, 2, 2]), rosen, rosen_der
    x0 = np.clip(np.cos(2 + 3 * np.arange(len(lb))), lb, ub)

    for k in [1, 3, 20] if limit == "time_limit" else [*range(1, 10), *range(10, 60, 4)]:
        values = [value(x0)]

        def callback(x, values=values, k=k):
            values.append(value(x))
            if len(values) > k and limit == "callback":
                raise StopIteration
            if len(values) > k and limit == "time_limit":
                time.sleep(0.02)

        options = {"method": method, limit: 0.02 if limit == "time_limit" else k, "callback": callback}
        if kind == "quadratic":
            result = sb.solve_qp(P, q, lb=lb, ub=ub, x0=x0, **options)
        else:
            result = sb.minimize(
                rosen, x0, jac=rosen_der, hess=rosen_hess, bounds=Bounds(lb, ub), options=options
            )
            np.testing.assert_array_equal(result.jac, gradient(result.x))
        if result.success:
            break
        x, g = result.x, gradient(result.x)
        assert result.status == (sb.Status.STOPPED if limit == "callback" else sb.Status.LIMIT)
        assert result.fun == pytest.approx(value(x), rel=1e-12)
        assert result.fun <= min(values) + 1e-12 * abs(min(values))
        assert result.optimality == pytest.approx(np.abs(np.clip(x - g, lb, ub) - x).max(), abs=1e-12)
        held = ((x == lb) & (g > 0)) | ((x == ub) & (g < 0))
        np.testing.assert_allclose(result.z_box, -g * held, atol=1e-12)
        assert result.nit == len(values) - 1
        assert result.nit == k or limit in ("max_evaluations", "time_limit")
