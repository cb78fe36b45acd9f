"""The one definition of "solved": wrong claims are refuted, wherever the origin lies."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import sparsebox as sb
from benchmarks._planted import TRAITS, Coordinates, plant
from sparsebox._core.base.csr import Csr
from sparsebox._core.verifier.products import accurate_product
from sparsebox._verify.certificates import infeasibility, proves_unbounded
from sparsebox._verify.tolerance import DEFAULT_RTOL, DEFAULT_TOLERANCE, Tolerance
from sparsebox._verify.verifier import Verifier
from tests import rule
from tests.box_cases import laplacian


def verifier(*arguments, **keywords):
    problem = sb.QuadraticProblem(*arguments, **keywords)
    return Verifier(problem, Csr(problem.P))


def error(verifier, *vectors):
    return verifier.check(*(np.array(vector, float) for vector in vectors)).errors.relative


def test_products_keep_the_digits_that_cancel():
    random = np.random.default_rng(0)
    A, v = random.normal(size=(5, 40)), 1e9 * random.normal(size=40)
    offset = -(A @ v)
    exact = [sum(Fraction(a) * Fraction(x) for a, x in zip(row, v, strict=True)) for row in A]
    exact = [float(total + Fraction(b)) for total, b in zip(exact, offset, strict=True)]
    np.testing.assert_allclose(accurate_product(Csr(sp.csr_array(A)), v, offset)[0], exact, rtol=1e-12)


@pytest.mark.parametrize("rtol", [DEFAULT_RTOL, 1e-3])
def test_the_compiled_rule_is_that_of_the_manual(rtol):
    """On solutions with an error of any size in x or the multipliers."""
    verdicts = []
    for seed in range(400):
        random = np.random.default_rng(seed)
        traits = {trait for trait in TRAITS if random.random() < 0.4}
        plan = plant(random, "solvable", traits, random.choice([4, 12]))
        p = Coordinates.draw(random, plan, traits).apply(plan)
        result, compiled = sb.solve(p), Verifier(p, Csr(p.P))
        bounds = np.append(p.lb, p.row_lb), np.append(p.ub, p.row_ub)
        for _ in range(5):
            x, multipliers = (
                v
                + (abs(v) + (random.random() < 0.2))
                * (random.random(len(v)) < 0.3)
                * 10 ** random.uniform(-17, -2)
                for v in (result.x, np.append(result.z_box, result.y))
            )
            error = Tolerance(rtol).error(compiled.check(x, multipliers[p.n :], multipliers[: p.n]))
            verdicts.append(
                rule.is_solution(p.P.toarray(), p.q, p.A.toarray(), *bounds, x, multipliers, rtol)
            )
            assert verdicts[-1] == (error <= 1), seed
    assert 0.3 < np.mean(verdicts) < 0.9


def test_wrong_claims_are_refuted():
    lp = verifier(None, [-1, 0], A=[[1, -1]], row_ub=1, lb=0, ub=[np.inf, 5])
    assert error(lp, [6, 5], [1], [0, 1]) == 0
    assert error(lp, [5, 4], [1], [0, 1]) > 0.1  # not complementary
    assert error(lp, [6.01, 5], [1], [0, 1]) > 1e-4  # not feasible
    assert error(lp, [6, 5], [0.99], [0, 1]) > 1e-4  # not stationary
    assert error(lp, [np.nan, 5], [1], [0, 1]) == 1
    assert not any(infeasibility(lp, np.array([y]), np.zeros(2)) for y in (-1.0, 0.0, 1.0, np.nan))
    assert not any(proves_unbounded(lp, np.array(d, float), np.zeros(2)) for d in ([1, 1], [1, 0], [0, 0]))


@pytest.mark.parametrize("lb", [None, 0])
@pytest.mark.parametrize("offset", [1, 1e4, 1e8])
def test_the_same_error_in_x_is_refuted_at_any_offset(offset, lb):
    qp = verifier(np.eye(2), -offset - np.array([3, 1]), A=[[1, -1]], row_ub=0, lb=lb)
    x = np.full(2, offset + 2)
    assert error(qp, x, [1], [0, 0]) <= DEFAULT_RTOL
    for wrong, y in (([1e-3, 1e-3], 1), ([-1e-3, 1e-3], 1.001), ([1e-3, -1e-3], 0.999)):
        assert error(qp, x + wrong, [y], [0, 0]) > 100 * DEFAULT_RTOL


def test_huge_multipliers_do_not_hide_a_slope():
    lp = verifier(None, [1, 0], A=[[1, 1], [1, 1]], row_lb=0, row_ub=0)
    assert error(lp, [0, 0], [1e16, -1e16], [0, 0]) > 0.1


def test_a_point_far_along_a_ray_is_no_solution():
    qp = verifier([[1, -1], [-1, 1]], [-1, 0])
    assert DEFAULT_TOLERANCE.error(qp.check_box(np.full(2, 1e16))) > 1


@pytest.mark.parametrize("form", [sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("n", [30, 3600])
@pytest.mark.parametrize("offset", [1e2, 1e5, 1e8])
@pytest.mark.parametrize("width", [0.3, np.inf])
def test_a_box_qp_is_solved_far_from_the_origin(form, n, offset, width):
    random = np.random.default_rng(0)
    line = laplacian(n if n < 100 else 60)
    P = sp.csr_array((line if n < 100 else sp.kronsum(line, line)) + 0.1 * sp.eye_array(n))
    x = np.clip(0.3 * random.normal(size=n), -width, width)
    shift = offset * random.uniform(0.5, 1, n)
    q = -(P @ (x + shift)) - np.sign(x) * (abs(x) == width) * random.random(n)
    result = sb.solve_qp(form(P), q, lb=shift - width, ub=shift + width)
    assert result.success
    assert abs(result.x - shift - x).max() <= 1e-5 + 1e-12 * offset


@pytest.mark.parametrize("n", [8, 300])
@pytest.mark.parametrize("offset", [1e4, 1e8])
def test_a_fit_is_solved_far_from_the_origin(n, offset):
    random = np.random.default_rng(0)
    A, x = random.normal(size=(3 * n, n)), np.maximum(random.normal(size=n), 0)
    residual = np.linalg.lstsq(A.T, random.random(n) * (x == 0), rcond=None)[0]
    result = sb.lsq_linear(A, A @ (x + offset) - residual, (offset, np.inf))
    assert result.success
    assert abs(result.x - offset - x).max() <= 1e-6 + 1e-12 * offset


def test_an_inexact_operator_is_solved_to_its_own_noise():
    P = sp.csr_array(laplacian(50) + sp.eye_array(50)).astype(np.float32)
    single = sp.linalg.LinearOperator(P.shape, lambda v: P @ v.astype(np.float32), dtype=np.float32)
    x = np.random.default_rng(0).normal(size=50)
    result = sb.solve_qp(single, -(P @ x), lb=-10)
    assert result.success
    assert abs(result.x - x).max() < 1e-4


def test_an_inactive_row_without_entries_has_no_multiplier():
    judge = verifier(np.eye(1), [-1], [[0]], -1, 2)
    assert error(judge, [1], [0], [0]) == 0 and error(judge, [1], [-0.01], [0]) > DEFAULT_RTOL
