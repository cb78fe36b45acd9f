"""Calls that were written for SciPy's methods, compared with what SciPy returns."""

import inspect
import pickle

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, OptimizeWarning, rosen, rosen_der

import sparsebox as sb
from sparsebox._scipy_options import METHODS

BUDGET, BEST = LinearConstraint([1, 1], ub=1), [0.618796, 0.381204]
TARGET = np.array([3.0, -2, 1, 4, -1, 2])
UNIT = np.eye(6)
PROBLEM = {
    "fun": lambda x: (x - TARGET) @ (x - TARGET),
    "x0": np.zeros(6),
    "jac": lambda x: 2 * (x - TARGET),
    "bounds": Bounds(-9, [9, 9, 9, 9, 9, 1]),
    "constraints": [
        LinearConstraint([UNIT[0], UNIT[1], UNIT[2] + UNIT[3]], [-5, -1, 2], [1, 5, 2]),
        {"type": "ineq", "fun": lambda x: x[4] - 0.5, "jac": lambda x: UNIT[4]},
        LinearConstraint(UNIT[2] - UNIT[3], 0.5, 0.5),
    ],
}


def test_the_arguments_are_scipys():
    ours, theirs = (list(inspect.signature(module.minimize).parameters) for module in (sb, scipy.optimize))
    assert ours == theirs
    assert_allclose(sb.minimize(rosen, [0, 0], (), None, None, None, None, None, BUDGET).x, BEST, atol=1e-5)


@pytest.mark.parametrize("tol", [None, 1e-14])
@pytest.mark.parametrize("name", METHODS)
def test_every_method_with_its_default_options(name, tol):
    suffix = {"trust-constr": "trustregion_constr", "trust-exact": "trustregion_exact"}.get(name)
    suffix = suffix or (name.replace("-", "_") if name.startswith("trust") else name.replace("-", ""))
    function = getattr(scipy.optimize._minimize, f"_minimize_{suffix}", None)
    if function is None:
        pytest.skip("this SciPy lacks the method")
    skipped = {"args", "jac", "hess", "hessp", "bounds", "constraints", "callback"}
    parameters = inspect.signature(function).parameters.values()
    options = {p.name: p.default for p in parameters if p.default is not p.empty and p.name not in skipped}
    result = sb.minimize(rosen, [0, 0], method=name.upper(), tol=tol, options=None if tol else options)
    assert result.success and result.status == (name == "trust-constr")
    assert_allclose(result.x, 1, atol=1e-5 if tol else 1e-2)


@pytest.mark.filterwarnings("ignore:Equality and inequality constraints")
def test_the_fields_of_slsqp():
    ours, theirs = (module.minimize(**PROBLEM, method="SLSQP", tol=1e-12) for module in (sb, scipy.optimize))
    assert ours.keys() >= theirs.keys()
    for field in theirs.keys() & {"x", "fun", "jac", "status", "multipliers"}:
        assert_allclose(ours[field], theirs[field], atol=1e-5)
    assert_allclose(ours.multipliers, [-3, 3.5, 3, 0, 2, 4, 0], atol=1e-5)


@pytest.mark.filterwarnings("ignore:delta_grad == 0")
def test_the_fields_of_trust_constr():
    options = {"gtol": 1e-10, "xtol": 1e-12, "barrier_tol": 1e-12, "sparse_jacobian": False}
    ours, theirs = (
        m.minimize(**PROBLEM, method="trust-constr", options=options) for m in (sb, scipy.optimize)
    )
    assert ours.status == 1 and b"scipy" not in pickle.dumps(ours)
    for field in ("x", "fun", "grad", "lagrangian_grad", "constr_violation", "optimality"):
        assert_allclose(ours[field], theirs[field], atol=1e-3)
    ours.jac[-1] = ours.jac[-1].toarray()
    for field in ("v", "constr", "jac"):
        for mine, other in zip(ours[field], theirs[field], strict=True):
            assert_allclose(mine, other, atol=1e-3)


@pytest.mark.parametrize("name", ["SLSQP", "trust-constr", "L-BFGS-B"])
def test_a_limit_has_scipys_status(name):
    given = {"jac": rosen_der, "method": name, "options": {"maxiter": 2}}
    assert (
        sb.minimize(rosen, [0, 0], **given).status == scipy.optimize.minimize(rosen, [0, 0], **given).status
    )


@pytest.mark.parametrize("constraints", [(), BUDGET])
@pytest.mark.parametrize("name", [None, "trust-constr"])
def test_a_callback_with_a_state(name, constraints):
    def callback(xk, state):
        assert state.fun == rosen(xk) and state.constr_violation < 1e-9 and state.nfev >= state.niter
        return state.nit == 3

    result = sb.minimize(rosen, [0, 0], method=name, constraints=constraints, callback=callback)
    assert (result.success, result.nit, result.status) == (False, 3, 3 if name else sb.Status.STOPPED)


def test_a_callback_with_an_optional_argument_keeps_it():
    seen = []
    result = sb.minimize(rosen, [0, 0], method="SLSQP", callback=lambda x, into=seen: into.append(x) or True)
    assert result.success and len(seen) == result.nit


@pytest.mark.parametrize("option", ["eps", "finite_diff_rel_step"])
@pytest.mark.parametrize("step", [1e-7, [1e-7, 1e-6]])
def test_difference_steps_with_an_inequality(option, step):
    assert_allclose(sb.minimize(rosen, [0, 0], constraints=BUDGET, options={option: step}).x, BEST, atol=1e-5)


@pytest.mark.parametrize("constraints", [(), LinearConstraint([1, 1], ub=5)])
def test_the_ftol_of_slsqp_is_absolute(constraints):
    given = {"jac": rosen_der, "method": "SLSQP", "constraints": constraints, "options": {"ftol": 1e-6}}
    result = sb.minimize(lambda x: rosen(x) + 1e6, [-1.2, 1], **given)
    assert result.success and rosen(result.x) < 1e-5


def test_what_is_printed(capsys):
    lines = []
    for options in ({"verbose": 0}, {"verbose": 1}, {"disp": True}, {"verbose": 2, "disp": False}):
        result = sb.minimize(rosen, [0, 0], method="trust-constr", constraints=BUDGET, options=options)
        lines.append(capsys.readouterr().out.count("\n"))
    assert lines[:3] == [0, 2, 2] and lines[3] > result.nit


def test_the_fields_of_bfgs():
    result = sb.minimize(rosen, [0, 0], method="BFGS", jac=rosen_der, options={"return_all": True})
    assert np.diag(result.hess_inv) == pytest.approx([0.5, 2], rel=0.1)
    assert len(result.allvecs) == result.nit + 1 and result.allvecs[0].tolist() == [0, 0]


def test_an_unknown_option_warns_only_under_a_name_of_scipys():
    with pytest.warns(OptimizeWarning, match="colour") as caught:
        assert sb.minimize(rosen, [0, 0], method="SLSQP", options={"colour": "red"}).success
    assert caught[0].filename == __file__
    with pytest.raises(TypeError, match="colour"):
        sb.minimize(rosen, [0, 0], options={"colour": "red"})


def test_a_loose_ftol_ends_a_constrained_solve_early():
    loose, full = (sb.minimize(rosen, [0, 0], constraints=BUDGET, options=o) for o in ({"ftol": 1e-3}, {}))
    assert loose.success and "ftol" in loose.message and loose.nfev < full.nfev
    assert loose.fun == pytest.approx(full.fun, abs=1e-2)
