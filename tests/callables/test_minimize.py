"""minimize on awkward functions: the box is respected, and success is never false."""

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import Bounds, rosen, rosen_der, rosen_hess, rosen_hess_prod

import sparsebox as sb
from tests.box_cases import METHODS, kkt_residual, laplacian, planted, random_hessian

# Without a Hessian "auto" is projected-lbfgs, and "pasa" is "asa".
every_method = pytest.mark.parametrize(
    "method", ["auto", "asa", "asa-bcp", "projected-interior", "chopped-gradient"]
)
every_way = pytest.mark.parametrize("method", [*METHODS, "scipy_method"])
with_and_without_gradient = pytest.mark.parametrize("exact", [True, False])


def fenced(fun, bounds):
    lb, ub = np.array(bounds, dtype=float).T

    def inside(x):
        assert ((lb <= x) & (x <= ub)).all()
        return fun(x)

    return inside


def solve(fun, jac, x0, bounds, method, exact=True):
    jac = fenced(jac, bounds) if exact else None
    given = {"fun": fenced(fun, bounds), "x0": x0, "jac": jac, "bounds": bounds}
    if method == "scipy_method":
        return scipy.optimize.minimize(method=sb.scipy_method, **given)
    if method in ("pasa", "multilevel"):  # a Hessian only guides the steps
        given["hess"] = fenced(lambda x: np.eye(len(x)), bounds)
    return sb.minimize(method=method, **given)


@with_and_without_gradient
@every_way
def test_a_function_that_ends_at_its_bounds(method, exact):
    result = solve(
        lambda x: (1 - x[0]) ** 1.5 + (x[1] - 0.1) ** 1.5 - x[0] + x[1],
        lambda x: [-1.5 * (1 - x[0]) ** 0.5 - 1, 1.5 * (x[1] - 0.1) ** 0.5 + 1],
        [0.3, 0.7],
        [(0, 1), (0.1, 2)],
        method,
        exact,
    )
    assert result.success
    assert list(result.x) == [1, 0.1]
    assert result.fun == pytest.approx(-0.9)


@every_way
def test_differences_stay_in_a_narrow_box(method):
    result = solve(lambda x: x[0] + (x[1] - 1) ** 2, None, [1, 0], [(1 - 1e-10, 1), (-5, 5)], method, False)
    assert result.success
    np.testing.assert_allclose(result.x, [1 - 1e-10, 1], rtol=1e-7)
    assert result.x[0] == 1 - 1e-10


@pytest.mark.parametrize("form", [np.array, np.float32, list, lambda g: np.repeat(g, 2)[::2]])
@every_way
def test_the_start_is_clipped(method, form):
    centre = np.array([3, -2])
    fun, jac = (lambda x: ((x - centre) ** 2).sum()), (lambda x: form(2 * (x - centre)))
    result = solve(fun, jac, [9, -9], [(0, 2), (-1, 1)], method)
    assert result.success
    assert result.x.dtype == np.float64
    assert (list(result.x), result.fun) == ([2, -1], 2)


@pytest.mark.parametrize(("first", "x", "f"), [((-5, 5), [3, 3], 9), ((1, 1), [1, 3], 13)])
@every_way
def test_fixed_variables(method, first, x, f):
    result = solve(lambda x: (x[0] - x[1]) ** 2 + x[1] ** 2, None, [0, 0], [first, (3, 3)], method, False)
    assert result.success
    np.testing.assert_allclose(result.x, x, atol=1e-7)
    assert result.fun == pytest.approx(f)


@pytest.mark.parametrize(
    ("f", "g", "cause"),
    [(np.nan, 0, "objective is nan"), (np.inf, 0, "objective is inf"), (1, np.nan, "gradient")],
)
@every_way
def test_no_numbers_no_success(method, f, g, cause):
    result = solve(lambda x: f, lambda x: [g], [0.5], [(0, 1)], method)
    assert result.status == (2 if method == "scipy_method" else sb.Status.NUMERICAL)
    assert cause in result.message
    assert result.nfev <= 2


@with_and_without_gradient
@pytest.mark.parametrize("x0", [1, 10, 1e-9])
@every_way
def test_the_search_backs_off_from_infinity(method, exact, x0):
    fun = lambda x: 5 * x[0] - np.log(x[0]) if x[0] > 0 else np.inf  # noqa: E731
    result = solve(fun, lambda x: 5 - 1 / x, [x0], [(0, 10)], method, exact)
    assert result.success
    assert result.x[0] == pytest.approx(0.2, rel=1e-7)


@with_and_without_gradient
@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1, -1e9)])
@every_way
def test_scale_and_offset_of_f(method, scale, offset, exact):
    weights, centre = np.array([1, 10]), np.array([1, 2])
    fun = lambda x: scale * (weights @ (x - centre) ** 2) + offset  # noqa: E731
    result = solve(
        fun, lambda x: 2 * scale * weights * (x - centre), [0, 0], [(0, 5), (0, 1.5)], method, exact
    )
    assert result.success
    np.testing.assert_allclose(result.x, [1, 1.5], atol=1e-4 if offset and not exact else 1e-7)


@pytest.mark.parametrize("hess", [None, rosen_hess])
@pytest.mark.parametrize("x0", [[-1.2, 1], [100, 100], [0.5] * 20, [1, 1]])
@every_method
def test_rosenbrock(method, hess, x0):
    result = sb.minimize(rosen, x0, jac=rosen_der, hess=hess, method=method)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-6)


@pytest.mark.parametrize("second", [{}, {"hess": rosen_hess}, {"hessp": rosen_hess_prod}])
@pytest.mark.parametrize("x0", [[-1e4, 1e4], [-1e4, 1e8 + 1]])
@every_method
def test_the_floor_of_a_narrow_valley_is_no_success(method, second, x0):
    options = {"max_iter": 300, **({"lookback": 0} if method == "asa-bcp" else {})}
    result = sb.minimize(rosen, x0, jac=rosen_der, method=method, options=options, **second)
    assert result.success == (result.fun < 1e-12)
    assert result.fun < rosen(x0)


def test_a_long_narrow_valley_is_followed_to_its_end():
    result = sb.minimize(rosen, [-300, 9e4], jac=rosen_der)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-6)


@with_and_without_gradient
@pytest.mark.parametrize(("objective", "unit"), [(1e8, 1), (1e-8, 1), (1, 1e4), (1, 1e-4)])
@every_method
def test_units_do_not_matter(method, objective, unit, exact):
    fun, jac = (lambda x: objective * rosen(x / unit)), (lambda x: objective * rosen_der(x / unit) / unit)
    result = solve(fun, jac, [-1.2 * unit, unit], [(-2 * unit, 0.5 * unit), (0, 2 * unit)], method, exact)
    assert result.success
    np.testing.assert_allclose(result.x / unit, [0.5, 0.25], atol=1e-7)


@pytest.mark.parametrize(
    ("fun", "jac", "x0", "solution", "error"),
    [
        (lambda x: np.exp(x[0]) - x[0], lambda x: np.exp(x) - 1, [100], [0], 1e-6),
        (lambda x: x @ x, lambda x: 2 * x, [1, -3], [0, 0], 1e-8),
        (lambda x: ((x - 1) ** 4).sum(), lambda x: 4 * (x - 1) ** 3, [0, 5], [1, 1], 1e-4),
        (lambda x: x[0] ** 2 - 0.2 * x[0] + 0.01, lambda x: 2 * x - 0.2, [0.1 + 1e-9], [0.1], 1e-8),
        (
            lambda x: [1e12, 1] @ (x - [1, 2]) ** 2,
            lambda x: 2 * (x - [1, 2]) * [1e12, 1],
            [0, 0],
            [1, 2],
            1e-6,
        ),
        (lambda x: np.cos(x[0] + np.pi), lambda x: -np.sin(x + np.pi), [0], [0], 1e-8),
    ],
)
@every_method
def test_awkward_minimizers(method, fun, jac, x0, solution, error):
    with np.errstate(over="ignore"):
        result = sb.minimize(fun, x0, jac=jac, method=method)
    assert result.success
    np.testing.assert_allclose(result.x, solution, atol=error)


@every_method
def test_minimizer_at_zero_where_the_gradient_cancels(method):
    for size in range(1, 20):
        x0 = size * np.array([1, 0.6, 0.3])
        with np.errstate(over="ignore"):
            result = sb.minimize(lambda x: sum(np.exp(x) - x), x0, jac=lambda x: np.exp(x) - 1, method=method)
        assert result.success and abs(result.x).max() < 1e-6


def test_loss_that_cancels_to_zero():
    for seed in range(8):
        random = np.random.default_rng(seed)
        A, x0 = random.standard_normal((9, 3)), random.standard_normal(3)

        def loss(x, A=A):
            return sum(np.cosh(A @ x) - 1), np.sinh(A @ x) @ A

        with np.errstate(over="ignore", invalid="ignore"):
            result = sb.minimize(loss, x0, jac=True)
        assert result.success and abs(result.x).max() < 1e-7


@every_method
def test_start_on_a_minimizer_at_zero_whose_gradient_is_noise(method):
    for seed in range(4):
        A = np.random.default_rng(seed).standard_normal((20, 6))
        B = np.vstack([A, -A])

        def loss(x, B=B):
            weights = np.exp(B @ x)
            return np.log(weights.sum()), weights / weights.sum() @ B

        with np.errstate(over="ignore", invalid="ignore"):
            result = sb.minimize(loss, np.zeros(6), jac=True, method=method)
        assert result.success and result.nit < 500 and abs(result.x).max() < 1e-12


@pytest.mark.parametrize("loss", [lambda r: np.cosh(r / 3) - 1, lambda r: np.sqrt(1 + r * r) - 1])
@pytest.mark.parametrize("start", [0, 1e-20, 0.01, 1])
def test_differences_of_a_loss_that_cancels(loss, start):
    for seed in range(3):
        random = np.random.default_rng(seed)
        A, (x, x0) = random.standard_normal((18, 6)), random.standard_normal((2, 6))
        result = sb.minimize(lambda v, A=A, b=A @ x: loss(A @ v - b).sum(), start * x0)
        assert result.success and abs(result.x - x).max() < 1e-6


@pytest.mark.parametrize("method", ["auto", "asa", "asa-bcp"])
def test_a_variable_in_a_huge_unit_is_not_overlooked(method):
    unit = np.array([1e-9, 1e-8, 1, 1e9])
    for seed in range(10):
        random = np.random.default_rng(seed)
        A, x = random.standard_normal((12, 4)) / unit, random.standard_normal(4) * unit

        def loss(v, A=A, b=A @ x):
            root = np.hypot(1, A @ v - b)
            return root.sum(), (A @ v - b) / root @ A

        result = sb.minimize(loss, np.zeros(4), jac=True, method=method, options={"max_iter": 500})
        assert result.success == (result.fun == pytest.approx(12))
        assert result.success or method != "auto"


def test_differences_from_a_tiny_start_where_f_is_zero():
    result = sb.minimize(lambda x: (x[0] - 1) ** 2 - 1, [1e-20])
    assert result.success and result.x == pytest.approx(1)


def test_differences_that_vanish_on_a_ridge_are_no_success():
    for seed in 19, 118, 207, 261, 275:
        random = np.random.default_rng(seed)
        A, x0 = random.standard_normal((4, 2)), random.standard_normal(2)
        result = sb.minimize(lambda x, A=A: abs(A @ (x - 1)).max(), x0, options={"max_iter": 200})
        assert result.fun < abs(A @ (x0 - 1)).max()
        assert result.fun < 1e-4 or result.status == sb.Status.NUMERICAL


def test_differences_accept_a_minimizer_on_kinks_along_the_axes():
    result = sb.minimize(lambda x: abs(x - [0.3, -2]).sum() + 1, [0, 0])
    assert result.success
    np.testing.assert_allclose(result.x, [0.3, -2], atol=1e-5)


def test_hessian_may_be_asymmetric_by_rounding_alone():
    def solve(first):
        hessians = iter([first])
        return sb.minimize(
            lambda x: (x @ x, 2 * x), [1, 2], jac=True, hess=lambda x: next(hessians, 2 * np.eye(2))
        )

    assert solve(1e-15 * np.array([[1, 2], [3, 9]])).success  # as softmax leaves it, far from the solution
    with pytest.raises(ValueError, match=r"hess\(x\) is not symmetric"):
        solve(np.array([[2, 1], [0, 2]]))


@pytest.mark.parametrize("jac", [lambda x: -2 * x, lambda x: np.ones(2)])
@every_method
def test_a_wrong_gradient_is_no_success(method, jac):
    assert sb.minimize(lambda x: x @ x, [1, 2], jac=jac, method=method).status == sb.Status.NUMERICAL


@every_method
def test_a_kink_is_no_success_unless_it_is_the_minimum(method):
    fun = lambda x: 10 * abs(x[0] - x[1]) + (x[0] + x[1]) ** 2 / 100  # noqa: E731
    jac = lambda x: 10 * np.sign(x[0] - x[1]) * np.array([1, -1]) + (x[0] + x[1]) / 50  # noqa: E731
    result = sb.minimize(fun, [3, 1], jac=jac, method=method, options={"max_iter": 2000})
    assert result.fun < 0.2  # it reaches the kink, where f is 0.16 at first
    assert result.fun < 1e-8 or result.status in (sb.Status.NUMERICAL, sb.Status.LIMIT)


@pytest.mark.parametrize(
    ("fun", "jac"), [(lambda x: -x[0], lambda x: [-1]), (lambda x: -x @ x, lambda x: -2 * x)]
)
@every_method
def test_unbounded(method, fun, jac):
    assert sb.minimize(fun, [1], jac=jac, bounds=[(0, None)], method=method).status == sb.Status.UNBOUNDED


@every_method
@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_a_valley_that_falls_for_ever_is_no_success(method, exact, seed):
    """Far enough along it, the gradient is nothing but rounding."""
    across, q = np.random.default_rng(seed).standard_normal((2, 2))
    P = np.outer(across, across)
    jac = (lambda x: P @ x + q) if exact else None
    result = sb.minimize(lambda x: x @ (P @ x / 2 + q), [0, 0], (), method, jac, options={"max_iter": 200})
    assert not result.success


@every_method
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_a_gradient_whose_square_is_out_of_range_is_no_false_success(method, scale):
    with np.errstate(all="ignore"):
        result = sb.minimize(
            lambda x: scale * rosen(x),
            [-1.2, 1],
            (),
            method,
            lambda x: scale * rosen_der(x),
            options={"max_iter": 200},
        )
    assert result.success == (rosen(result.x) < 1e-10)


@pytest.mark.parametrize("seed", range(40))
def test_a_newton_step_onto_a_plane_of_minimizers_ends_the_solve(seed):
    random = np.random.default_rng(seed)
    P = random_hessian(5, random, rank=2)
    q, lb, ub, x = planted(P, random, degenerate=1)
    result = sb.minimize(
        lambda x: (x @ (P @ x / 2 + q), P @ x + q),
        np.zeros(5),
        jac=True,
        hess=lambda x: P,
        bounds=Bounds(lb, ub),
        options={"max_iter": 100},
    )
    assert result.success
    assert result.fun == pytest.approx(x @ (P @ x / 2 + q), rel=1e-9)


@every_method
def test_differences_do_not_wander_in_their_noise(method):
    P, q = laplacian(6), np.cos(np.arange(6.0))
    result = sb.minimize(lambda x: x @ (P @ x / 2 + q) + (x**4).sum(), np.ones(6), method=method)
    assert result.success
    assert result.nit < 60


@pytest.mark.parametrize("preconditioner", ["none", "jacobi", "lin-more", "cholesky"])
@every_method
def test_the_hessian_preconditions(method, preconditioner):
    p = sb.problems.combustion(30, ub=0.3)
    bounds, options = Bounds(p.lb, p.ub), {"preconditioner": preconditioner}
    result = sb.minimize(p.fun, p.x0, (), method, p.grad, p.hess, bounds=bounds, options=options)
    assert result.success
    assert kkt_residual(result.x, p.grad(result.x), p.lb, p.ub) < 1e-7
    assert (result.x == 0.3).any()
    uses_hessian = preconditioner != "none" or method in ("asa-bcp", "projected-interior")
    assert (result.nhev > 1) == uses_hessian  # the final check takes one


@every_method
def test_args_pairs_and_functions_that_misbehave(method):
    buffer = np.empty(3)

    def fun(x, centre):
        x -= centre
        buffer[:] = 2 * x
        return np.array([x @ x]), buffer

    result = sb.minimize(
        fun, np.zeros(3), args=np.array([1, 2, -3]), jac=True, bounds=(0, 1.5), method=method
    )
    assert result.success
    np.testing.assert_allclose(result.x, [1, 1.5, 0], atol=1e-8)
    np.testing.assert_allclose(result.jac, [0, -1, 6], atol=1e-7)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"fun": lambda x: x}, ValueError, r"fun\(x\) must have 1 entries"),
        ({"fun": lambda x: None}, TypeError, r"fun\(x\) must hold real"),
        ({"jac": lambda x: [1]}, ValueError, r"jac\(x\) must have 2 entries"),
        ({"jac": True}, TypeError, "pair"),
        ({"fun": lambda x: 1 / 0}, ZeroDivisionError, "division"),
        ({"bounds": [(0, 1)] * 3}, ValueError, "bounds must be"),
        ({"bounds": [(1, 0)]}, ValueError, "greater than"),
        ({"x0": [np.nan, 1]}, ValueError, r"x0\[0\] is nan"),
    ],
)
@every_method
def test_bad_input_is_named(method, change, error, message):
    with pytest.raises(error, match=message):
        sb.minimize(**{"fun": rosen, "x0": [0, 0], "method": method, **change})
