"""Problems in a box whose answer is known by construction, given to every method in any order and units."""

import itertools
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, linprog
from scipy.sparse.linalg import aslinearoperator

import sparsebox as sb
from tests.box_cases import METHODS, PRECONDITIONERS, kkt_residual, laplacian, planted, random_hessian

EXAMPLES = 30


@dataclass
class Case:
    P: np.ndarray
    q: np.ndarray
    lb: np.ndarray
    ub: np.ndarray
    answer: np.ndarray | None = None  # one of the minimizers

    def value(self, x):
        return x @ (self.P @ x / 2 + self.q)

    def gradient(self, x):
        return self.P @ x + self.q


@dataclass
class Disguise:
    """How a case is put to the solver: yᵢ = x[order[i]] / units[i], with the objective times `weight`."""

    order: np.ndarray
    units: np.ndarray
    weight: float
    start: np.ndarray
    preconditioner: str  # or "operator", which hides the entries of the Hessian

    def hide(self, x):
        return x[self.order] / self.units

    def reveal(self, y):
        return (y * self.units)[np.argsort(self.order)]

    def slope(self, g):
        return self.weight * self.units * g[self.order]

    def curvature(self, H):
        return self.weight * np.outer(self.units, self.units) * H[self.order][:, self.order]

    def options(self, method):
        hidden = self.preconditioner == "operator"
        return {"method": method, "preconditioner": "auto" if hidden else self.preconditioner}


def random_disguise(random, n, method):
    """Units are powers of 2, so that they round nothing."""
    preconditioner = str(random.choice([*PRECONDITIONERS, "operator"]))
    if (method, preconditioner) == ("multilevel", "operator"):
        preconditioner = "auto"
    spread = random.choice([0, 1, 10] if preconditioner in ("jacobi", "lin-more", "cholesky") else [0, 1])
    units = 2.0 ** (random.integers(-14, 15) + random.integers(-spread, spread + 1, n))
    start = random.choice([0, 1, 10]) * random.integers(-2, 3, n)
    return Disguise(random.permutation(n), units, 2.0 ** random.integers(-30, 31), start, preconditioner)


def convex(random, sizes=(0, 1, 2, 3, 7, 20)):
    """Perhaps singular or degenerate, with free and fixed variables."""
    n = random.choice(sizes)
    if n == 0:
        return Case(np.zeros((0, 0)), *np.zeros((4, 0)))
    P = random_hessian(n, random, random.integers(1, n + 1), 10.0 ** random.integers(0, 4))
    P = laplacian(n).toarray() if random.random() < 0.25 else P
    return Case(P, *planted(P, random, degenerate=random.choice([0, 0.5, 1])))


def whole_numbers(random, semidefinite=True):
    """Small entries make exact ties, saddles, flat directions and rays common."""
    n = random.integers(1, 5)
    B = random.integers(-2, 3, (n, n)).astype(float) * (random.random((n, n)) < 0.7)
    B = B[: random.integers(0, n + 1)] if semidefinite else np.triu(B)
    lb, ub = np.sort(random.integers(-2, 3, (2, n)), axis=0)
    missing = random.random((2, n)) < random.choice([0, 0.4, 0.8])
    lb, ub = np.where(missing[0], -np.inf, lb), np.where(missing[1], np.inf, ub)
    q = random.integers(-2, 3, n) * float(random.integers(2))
    return Case(B.T @ B if semidefinite else B + B.T, q, lb, ub)


def on_examples(make_case, **settings):
    """Turn `check(method, case, disguise)` into a test of every method. Each has examples of its own."""

    def decorate(check):
        @pytest.mark.parametrize("method", METHODS)
        def test(method, examples=range(EXAMPLES)):
            for example in examples:
                print("example", example)  # shown if it fails
                random = np.random.default_rng([example, *method.encode()])
                case = make_case(random, **settings)
                check(method, case, random_disguise(random, len(case.q), method))

        return test

    return decorate


def solve_qp(case, disguise, method):
    P, lb, ub, x0 = disguise.curvature(case.P), *map(disguise.hide, (case.lb, case.ub, disguise.start))
    P = aslinearoperator(P) if disguise.preconditioner == "operator" else sp.csr_array(P)
    result = sb.solve_qp(P, disguise.slope(case.q), lb=lb, ub=ub, x0=x0, **disguise.options(method))
    return result, disguise.reveal(result.x)


def minimize(case, disguise, method, bend=0, **options):
    """With `bend`, a convex term that is flat at the answer makes the function more than a quadratic."""
    centre = case.answer if bend else 0

    def fun(y):
        x = disguise.reveal(y)
        assert ((case.lb <= x) & (x <= case.ub)).all()
        height = np.hypot(1, x - centre)
        f, g = case.value(x) + bend * (height - 1).sum(), case.gradient(x) + bend * (x - centre) / height
        return disguise.weight * f, disguise.slope(g)

    def hess(y):
        return disguise.curvature(case.P + bend * np.diag(np.hypot(1, disguise.reveal(y) - centre) ** -3))

    lb, ub, x0 = map(disguise.hide, (case.lb, case.ub, disguise.start))
    options |= disguise.options(method)
    hidden = disguise.preconditioner == "operator"
    bounds = Bounds(lb, ub) if len(lb) else None
    result = sb.minimize(fun, x0, jac=True, hess=None if hidden else hess, bounds=bounds, options=options)
    return result, disguise.reveal(result.x)


def is_unbounded(case):
    """Of a convex case: whether q falls along a direction that P and the bounds ignore."""
    room = np.transpose([-1.0 * np.isinf(case.lb), 1.0 * np.isinf(case.ub)])
    return linprog(case.q, A_eq=case.P, b_eq=0 * case.q, bounds=room).fun < -1e-9


def assert_is_a_ray(case, ray):
    ray = ray / np.abs(ray).max()
    assert (ray[np.isfinite(case.lb)] >= 0).all()
    assert (ray[np.isfinite(case.ub)] <= 0).all()
    if ray @ case.P @ ray > -1e-12:  # then the slope must be negative somewhere in the box
        assert ray @ case.P @ ray < 1e-12
        change = np.where(np.abs(case.P @ ray) > 1e-6, case.P @ ray, 0)
        corner = np.select([change > 0, change < 0], [case.lb, case.ub], 0)
        assert case.q @ ray + change @ corner < 0


def least_curvature(case, x):
    """Among the directions that no bound or multiplier forbids."""
    inside = (case.lb < x) & (x < case.ub)
    loose = np.flatnonzero(~inside & (case.lb < case.ub) & (case.gradient(x) == 0))
    least = 0
    for chosen in itertools.product([False, True], repeat=len(loose)):
        moving = inside.copy()
        moving[loose] = chosen
        values, vectors = np.linalg.eigh(case.P[moving][:, moving])
        inward = (1.0 * (x == case.lb) - (x == case.ub))[moving, None] * vectors
        least = min([least, *values[(inward >= 0).all(axis=0) | (inward <= 0).all(axis=0)]])
    return least


@on_examples(convex)
def test_a_convex_quadratic_is_solved(method, case, disguise):
    result, x = solve_qp(case, disguise, method)
    assert result.success
    assert kkt_residual(x, case.gradient(x), case.lb, case.ub) < 1e-5
    assert case.value(x) == pytest.approx(case.value(case.answer), rel=1e-8, abs=1e-12)


@on_examples(convex, sizes=(0, 1, 2, 3, 7))
def test_a_convex_function_is_minimized(method, case, disguise):
    result, x = minimize(case, disguise, method, bend=0.3)
    assert result.success
    np.testing.assert_allclose(x, case.answer, atol=1e-5)


@on_examples(whole_numbers)
def test_a_convex_quadratic_is_unbounded_just_when_it_has_a_ray(method, case, disguise):
    result, x = solve_qp(case, disguise, method)
    assert result.status == (sb.Status.UNBOUNDED if is_unbounded(case) else sb.Status.SOLVED)
    if result.success:
        assert kkt_residual(x, case.gradient(x), case.lb, case.ub) < 1e-5
    else:
        assert_is_a_ray(case, disguise.reveal(result.certificate))


@on_examples(whole_numbers)
def test_minimize_gives_no_wrong_verdict(method, case, disguise):
    result, _ = minimize(case, disguise, method, max_iter=60 if is_unbounded(case) else None)
    assert result.success != is_unbounded(case)
    assert result.status != sb.Status.UNBOUNDED or is_unbounded(case)


@on_examples(whole_numbers, semidefinite=False)
def test_any_quadratic_ends_at_a_local_minimizer_or_on_a_ray(method, case, disguise):
    result, x = solve_qp(case, disguise, method)
    if result.status == sb.Status.UNBOUNDED:
        assert_is_a_ray(case, disguise.reveal(result.certificate))
    else:
        assert result.success
        assert kkt_residual(x, case.gradient(x), case.lb, case.ub) < 1e-5
        assert least_curvature(case, x) > -1e-6
