"""Files that a release wrote must open in every later one. Never regenerate those in stored/."""

import copy
import gzip
import json
import pickle
import pickletools
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import LbfgsInvHessProduct
from scipy.sparse.linalg import LinearOperator

import sparsebox as sb
from sparsebox._checks import DenseSymmetric
from sparsebox._problem import stored_hessian
from tests import stored_cases
from tests.box_cases import BOX_B, P_B, Q_B, assert_solves_b

STORED = Path(__file__).with_name("stored")


def load(name):
    if np.lib.NumpyVersion(np.__version__) < "1.26.1":
        pytest.skip("this NumPy cannot read the arrays that NumPy 2 pickled")
    path = STORED / f"{name}.pickle"
    data = (
        path.read_bytes() if path.exists() else gzip.decompress(path.with_suffix(".pickle.gz").read_bytes())
    )
    if (restore := getattr(LinearOperator, "__setstate__", None)) is None:
        return pickle.loads(data)
    # The migration of docs/installing.md: SciPy 1.18 cannot read the operators of its own earlier versions.
    added = {"_xp": np.empty(0), "ndim": 2}
    with patch.object(LinearOperator, "__setstate__", lambda self, state: restore(self, added | state)):
        return pickle.loads(data)


def test_results():
    results = load("results")
    assert [status.value for status in results.pop("statuses")] == [0, 1, 2, 3, 4, 5, 6, 99]
    assert all(isinstance(result, sb.Result) and "message" in repr(result) for result in results.values())
    assert_solves_b(results["box"])
    assert results["box"].history["fun"][-1] == pytest.approx(-6.25)
    assert_allclose(results["constrained"].z, [1.5], rtol=1e-6)
    assert_allclose(results["lp"].x, [4, 6])
    assert results["infeasible"].status is sb.Status.INFEASIBLE
    assert_allclose(results["smooth"].x, 1, rtol=1e-6)
    assert results["smooth"].hess_inv.todense().shape == (2, 2)
    assert_allclose(results["fit"].x, [2, 0])


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("torsion", sb.problems.torsion),
        ("combustion", sb.problems.combustion),
        ("design", sb.problems.optimal_design),
        ("surface", sb.problems.minimal_surface),
    ],
)
def test_generated_problems(name, make):
    result = sb.solve(load("problems")[name])
    assert result.success
    assert result.fun == pytest.approx(sb.solve(make(5)).fun, rel=1e-9)


def test_a_problem_from_a_file_and_a_suite():
    problems = load("problems")
    assert problems["lp"].variable_names == ["tea", "jam"]
    assert sb.solve(problems["lp"]).fun == pytest.approx(24)
    assert sb.solve(problems["suite"]["torsion-5"]).success


@pytest.mark.parametrize(
    ("name", "x"), [("box", [1.5, 1]), ("operator", [1.5, 1]), ("constrained", [0.5, 1.5]), ("lp", [4, 6])]
)
def test_solvers_solve_and_update(name, x):
    solver = load("solvers")[name]
    assert_allclose(solver.solve().x, x, rtol=1e-6)
    solver.update(ub=[0.25, 10])
    result = solver.solve()
    assert result.success and result.x[0] == pytest.approx(0.25)


def test_a_solver_of_a_smooth_problem():
    assert load("solvers")["smooth"].solve().fun == pytest.approx(sb.solve(sb.problems.combustion(5)).fun)


def test_the_cvxpy_solver():
    cp = pytest.importorskip("cvxpy")
    x = cp.Variable()
    assert cp.Problem(cp.Minimize(x**2), [x >= 2]).solve(solver=load("cvxpy_solver")) == pytest.approx(4)


def test_functions():
    functions = load("functions")
    assert functions.pop("partial")(sb.problems.torsion(5)).optimality <= 1e-9
    for name, function in functions.items():
        assert function is getattr(sb if hasattr(sb, name) else sb.problems, name)
    assert_solves_b(functions["solve_qp"](P_B, Q_B, **BOX_B))


@pytest.mark.parametrize(("name", "optimum"), [("shop.mps", 24), ("pair.qps", -6.25)])
def test_model_files(name, optimum):
    assert sb.solve(sb.read(STORED / name)).fun == pytest.approx(optimum)


def assert_results_are_whole(results):
    fields, fresh = json.loads((STORED / "format-2/fields.json").read_text()), stored_cases.results()
    for name, listed in fields.items():
        result = results[name]
        assert isinstance(result, sb.Result) and "message" in repr(result)
        assert result.keys() >= set(listed.split()) and result.status == fresh[name].status, name
        if result.success:
            assert_allclose(result.x, fresh[name].x, atol=1e-4, err_msg=name)
            assert_allclose(result.fun, fresh[name].fun, atol=1e-5, err_msg=name)
    assert isinstance(results["error"].error, ValueError)
    assert results["asa"].history["fun"][-1] == pytest.approx(results["asa"].fun)
    assert_allclose(results["lp"].ineqlin.marginals, [-3, 0], atol=1e-9)
    assert_allclose(results["minimize"].hess_inv @ np.ones(2), [1.5, 3], rtol=0.1)


def assert_problems_are_whole(problems):
    for name, fresh in stored_cases.problems().items():
        problem, x = problems[name], np.linspace(0, 0.5, fresh.n)
        assert repr(problem) == repr(fresh) and problem.fun(x) == pytest.approx(fresh.fun(x))
        assert_allclose(problem.hess(x) @ x, fresh.hess(x) @ x)
        for field in ("lb", "ub", "x0", "grid", "row_lb", "row_ub", "variable_names"):
            np.testing.assert_equal(getattr(problem, field, None), getattr(fresh, field, None))
        result = sb.solve(problem)
        assert result.success and result.fun == pytest.approx(sb.solve(fresh).fun), name
    assert isinstance(stored_hessian(problems["dense"]), DenseSymmetric)


def assert_solvers_are_whole(solvers):
    for name, fresh in stored_cases.solvers().items():
        for change in ({}, {"ub": 0.25}):
            solvers[name].update(**change)
            fresh.update(**change)
            result = solvers[name].solve()
            assert result.success and result.fun == pytest.approx(fresh.solve().fun), name


WHOLE = {
    "results": assert_results_are_whole,
    "problems": assert_problems_are_whole,
    "solvers": assert_solvers_are_whole,
}


@pytest.mark.parametrize("kind", WHOLE)
def test_format_2(kind):
    WHOLE[kind](load(f"format-2/{kind}"))


@pytest.mark.parametrize("kind", WHOLE)
def test_format_3_needs_no_migration(kind):
    if np.lib.NumpyVersion(np.__version__) < "1.26.1":
        pytest.skip("this NumPy cannot read the arrays that NumPy 2 pickled")
    with gzip.open(STORED / f"format-3/{kind}.pickle.gz") as file:
        WHOLE[kind](pickle.load(file))


def scipy_modules(value):
    """Those that a pickle of the value names. Rosenbrock's function is the caller's own."""
    names = (name for code, name, _ in pickletools.genops(pickle.dumps(value, 2)) if code.name == "GLOBAL")
    return {name for name in names if name.startswith("scipy") and "rosen" not in name}


@pytest.mark.parametrize("kind", WHOLE)
def test_new_pickles_name_nothing_of_scipy(kind):
    made = getattr(stored_cases, kind)()
    assert not scipy_modules([value for name, value in made.items() if "function" not in name])
    WHOLE[kind](pickle.loads(pickle.dumps(made)))


def test_a_migrated_file_is_stored_in_the_new_format():
    assert not scipy_modules([load("results"), load("format-2/results"), load("problems")])


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))])
def test_hess_inv_is_scipys_operator(duplicate):
    result = stored_cases.results()["minimize"]
    inverse = duplicate(result).hess_inv
    assert type(inverse) is LbfgsInvHessProduct
    np.testing.assert_array_equal(inverse.todense(), result.hess_inv.todense())


class Stencil(LinearOperator):
    def __init__(self):
        super().__init__(float, (2, 2))
        self.matrix = sp.csc_matrix(P_B)

    def _matvec(self, v):
        return self.matrix * v


class Cyclic(Stencil):
    def __init__(self):
        super().__init__()
        self.links = [self]


class WithHook(Stencil):
    def __init__(self):
        super().__init__()
        self.unpicklable = lambda: None

    def __reduce__(self):
        return WithHook, ()


@pytest.mark.parametrize("kind", [Stencil, Cyclic, WithHook])
def test_the_callers_own_operator(kind):
    problem = sb.QuadraticProblem(kind(), Q_B, **BOX_B)
    assert_solves_b(sb.solve(pickle.loads(pickle.dumps(problem))))
    assert kind is Cyclic or not scipy_modules(problem)
