"""Fits whose answer is known by construction."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import sparsebox as sb

seeded = settings(max_examples=60, derandomize=True, database=None, deadline=None)
forms = st.sampled_from([sp.csr_array.toarray, sp.csc_array, aslinearoperator])
methods = st.sampled_from(["auto", "auto", "auto", "pasa", "asa-bcp", "projected-lbfgs"])
limits = st.sampled_from(["max_iter", "callback", "time_limit"])
seeds = st.integers(0, 2**32 - 1).map(np.random.default_rng)


@dataclass
class Planted:
    A: Any
    b: Any
    lb: Any
    ub: Any
    ridge: Any
    x: Any  # a solution; all of them have the same Ax

    def solve(self, form, method="auto", **options):
        return sb.lsq_linear(form(self.A), self.b, (self.lb, self.ub), method, ridge=self.ridge, **options)

    def cost(self, x):
        return 0.5 * (np.sum((self.A @ x - self.b) ** 2) + self.ridge @ x**2)

    def check(self, result):
        """The fields describe one point of the box, and a success is a solution."""
        x, size = result.x, np.linalg.norm(self.b) + np.linalg.norm(abs(self.A) @ abs(result.x))
        assert ((self.lb <= x) & (x <= self.ub)).all()
        np.testing.assert_allclose(result.fun, self.A @ x - self.b, rtol=0, atol=1e-13 * size)
        assert result.cost == pytest.approx(self.cost(x), rel=1e-9, abs=1e-24 * size**2)
        assert np.array_equal(result.active_mask != 0, (x == self.lb) | (x == self.ub))
        assert result.success == (result.status > 0)
        if result.success:
            assert self.cost(x) <= self.cost(self.x) * (1 + 1e-8) + 1e-20 * size**2


def plant(m, n, random, repeats=0.0, ridged=False, noise=1.0):
    """The residual is chosen first. Then each variable gets the bounds that its gradient calls for."""
    A = sp.csr_array(random.standard_normal((m, n)) * (random.random((m, n)) < 8 / max(min(m, n), 10)))
    A = A[:, np.where(random.random(n) < repeats, random.integers(max(n, 1), size=n), np.arange(n))]
    r, x = noise * random.standard_normal(m), random.standard_normal(n)
    ridge = ridged * random.random(n) * (random.random(n) < 0.8)
    free = random.random(n) < 0.4
    x[free & (ridge > 0)] = 0
    r -= A[:, free] @ np.linalg.lstsq(A[:, free].toarray(), r, rcond=None)[0]
    g = np.where(free, 0, r @ A + ridge * x)
    below, above = random.choice([0, 0.1, 1, np.inf], (2, n))  # 0 fixes a variable, or makes it degenerate
    return Planted(A, A @ x - r, x - np.where(g > 0, 0, below), x + np.where(g < 0, 0, above), ridge, x)


sizes = st.integers(0, 12) | st.integers(210, 260)  # the larger ones are left to the iterative methods
problems = st.builds(
    plant, sizes, sizes, seeds, st.sampled_from([0, 0.3]), st.booleans(), st.sampled_from([1, 1e-4, 0])
)


@seeded
@given(problems, forms, methods)
def test_the_planted_cost_is_reached(problem, form, method):
    result = problem.solve(form, method, max_iter=None if method == "auto" else 1000)
    problem.check(result)
    assert result.success or method != "auto"


@seeded
@given(problems, forms, seeds, st.sampled_from([0, 3, 8]))
def test_permuting_and_rescaling_keep_the_answer(p, form, random, decades):
    rows, columns = (random.permutation(size) for size in p.A.shape)
    units, unit = 10 ** random.uniform(-decades, decades, len(columns)), 10 ** random.uniform(-9, 9)
    A = sp.csr_array(p.A[rows][:, columns].toarray() * units * unit)
    lb, ub, x = (vector[columns] / units for vector in (p.lb, p.ub, p.x))
    scaled = Planted(A, unit * p.b[rows], lb, ub, p.ridge[columns] * (units * unit) ** 2, x)
    result = scaled.solve(form)
    assert result.success
    scaled.check(result)
    np.testing.assert_allclose(result.fun / unit, (p.A @ p.x - p.b)[rows], atol=1e-5)


@seeded
@given(problems, forms, methods, st.integers(0, 12), limits)
def test_at_any_limit_the_fields_describe_one_point(p, form, method, count, limit):
    seen = [np.clip(0, p.lb, p.ub)]

    def callback(x):
        seen.append(x)
        if limit == "callback" and len(seen) > count:
            raise StopIteration

    options = {"max_iter": {"max_iter": count}, "callback": {}, "time_limit": {"time_limit": 1e-9}}[limit]
    result = p.solve(form, method, x0=seen[0], callback=callback, **options)
    p.check(result)
    g = result.fun @ p.A + p.ridge * result.x
    step = np.clip(result.x - g, p.lb, p.ub) - result.x
    assert result.optimality == pytest.approx(abs(step).max(initial=0), abs=1e-10)
    assert result.nit == len(seen) - 1 <= count + 1
    assert result.cost <= min(map(p.cost, seen)) * (1 + 1e-9) + 1e-20


class Refusal(Exception):
    pass


def refuse(_):
    raise Refusal


@pytest.mark.parametrize("method", ["auto", "pasa"])
@pytest.mark.parametrize("n", [5, 220])
@pytest.mark.parametrize(
    ("spoil", "error"),
    [(refuse, Refusal), (lambda v: v * np.nan, ValueError), (lambda v: v[1:], ValueError)],
    ids=["raises", "NaN", "shape"],
)
def test_a_fault_in_any_product_arrives(method, n, spoil, error):
    p, calls, spoilt = plant(2 * n, n, np.random.default_rng(0)), 0, None

    def counted(product):
        nonlocal calls
        calls += 1
        return spoil(product) if calls == spoilt else product

    def form(A):
        return LinearOperator(A.shape, lambda x: counted(A @ x), lambda r: counted(r @ A), dtype=float)

    assert p.solve(form, method).success
    for spoilt in np.linspace(1, calls, 12, dtype=int):  # noqa: B007
        calls = 0
        with pytest.raises(error):
            p.solve(form, method)


@pytest.mark.parametrize("method", ["auto", "pasa"])
@pytest.mark.parametrize("n", [5, 220])
def test_an_operator_may_reuse_its_buffer_and_spoil_its_argument(method, n):
    p, buffer = plant(2 * n, n, np.random.default_rng(0)), np.empty(2 * n)

    def product(A, v):
        buffer[: A.shape[0]], v[:] = A @ v, np.nan
        return buffer[: A.shape[0]]

    def form(A):
        return LinearOperator(A.shape, lambda x: product(A, x), lambda r: product(A.T, r), dtype=float)

    np.testing.assert_array_equal(p.solve(form, method).x, p.solve(aslinearoperator, method).x)
