"""What a program written for L-BFGS-B relies on."""

import inspect
import pickle

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import Bounds, OptimizeWarning, rosen, rosen_der, rosen_hess

import sparsebox as sb


def minimize(fun=rosen, x0=(-1.2, 1), jac=rosen_der, **more):
    return optimize.minimize(fun, x0, jac=jac, method=sb.scipy_method, **more)


@pytest.mark.parametrize("jac", [rosen_der, None, "3-point"])
@pytest.mark.parametrize(
    "bounds", [None, Bounds(0, 1), [(0, 0.5)], [(None, 0.5), (0.2, None)], [(2, 2), (0, 9)]]
)
def test_the_answer_and_fields_of_lbfgsb(jac, bounds):
    result = minimize(jac=jac, bounds=bounds)
    peer = optimize.minimize(rosen, [-1.2, 1], jac=rosen_der, bounds=bounds, method="L-BFGS-B", tol=1e-13)
    assert peer.keys() <= result.keys()
    assert (result.success, result.status, type(result.message)) == (True, 0, str)
    np.testing.assert_allclose(result.x, peer.x, atol=1e-5)
    np.testing.assert_allclose(result.jac[1], rosen_der(result.x)[1], atol=1e-4)


@pytest.mark.parametrize("method", ["auto", "asa"])
def test_the_inverse_hessian(method):
    P = np.array([[4.0, 1.0], [1.0, 3.0]])
    result = minimize(
        lambda x: x @ P @ x / 2 - x[0], jac=lambda x: P @ x - [1, 0], options={"method": method}
    )
    inverse = pickle.loads(pickle.dumps(result)).hess_inv
    np.testing.assert_allclose(inverse.todense(), np.linalg.inv(P), atol=0.03)
    np.testing.assert_allclose(inverse @ np.ones(2), inverse.todense().sum(axis=1))


def test_args_and_one_call_for_value_and_gradient():
    calls = []

    def fun(x, centre, weight):
        calls.append(x.dtype)
        return np.array([weight * np.sum((x - centre) ** 4)]), 4 * weight * (x - centre) ** 3

    x0 = np.array([9, -9], np.float32)
    result = minimize(fun, x0, True, args=(3.0, 2.0), bounds=[(0, 2), (0, 1)])
    assert (result.x.tolist(), x0.tolist()) == ([2, 1], [9, -9])
    assert calls == [np.float64] * result.nfev


def test_second_derivatives():
    hessp = minimize(
        lambda x, a: rosen(x),
        jac=lambda x, a: rosen_der(x),
        hessp=lambda x, v, a: rosen_hess(x) @ v,
        args=(1,),
        options={"method": "asa-bcp"},
    )
    for result in (
        hessp,
        minimize(hess=rosen_hess),
        minimize(hess="2-point"),
        minimize(hess=optimize.BFGS()),
    ):
        np.testing.assert_allclose(result.x, 1, atol=1e-6)
    assert hessp.nhev > 0


def test_bad_arguments():
    with pytest.raises(ValueError, match="constraints"):
        minimize(constraints={"type": "eq", "fun": np.prod})
    with pytest.raises(ValueError, match="greater"):
        minimize(bounds=[(1, 0), (0, 1)])
    with pytest.warns(OptimizeWarning, match="colour"):
        assert minimize(options={"colour": "red"}).success


def test_every_option_of_lbfgsb():
    options = {"maxcor": 10, "ftol": 2.22e-9, "gtol": 1e-5, "eps": 1e-8, "maxfun": 15000, "maxiter": 15000}
    options |= {"maxls": 20, "finite_diff_rel_step": None, "workers": None, "disp": None, "iprint": -1}
    result = minimize(jac=None, options=options)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-4)


def test_ftol_ends_the_solve_at_the_first_small_reduction():
    values = [rosen([-1.2, 1]) + 5]
    result = minimize(
        lambda x: rosen(x) + 5, callback=lambda x: values.append(rosen(x) + 5), options={"ftol": 1e-4}
    )
    small = -np.diff(values) <= 1e-4 * np.array(values[:-1])
    assert result.success and "ftol" in result.message
    assert small[-1] and not small[:-1].any()


def test_fractional_limits_and_negative_disp(capsys):
    assert minimize(options={"maxiter": 10 / 3, "maxfun": 1000 / 3, "disp": -1}).nit == 4
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("constraints", [(), [], None])
def test_empty_constraints_leave_a_box(constraints):
    result = sb.minimize(rosen, [0, 0], constraints=constraints)
    assert result.success and result.method == "projected-lbfgs"


@pytest.mark.parametrize(
    "form",
    [
        {"func": lambda x, a: a * rosen(x), "fprime": lambda x, a: a * rosen_der(x)},
        {"func": lambda x, a: (a * rosen(x), a * rosen_der(x))},
        {"func": lambda x, a: a * rosen(x), "approx_grad": True},
    ],
)
def test_fmin_l_bfgs_b(form):
    given = {"x0": [-1.2, 1], "args": [2], "bounds": [(None, 0.5), (0, 2)], **form}
    (x, f, details), peer = sb.fmin_l_bfgs_b(**given), optimize.fmin_l_bfgs_b(**given)
    assert details.keys() == peer[2].keys()
    assert details["warnflag"] == 0 and details["funcalls"] > details["nit"] > 0
    np.testing.assert_allclose([*x, f, *details["grad"]], [0.5, 0.25, 0.5, -2, 0], atol=1e-4)
    assert sb.fmin_l_bfgs_b(**given, maxiter=2)[2]["warnflag"] == 1


def test_fmin_l_bfgs_b_has_the_arguments_of_scipy():
    ours, theirs = (inspect.signature(module.fmin_l_bfgs_b).parameters for module in (sb, optimize))
    assert [name for name in ours if name in theirs] == list(theirs)
    assert all(ours[name].default == theirs[name].default for name in theirs.keys() - {"iprint", "disp"})
    assert sb.fmin_l_bfgs_b(lambda x: (np.nan, x), [1])[2]["warnflag"] == 2


def test_which_tolerance_wins():
    assert 1e-8 < minimize(tol=1e-1).optimality <= 1e-1
    assert minimize(tol=1e-1, options={"tol": 1e-9}).optimality <= 1e-9
    assert minimize(tol=1e-1, options={"gtol": 1e-9}).optimality <= 1e-9


def test_a_tolerance_below_rounding():
    arguments = {"fun": lambda x: np.exp(x).sum() - 3.1 * x[0] - 0.7 * x[1], "jac": None}
    assert minimize(**arguments, options={"gtol": 1e-30}).status == 2
    result = minimize(**arguments, options={"gtol": 1e-30, "ftol": 1e-15})
    assert result.success
    np.testing.assert_allclose(result.x, np.log([3.1, 0.7]), atol=1e-7)


def test_status_codes():
    result = minimize(options={"maxiter": 3})
    assert (result.status, result.success, result.nit) == (1, False, 3)
    assert minimize(options={"maxfun": 5}).status == 1
    assert minimize(lambda x: np.nan).status == 2
    assert minimize(lambda x: -x[0], [0], lambda x: [-1]).status == 2


def test_callbacks():
    points, values = [], []
    result = minimize(callback=lambda x: points.append(x) or True)
    assert len({tuple(x) for x in points}) == len(points) == result.nit

    def stop(intermediate_result):
        values.append(intermediate_result.fun - rosen(intermediate_result.x))
        if len(values) == 4:
            raise StopIteration

    result = minimize(callback=stop)
    assert (result.status, result.success, values) == (99, False, [0] * 4)


def ripples(x):
    return np.sum(x**2 - 3 * np.cos(4 * (x - 0.1)))


@pytest.mark.parametrize("more", [{}, {"tol": 1e-14}])
def test_global_searches(more):
    np.random.seed(0)  # noqa: NPY002 (the one way to seed every supported SciPy)
    bounds = [(0.2, 4), (-4, 4)]
    local = {"method": sb.scipy_method, "bounds": bounds, **more}
    hopping = optimize.basinhopping(ripples, [3.3, -3], niter=40, stepsize=2, minimizer_kwargs=local)
    annealing = optimize.dual_annealing(ripples, bounds, maxiter=50, minimizer_kwargs=local)
    assert hopping.minimization_failures == 0
    for result in (hopping, annealing):
        np.testing.assert_allclose(result.x, [0.2, 0.096], atol=1e-4)
