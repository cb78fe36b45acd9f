"""Each variable may have its own unit, and a success never lies above the start."""

import math

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

import sparsebox as sb


@pytest.mark.parametrize("seed", range(10))
def test_a_discharge_in_si_units_is_fitted_downhill(seed):
    random = np.random.default_rng(seed)
    true, t = np.array([5e3, 2e-9, 40]), np.linspace(0, 1e-8, 80)

    def model(p):
        return p[0] * np.exp(-t / p[1]) + p[2]

    def fun(p):
        return ((model(p) - model(true)) ** 2).sum()

    x0 = true * random.uniform(0.5, 1.5, 3)
    values = [fun(x0)]
    result = sb.minimize(
        fun, x0, bounds=Bounds(1e-3 * true, np.inf), callback=lambda x: values.append(fun(x))
    )
    assert result.success
    np.testing.assert_allclose(result.x, true, rtol=1e-5)
    assert np.diff(values).max() <= 1e-14 * values[0]


@pytest.mark.parametrize("units", [(1, 1e-12, 1), (1e-9, 1e-15, 1e3), (1e6, 1e-7, 1e-10)])
@pytest.mark.parametrize("shape", [np.square, lambda r: np.cosh(r) - 1, lambda r: np.hypot(1, r) - 1])
def test_differences_find_the_units_of_a_start_at_zero(units, shape):
    def fun(x):
        r = x / units - 1
        with np.errstate(over="ignore"):
            return shape(r).sum() + r.sum() ** 2

    result = sb.minimize(fun, np.zeros(3))
    assert result.success
    np.testing.assert_allclose(result.x, units, rtol=1e-5)


def test_a_variable_without_a_slope_at_first_does_not_hide_another():
    """At 0 the rate has no effect. The offset is in such large units that its gradient looks small."""
    units, t = np.array([10, 1e-7, 1e9]), np.linspace(0, 6, 60)

    def fun(x):
        height, rate, offset = x / units
        decay = np.exp(-rate * t)
        r = height * decay + offset - np.exp(-t) - 0.3
        return 1e8 * (r @ r), 2e8 * np.array([r @ decay, -height * r @ (t * decay), r.sum()]) / units

    result = sb.minimize(fun, np.zeros(3), jac=True, bounds=Bounds(0))
    assert result.success
    np.testing.assert_allclose(result.x / units, [1, 1, 0.3], rtol=1e-5)


@pytest.mark.parametrize("exact", [False, True])
def test_the_barrier_method_returns_to_the_valley_of_a_feasible_start(exact):
    """The narrow well at the bound is deeper than the wide one in the middle."""

    def fun(x):
        return (x[0] - 0.5) ** 2 - np.exp(-x[0] / 1e-3)

    def jac(x):
        return np.array([2 * (x[0] - 0.5) + np.exp(-x[0] / 1e-3) / 1e-3, 0])

    x0, total = np.array([1e-4, 1 - 1e-4]), LinearConstraint([1, 1], 1, 1)
    result = sb.minimize(fun, x0, jac=jac if exact else None, bounds=Bounds(0, 1), constraints=total)
    assert result.success and result.fun == pytest.approx(-0.75)


TIMES = np.linspace(0, 5, 40)
# Each model has its true parameters and its lower bounds, where the fit starts.
MODELS = {
    "rate": (lambda p: p[0] * np.exp(-p[1] * TIMES) + p[2], [1.5, 0.8, 0.3], [0, 0, 0]),
    "lifetime": (lambda p: p[0] * np.exp(-TIMES / p[1]), [1.5, 0.8], [0, 1e-3]),
    "saturation": (lambda p: p[0] * TIMES / (1 + p[1] * TIMES) + p[2], [1.5, 0.8, 0.3], [0, 0, 0]),
}


@pytest.mark.parametrize("has_row", [False, True])
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("name", MODELS)
def test_a_fit_from_zero_in_any_units(name, seed, exact, has_row):
    """At the start the second parameter has no effect, and a short lifetime has none at any height."""
    model, true, lb = MODELS[name]
    units = 10 ** np.random.default_rng(seed).uniform(-9, 9, len(true))

    def loss(p):
        with np.errstate(all="ignore"):
            return ((model(p) - model(true)) ** 2).sum()

    def jac(x):  # by complex steps
        return np.array([loss(x / units + 1e-30j * e).imag for e in np.eye(len(x))]) / 1e-30 / units

    result = sb.minimize(
        lambda x: loss(x / units),
        lb * units,
        jac=jac if exact else None,
        bounds=Bounds(lb * units),
        constraints=LinearConstraint(1 / units, ub=100) if has_row else (),
    )
    assert result.success
    np.testing.assert_allclose(result.x / units, true, rtol=1e-4)


@pytest.mark.parametrize("exact", [False, True])
def test_a_variable_without_any_effect_stays_at_its_start(exact):
    """The search for its effect overflows."""
    result = sb.minimize(
        lambda x: (x[0] - 1) ** 2 + 1 + 0 * math.exp(x[1]),
        [0, 0],
        jac=(lambda x: np.array([2 * (x[0] - 1), 0])) if exact else None,
    )
    assert result.success
    np.testing.assert_allclose(result.x, [1, 0], atol=1e-6)


def test_no_step_crosses_a_ridge_that_a_constant_makes_look_like_noise():
    for x0 in np.linspace(-3, 3, 25):
        values = []

        def fun(x):
            return 1e9 + np.sin(5 * x[0]) + 0.1 * x[0] ** 2

        sb.minimize(
            fun,
            [x0],
            jac=lambda x: 5 * np.cos(5 * x) + 0.2 * x,
            callback=lambda x, values=values: values.append(fun(x)),
        )
        assert np.diff([fun([x0]), *values]).max() < 1e-5


@pytest.mark.parametrize("units", [(1e-6, 1e-5, 1e-8), (1e6, 1e4, 1e-3), (10, 1e-3, 1e-8)])
def test_a_saturation_curve_is_fitted_from_zero_with_a_constraint(units):
    """Height and rate act only as a product there, and the barrier method may begin at a huge f."""
    t, truth, units = np.linspace(0, 5, 40), np.array([1.5, 0.9, 0.3]), np.array(units)

    def model(p):
        return p[0] * (1 - np.exp(-p[1] * t)) + p[2]

    result = sb.minimize(
        lambda x: ((model(x / units) - model(truth)) ** 2).sum(),
        np.zeros(3),
        bounds=[(0, None)] * 3,
        constraints=LinearConstraint(1 / units, ub=100),
    )
    assert result.success
    np.testing.assert_allclose(result.x / units, truth, rtol=1e-3)


@pytest.mark.parametrize("current", [1e-13, 1e-12, 1e-10])
@pytest.mark.parametrize("guess", [0.027, 0.033])
def test_a_slack_row_does_not_inflate_the_scale_of_a_saturation_current(current, guess):
    true, voltages = np.array([current, 0.03]), np.linspace(0, 0.6, 50)
    data = current * np.expm1(voltages / 0.03)
    data += 0.01 * data.max() * np.sin(40.0 * np.arange(50))

    def fun(p):
        return ((p[0] * np.expm1(voltages / p[1]) - data) ** 2).sum()

    def jac(p):
        shape = np.expm1(voltages / p[1])
        return 2 * np.array([shape, -p[0] * (shape + 1) * voltages / p[1] ** 2]) @ (p[0] * shape - data)

    result = sb.minimize(fun, [0, guess], jac=jac, constraints=LinearConstraint(1 / true, ub=100))
    assert result.success and result.fun <= fun(true)


@pytest.mark.parametrize("slope", [4e18, -4e18, 4e19])
@pytest.mark.parametrize("bound", [0.5, 1, 3])
def test_the_edge_of_a_plateau_is_found_beyond_zero(slope, bound):
    """The barrier moves a variable that f does not feel, to one side of 0 or the other."""
    inputs = np.linspace(0.1, 1, 20) / abs(slope)
    result = sb.minimize(
        lambda p: ((p[0] * inputs + p[1] - slope * inputs - 0.4) ** 2).sum() + 1,
        [0, 0],
        constraints=LinearConstraint([np.sign(slope), 1], lb=-bound),
    )
    assert result.success
    np.testing.assert_allclose(result.x, [slope, 0.4], rtol=1e-4)
