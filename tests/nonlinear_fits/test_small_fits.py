"""`least_squares` on dense problems."""

import pickle

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import sparsebox as sb
from benchmarks._regressions import curves, nist

T = np.linspace(0, 4, 40)
Y = 2.5 * np.exp(-1.3 * T) + 0.5 + 0.03 * np.random.default_rng(0).standard_normal(len(T))
START = np.array([1.0, 2.0, 0.1])
TIGHT = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}


def decay(x, y=Y):
    return x[0] * np.exp(-x[1] * T) + x[2] - y


def decay_jacobian(x, y=Y):
    return np.column_stack([np.exp(-x[1] * T), -x[0] * T * np.exp(-x[1] * T), np.ones(len(T))])


BEST = so.least_squares(decay, START, decay_jacobian, **TIGHT)
JACOBIANS = {
    "forward": "2-point",
    "central": "3-point",
    "complex": "cs",
    "dense": decay_jacobian,
    "sparse": lambda x: sp.coo_matrix(decay_jacobian(x)),
    "operator": lambda x: aslinearoperator(decay_jacobian(x)),
}


def test_certified_regressions(data):
    for fit in nist(data / "nist"):
        result = sb.least_squares(fit.residuals, fit.start)
        assert result.success and result.x == pytest.approx(fit.truth, rel=1e-4), fit.name


@pytest.mark.parametrize("fit", list(curves(1)), ids=lambda fit: fit.name)
def test_neither_units_nor_the_origin_matter(fit):
    lb, ub, _ = np.broadcast_arrays(*fit.bounds, fit.start)
    plain = sb.least_squares(fit.residuals, fit.start, bounds=(lb, ub))
    peer = so.least_squares(fit.residuals, plain.x, "cs", (lb, ub), x_scale="jac", **TIGHT)
    assert plain.success and plain.cost <= peer.cost * (1 + 1e-10)
    units = 10.0 ** np.random.default_rng(len(lb)).integers(-12, 12, len(lb))
    for factor, unit, origin in ((1e-15, units, 0), (1e15, 1 / units, 0), (1, 1, 1e6 * fit.truth)):
        moved = sb.least_squares(
            lambda u, f=factor, unit=unit, origin=origin: f * fit.residuals((u - origin) / unit),
            fit.start * unit + origin,
            bounds=(lb * unit + origin, ub * unit + origin),
        )
        assert moved.success and moved.cost / factor**2 == pytest.approx(plain.cost, rel=1e-7)


@pytest.mark.parametrize("jac", JACOBIANS)
@pytest.mark.parametrize("start", [[1, 2, 0.1], [0, 1.5, 0], [2, 3, 0.4]], ids=["inside", "low", "high"])
def test_bounds_are_never_crossed(jac, start, assert_stationary):
    lb, ub = np.array([0, 1.5, 0]), np.array([2, 3, 0.4])

    def fun(x):
        assert np.all(lb <= x.real) and np.all(x.real <= ub)
        residuals, x[:] = decay(x), np.nan
        return residuals

    result = sb.least_squares(fun, start, JACOBIANS[jac], (lb, ub))
    assert_stationary(result, decay, decay_jacobian, (lb, ub))
    assert result.active_mask.tolist() == [1, -1, 1] and result.x.tolist() == [2, 1.5, 0.4]
    assert result.z_box == pytest.approx(-decay(result.x) @ decay_jacobian(result.x), rel=1e-6)


@pytest.mark.parametrize("jac", JACOBIANS)
def test_fields(jac):
    result = sb.least_squares(decay, START, JACOBIANS[jac])
    result = result if jac == "operator" else pickle.loads(pickle.dumps(result))
    assert set(result) >= set(BEST) and result.status == 1 and result.x == pytest.approx(BEST.x, rel=1e-6)
    assert np.array_equal(result.fun, decay(result.x))
    assert result.jac @ np.eye(3) == pytest.approx(decay_jacobian(result.x), abs=1e-6)
    assert result.optimality == np.abs(result.grad).max() < 1e-6


@pytest.mark.parametrize("jac", ["forward", "central", "complex", "dense"])
@pytest.mark.parametrize("fixed", [[1], [0, 1, 2]])
def test_fixed_variables(jac, fixed, assert_stationary):
    lb, ub = np.full(3, -np.inf), np.full(3, np.inf)
    lb[fixed] = ub[fixed] = START[fixed]
    result = sb.least_squares(decay, START, JACOBIANS[jac], (lb, ub))
    assert_stationary(result, decay, decay_jacobian, (lb, ub))
    assert np.isnan(result.z_box[fixed]).all() == (jac != "dense")


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan"])
def test_robust_losses(loss):
    given = {
        "jac": decay_jacobian,
        "loss": loss,
        "f_scale": 0.1,
        "args": (Y + 3.0 * (np.arange(40) % 7 == 3),),
    }
    result = sb.least_squares(decay, START, **given)
    peer = so.least_squares(decay, result.x, max_nfev=1, **given)
    assert result.success and result.x == pytest.approx([2.5, 1.3, 0.5], rel=0.1)
    assert result.cost <= so.least_squares(decay, result.x, **given, **TIGHT).cost * (1 + 1e-11)
    assert result.cost == pytest.approx(peer.cost) and result.jac == pytest.approx(peer.jac)


def test_a_trial_point_without_a_value_shortens_the_step():
    values = []
    result = sb.least_squares(lambda x: values.append(np.log(x - 9) + 5) or values[-1], 10.0)
    assert np.isnan(values).any() and result.success and result.x == pytest.approx(9 + np.exp(-5))


def test_a_difference_beyond_the_domain_is_taken_from_the_other_side():
    result = sb.least_squares(lambda x: np.where(x > 1, np.nan, x + 2), 1.0)
    assert result.success and result.x == pytest.approx(-2)


@pytest.mark.parametrize("scheme", ["2-point", "cs"])
def test_dependent_columns_and_too_few_residuals(scheme):
    result = sb.least_squares(lambda x: decay([x[0] * x[3], x[1] + x[4], x[2]]), [1, 2, 0.1, 1, 0, 7], scheme)
    assert result.success and result.cost == pytest.approx(BEST.cost) and abs(result.x).max() == 7
    assert sb.least_squares(lambda x: x @ x - 2, [1, 2, 3], scheme).cost < 1e-25


def two_decays(x):
    return x[0] * np.exp(-x[1] * T) + x[2] * np.exp(-x[3] * T) - 3 * np.exp(-4 * T) - np.exp(-T / 3)


@pytest.mark.parametrize(
    "fun, start, least",
    [
        (two_decays, [1, 1, 1, 1], 0),  # the steps keep the symmetry, and end on a saddle
        (lambda x: [x[0] * x[1] - 1], [0, 0], 0),
        (lambda x: two_decays(x * [1, 1, 1e-3, 1e3]), [1, 1, 1e3, 1e-3], 0),  # the units hide the symmetry
        (lambda x: [1e7 * x[0] * x[1] - 1, np.exp(-x[0]) + np.exp(-1e3 * x[1]) - 1.0001], [0, 0], 0),
        (lambda x: [x[0], 1 - x[0] ** 2], [0], 0.375),  # a maximizer with a regular Jacobian
        (
            lambda x: x[0] * (1 - np.exp(-x[1] * (T + 1))) - 2 + 2 * np.exp(-(T + 1) / 2),
            [1, 200],
            0,
        ),  # a plateau
    ],
)
def test_a_stationary_point_is_not_enough(fun, start, least):
    result = sb.least_squares(fun, start)
    assert result.success and result.cost == pytest.approx(least, abs=1e-10)


@pytest.mark.parametrize("scheme", ["2-point", "cs"])
@pytest.mark.parametrize("power", [6, 10, 14, 18])
def test_a_valley_is_no_minimizer(scheme, power):
    """The columns shrink by many orders on the way. Then x may run off toward a logarithm."""
    t = np.linspace(1, 50, 30)
    result = sb.least_squares(
        lambda x: x[0] * t ** x[1] + x[2] - 0.7 * t**1.4 - 12, [0.5, power, 10], scheme, max_nfev=900
    )
    assert result.success == (result.x == pytest.approx([0.7, 1.4, 12]))


def test_a_small_x_scale_does_not_hide_a_variable():
    result = sb.least_squares(decay, START, x_scale=[1, 1e-20, 1])
    assert result.success and result.cost == pytest.approx(BEST.cost)


def test_large_residuals():
    t = np.arange(1, 21) / 5  # the function of Brown and Dennis
    result = sb.least_squares(
        lambda x: (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2,
        [25, 5, -5, -1],
    )
    assert result.success and 2 * result.cost == pytest.approx(85822.2, rel=1e-6)
    assert result.nit < 60  # the Gauss–Newton model alone takes hundreds


@pytest.mark.parametrize("loss", ["huber", "soft_l1"])
@pytest.mark.parametrize("size", [1, 1e4, 1e8])
def test_the_curvature_of_a_loss_is_not_noise(loss, size):
    """The cost is convex, so every start must give the same answer."""
    rng = np.random.default_rng(1)
    A = rng.standard_normal((60, 4))
    b = size * (A @ [1, 2, 3, 4]) + rng.standard_cauchy(60)
    best = so.least_squares(
        lambda x: A @ x - b, size * np.arange(1.0, 5), lambda x: A.copy(), loss=loss, **TIGHT
    )
    result = sb.least_squares(lambda x: A @ x - b, np.zeros(4), loss=loss)
    assert result.success and result.cost <= best.cost * (1 + 1e-7)


def test_a_cost_whose_square_overflows():
    result = sb.least_squares(lambda x: 1e80 * decay(x), START)
    assert result.success and result.x == pytest.approx(BEST.x, rel=1e-6)


@pytest.mark.parametrize("diff_step", [0, [1e-6, 0, 1e-300]])
def test_a_difference_step_that_cannot_move_a_variable_is_replaced(diff_step):
    result = sb.least_squares(decay, START, diff_step=diff_step)
    assert result.success and result.x == pytest.approx(BEST.x, rel=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_ordered_parameters(seed):
    y = np.linspace(1, 3, 30) + 0.4 * np.random.default_rng(seed).standard_normal(30)
    rising = so.LinearConstraint(np.diff(np.eye(30), axis=0), lb=0)
    result = sb.least_squares(lambda x: np.exp(x) - y, np.zeros(30), constraints=rising)
    assert result.success and np.exp(result.x) == pytest.approx(so.isotonic_regression(y).x, rel=1e-5)


@pytest.mark.parametrize("hidden", [False, True])
def test_single_precision(hidden):
    result = sb.least_squares(lambda x: np.float32(decay(x, 0)) - (Y if hidden else np.float32(Y)), START)
    assert result.success and result.x == pytest.approx(BEST.x, rel=2e-3)


def test_a_wrong_jacobian_is_no_success():
    result = sb.least_squares(decay, START, lambda x: decay_jacobian(x) * [1, -1, 1])
    assert not result.success and result.status == -1


@pytest.mark.parametrize("name, status", [("gtol", 1), ("ftol", 2), ("xtol", 3)])
def test_a_given_tolerance_ends_the_solve_early(name, status):
    early, late = (sb.least_squares(decay, START, **{name: value}) for value in (1e-2, 1e-15))
    assert early.success and early.status == status and early.nfev < late.nfev
    assert late.success and late.x == pytest.approx(BEST.x, rel=1e-7)


@pytest.mark.parametrize("limit", range(1, 9))
def test_the_limit_on_evaluations_holds_in_the_final_check_too(limit):
    calls = []
    result = sb.least_squares(lambda x: calls.append(0) or decay(x), START, decay_jacobian, max_nfev=limit)
    assert result.nfev == len(calls) <= limit and result.status == result.success
    assert np.array_equal(result.fun, decay(result.x))


def test_other_limits_and_the_callback(capsys):
    states = []

    def stop(intermediate_result):
        states.append(intermediate_result)
        if len(states) == 2:
            raise StopIteration

    result = sb.least_squares(decay, START, callback=stop, verbose=2, history=True)
    assert result.status == -2 and result.nit == len(result.history) == 2
    assert all(np.array_equal(states[-1][name], result[name]) for name in ("x", "fun", "cost", "nfev", "nit"))
    assert "StopIteration" in capsys.readouterr().out
    assert (
        sb.least_squares(decay, START, max_iter=1).status
        == sb.least_squares(decay, START, time_limit=0).status
        == 0
    )


def test_workers():
    batches = []
    result = sb.least_squares(decay, START, workers=lambda f, points: batches.append(0) or map(f, points))
    assert batches and np.array_equal(result.x, sb.least_squares(decay, START).x)


@pytest.mark.parametrize("jac", ["forward", "dense", "sparse"])
@pytest.mark.parametrize("low, high", [(2.8, 2.8), (-np.inf, 2.8), (3.2, 9), (0, 9)])
@pytest.mark.parametrize("as_function", [False, True])
def test_constraints(jac, low, high, as_function, assert_stationary):
    A = np.array([[1.0, 0, 1]])
    row = (
        so.NonlinearConstraint(lambda x: A @ x, low, high)
        if as_function
        else so.LinearConstraint(A, low, high)
    )
    result = sb.least_squares(decay, START, JACOBIANS[jac], (0, 5), constraints=row)
    assert_stationary(result, decay, decay_jacobian, (0, 5), A)
    free = (A @ BEST.x)[0]
    assert A @ result.x == pytest.approx(np.clip(free, low, high), rel=1e-6)
    assert np.sign(result.y.round(9)) == np.sign(free - np.clip(free, low, high))


@pytest.mark.parametrize("row", [([0, 0, 0], -1, 1), ([0, 0, 0], 0, 0), ([1, 2, 3], -np.inf, np.inf)])
def test_a_constraint_that_cannot_bind(row):
    result = sb.least_squares(decay, START, constraints=so.LinearConstraint(*row))
    assert result.success and result.cost == pytest.approx(BEST.cost) and result.y == 0


def test_conflicting_constraints():
    result = sb.least_squares(decay, START, bounds=(0, 2), constraints=so.LinearConstraint([1, 1, 1], lb=7))
    assert result.status == -3 and result.certificate[0] < 0 and result.fun is None


@pytest.mark.parametrize(
    "given, error, text",
    [
        ({"x0": [1, np.nan, 1]}, ValueError, r"x0\[1\] is nan"),
        ({"x0": [[1, 1, 1]]}, ValueError, "x0 must be a vector"),
        ({"bounds": (0, 1)}, ValueError, "entry 1 is 2.0"),
        ({"bounds": ([0], 9)}, ValueError, "3 entries"),
        ({"fun": lambda x: np.array([0, np.inf])}, ValueError, r"fun\(x0\)\[1\] is inf"),
        ({"fun": lambda x: 1j * x}, ValueError, "must be real"),
        ({"fun": lambda x: np.ones(2 + (x[0] != 1))}, ValueError, "2 residuals at first"),
        ({"jac": lambda x: np.ones((3, 40))}, ValueError, r"shape \(40, 3\)"),
        ({"jac": lambda x: decay_jacobian(x) * [1, 1, np.nan]}, ValueError, "column 2"),
        ({"jac_sparsity": np.ones((4, 3))}, ValueError, "40 rows"),
        ({"loss": lambda z: z}, ValueError, r"shape \(3, 40\)"),
        ({"x_scale": [1, 0, 1]}, ValueError, r"x_scale\[1\]"),
        ({"ftol": None, "xtol": None, "gtol": 0}, ValueError, "at least one"),
        ({"method": "lm", "loss": "huber"}, ValueError, "robust loss"),
        ({"jac": JACOBIANS["sparse"], "tr_solver": "exact"}, ValueError, "tr_solver"),
        ({"constraints": so.LinearConstraint([1, 1, 1], 0, 9, True)}, ValueError, "keep_feasible"),
        ({"maxiter": 3}, TypeError, "maxiter"),
    ],
)
def test_bad_input(given, error, text):
    with pytest.raises(error, match=text):
        sb.least_squares(**{"fun": decay, "x0": START, **given})
