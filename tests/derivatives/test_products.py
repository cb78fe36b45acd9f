"""`Solver.vjp` and `Solver.jvp`, against central differences and against each other."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator, spsolve

import sparsebox as sb
from benchmarks import _lp_models, _row_models
from sparsebox import _costs as costs
from sparsebox._core.base.csr import Csr
from sparsebox._derivatives.face import Points, guess_sides
from sparsebox._linalg.amg import AmgHierarchy
from sparsebox._problem import all_bounds
from sparsebox._verify.verifier import Verifier

FIELDS = ("P", "q", "A", "row_lb", "row_ub", "lb", "ub")


def small_qp(seed=1, n=8):
    """The arguments of `solve_qp`, with some of each kind of constraint active."""
    rng = np.random.default_rng(seed)
    R, G, A = (rng.normal(size=(k, n)) * (rng.random((k, n)) < 0.6) for k in (n, n // 2 + 1, 2))
    h, lb = rng.uniform(0.1, 0.3, len(G)), rng.uniform(-0.6, -0.3, n)
    data = {"P": R @ R.T / n + np.eye(n), "q": 2 * rng.normal(size=n), "G": G, "h": h}
    return {**data, "A": A, "b": 0.1 * rng.normal(size=2), "lb": lb, "ub": lb + 1}


def fields(problem):
    return {name: getattr(problem, name) for name in FIELDS}


def direction(data, rng):
    """A change of each entry in proportion to it, which keeps equal bounds equal and P semidefinite."""
    changes = {}
    for name, value in data.items():
        if name == "P":
            if not isinstance(value, LinearOperator):
                D = sp.diags_array(0.01 * rng.normal(size=value.shape[0]))
                changes[name] = D @ value + value @ D
        elif sp.issparse(value):
            changes[name] = value.copy()
            changes[name].data *= 0.01 * rng.normal(size=value.nnz)
        else:
            changes[name] = np.where(np.isfinite(value), value, 0) * rng.normal(size=value.shape)
    for lower, upper in ("lb", "ub"), ("row_lb", "row_ub"):
        if lower in data:
            changes[upper] = np.where(data[lower] == data[upper], changes[lower], changes[upper])
    return changes


def pairing(gradients, changes):
    return sum((gradients[name] * change).sum() for name, change in changes.items())


def assert_matches_differences(solver, data, step=1e-6, accuracy=1e-5):
    """`data` are those of the solver, which has solved them."""
    rng = np.random.default_rng(1)
    changes, weights = direction(data, rng), rng.normal(size=len(data["lb"]))
    gradients, change = solver.vjp(weights), solver.jvp(**changes)
    ends = []
    for t in step, -step:
        solver.update(**{name: data[name] + t * changes[name] for name in changes})
        ends.append(solver.solve())
        assert ends[-1].success
    expected = (ends[0].x - ends[1].x) / (2 * step)
    assert np.linalg.norm(expected) > 0
    assert np.linalg.norm(change - expected) <= accuracy * np.linalg.norm(expected)
    assert abs(pairing(gradients, changes) - weights @ expected) <= accuracy * abs(weights) @ abs(expected)


def solved(*problem, **keywords):
    solver = sb.Solver(*problem, **keywords)
    assert solver.solve().success
    return solver


def jacobian(solver, name="q"):
    return np.array([solver.vjp(row)[name] for row in np.eye(solver._problem.n)])


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("method", ["auto", "interior", "active-set", "dense", "projected-cg"])
def test_every_keyword_of_a_small_qp(method, form):
    data = {name: form(value) if value.ndim == 2 else value for name, value in small_qp().items()}
    solver = solved(**data, method=method, rtol=1e-12)
    gradients = solver.vjp(np.ones(8))
    assert list(gradients) == list(data)
    assert all(abs(gradient).max() > 1e-3 for gradient in gradients.values())
    assert all(sp.issparse(gradients[name]) == sp.issparse(data[name]) for name in data)
    assert_matches_differences(solver, data)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("seed", range(3))
def test_a_problem_object_with_ranges_equalities_and_fixed_variables(seed, sign):
    data = small_qp(seed)
    data["lb"][0] = data["ub"][0] = 0.05
    A, upper = np.vstack([data["G"], data["A"]]), np.append(data["h"], data["b"])
    lower = np.append(-data["h"], data["b"])
    objective = sign * data["P"], sign * data["q"]
    problem = sb.QuadraticProblem(
        *objective, A, lower, upper, data["lb"], data["ub"], maximize=sign < 0, constant=3
    )
    assert_matches_differences(solved(problem), {**fields(problem), "P": objective[0], "A": A})


def test_the_side_that_holds_a_fixed_variable_gets_its_gradient():
    gradients = solved(P=np.eye(2), q=[-5, 5], lb=1, ub=1).vjp([2, 3])
    assert (gradients["lb"].tolist(), gradients["ub"].tolist()) == ([0, 3], [2, 0])


def with_volume(problem):
    return replace(problem, A=sp.csr_array(np.ones((1, problem.n)) / problem.n), row_lb=0.1, row_ub=0.1)


def dense_qp(n):
    data = small_qp(n=n)
    return sb.QuadraticProblem(
        data["P"], data["q"] / 4, data["G"][:5], None, data["h"][:5], data["lb"], data["ub"]
    )


def with_costs(problem):
    return replace(problem, q=np.random.default_rng(0).uniform(0.5, 1.5, problem.n) * problem.q)


TORSION = sb.problems.torsion(30, 31)
LARGE = {
    "pasa": lambda: TORSION,
    "multilevel": lambda: sb.problems.obstacle(90, 91),
    "asa": lambda: replace(TORSION, P=aslinearoperator(TORSION.P)),
    "dense": lambda: dense_qp(500),
    "projected-cg": lambda: with_volume(sb.problems.torsion(90, 91)),
    "elimination": lambda: _row_models.two_membranes(6000)[0],
    "interior": lambda: with_volume(TORSION),
    "simplex": lambda: _lp_models.transport(20, 30),
}


@pytest.mark.parametrize("method", LARGE)
def test_each_route(method):
    problem = LARGE[method]()
    if method == "simplex":  # with room to spare, so that every change is feasible
        problem = replace(problem, row_lb=0.9 * problem.row_lb, row_ub=1.1 * problem.row_ub)
    solver = sb.Solver(problem, rtol=1e-10, **({"method": method} if method == "interior" else {}))
    assert solver.solve().method == method
    assert_matches_differences(solver, fields(problem), step=1e-7, accuracy=1e-3)


def face_solution(problem, result, weights):
    """By SciPy, from the multipliers."""
    free, active = result.z_box == 0, (result.y != 0) | (problem.row_lb == problem.row_ub)
    rows, u = problem.A[active][:, free], np.zeros(problem.n)
    K = sp.csc_matrix(sp.bmat([[problem.P[free][:, free], rows.T], [rows, None]]))
    u[free] = spsolve(K, np.pad(weights[free], (0, active.sum())))[: free.sum()]
    return u


@pytest.mark.parametrize(
    "make, options",
    [
        (lambda: _row_models.mortar_contact(2500), {"method": "projected-cg"}),
        (lambda: _row_models.control(5200, 2), {"method": "elimination"}),
        *(
            (lambda: TORSION, {"method": name})
            for name in ("projected-lbfgs", "projected-interior", "interior")
        ),
        (lambda: TORSION, {"preconditioner": lambda r: r}),
        (lambda: TORSION, {"method": "multilevel", "callback": lambda x: None, "history": True}),
        *(
            (lambda size=size: sb.problems.torsion(size, 1, c=1e-3), {})
            for size in (costs.MAX_DENSE_FACE, costs.MAX_DENSE_FACE + 1, costs.MAX_ORDERED_FACE // 3 + 1)
        ),
    ],
)
def test_default_accuracy(make, options):
    solver = sb.Solver(problem := make(), **options)
    result, weights = solver.solve(), np.random.default_rng(0).normal(size=problem.n)
    expected = -face_solution(problem, result, weights)
    assert np.linalg.norm(solver.vjp(weights)["q"] - expected) <= 1e-5 * np.linalg.norm(expected)


@pytest.mark.parametrize("volumes", [0, 1])
def test_a_large_problem_whose_bounds_are_rows(volumes):
    box = sb.problems.bearing(100)
    G, A = sp.diags_array(-np.linspace(1, 2, box.n)), np.ones((volumes, box.n)) / box.n
    data = {"q": box.q, "h": np.full(box.n, 1e-3), "b": np.full(volumes, 0.03)}
    data.update(lb=np.full(box.n, -1.0), ub=np.full(box.n, 9.0))
    assert_matches_differences(solved(P=box.P, G=G, A=A, **data, rtol=1e-10), data, step=1e-7, accuracy=1e-3)


def test_the_levels_of_the_solve_are_reused_and_its_callback_is_not_called(monkeypatch):
    problem, calls = sb.problems.obstacle(90), []
    solver = solved(problem, callback=calls.append)
    first, _ = solver.solve(), calls.clear()
    monkeypatch.setattr(AmgHierarchy, "_built", lambda *_: pytest.fail("new levels"))
    solver.vjp(np.ones(problem.n))
    assert not calls
    assert_allclose(solver.solve().x, first.x, atol=1e-9)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("triangle, half", [("upper", np.triu), ("lower", np.tril)])
def test_an_entry_of_a_triangle_counts_twice(triangle, half, form):
    data, weights = small_qp(), np.arange(8.0)
    full = solved(**data).vjp(weights)["P"]
    solver = solved(**{**data, "P": form(half(data["P"]))}, triangle=triangle)
    gradient = sp.csr_array(solver.vjp(weights)["P"]).toarray()
    is_stored = (data["P"] != 0) | (form is np.asarray)
    assert_allclose(gradient, half(2 * full - np.diag(full.diagonal())) * is_stored, atol=1e-12)
    change = half(data["P"])
    assert_allclose(weights @ solver.jvp(P=change), (gradient * change).sum())


def test_a_gradient_has_the_stored_zeros_of_a_sparse_matrix_and_all_entries_of_a_dense_one():
    P = sp.csr_array(([1.0, 0, 1, 1], [0, 1, 1, 2], [0, 2, 3, 4]))
    solver = solved(P=P, q=[1, 2, 3], triangle="upper")
    gradient = solver.vjp([1, 0, 0])["P"]
    assert (gradient.indices.tolist(), gradient.data.round(9).tolist()) == ([0, 1, 1, 2], [1, 2, 0, 0])
    gradient.indices[:] = 0  # it shares nothing with the solver
    solver.update(P=np.eye(3))
    solver.solve()
    assert_allclose(solver.vjp([1, 0, 0])["P"][0], [1, 2, 3])


def test_the_gradient_of_an_operator_is_one():
    data, weights = small_qp(), np.arange(8.0)
    solver = solved(**{**data, "P": aslinearoperator(data["P"])}, rtol=1e-10)
    expected = solved(**data).vjp(weights)["P"]
    assert_allclose(solver.vjp(weights)["P"] @ np.eye(8), expected, atol=1e-7)
    assert_allclose(weights @ solver.jvp(P=aslinearoperator(np.eye(8))), expected.trace(), atol=1e-7)


def test_after_changes_of_size_and_after_pickling():
    data = small_qp()
    solver = solved(**{name: value[:-1] if name in ("G", "h") else value for name, value in data.items()})
    solver.add_variables([1.0], lb=0)
    solver.add_constraints(np.ones((1, 9)), row_ub=1e3)
    solver.add_constraints(np.append(data["G"][-1], 0), row_ub=data["h"][-1])
    solver.remove_variables([8])
    solver.remove_constraints([len(data["b"]) + len(data["h"]) - 1])
    solver.solve()
    assert_matches_differences(pickle.loads(pickle.dumps(solver)), data)


def test_the_caller_may_change_the_result():
    solver, other = sb.Solver(**small_qp()), solved(**small_qp())
    result = solver.solve()
    for name in "x", "y", "z", "z_box":
        result[name] *= -3
    solver.solve_batch(q=np.ones((3, 8)))
    for name, gradient in solver.vjp(np.ones(8)).items():
        assert_allclose(gradient, other.vjp(np.ones(8))[name], atol=1e-12)


@pytest.mark.parametrize("method", ["auto", "interior"])
@pytest.mark.parametrize("seed", range(5))
def test_units_change_nothing(seed, method):
    data, rng = small_qp(seed), np.random.default_rng(seed)
    unit, row, cost = (
        10.0 ** rng.uniform(-6, 6, 8),
        10.0 ** rng.uniform(-6, 6, (5, 1)),
        10.0 ** rng.uniform(-9, 9),
    )
    scaled = {
        "P": cost * data["P"] * np.outer(unit, unit),
        "q": cost * data["q"] * unit,
        "G": row * data["G"] * unit,
        "h": row[:, 0] * data["h"],
        "A": data["A"] * unit,
        "b": data["b"],
        "lb": data["lb"] / unit,
        "ub": data["ub"] / unit,
    }
    found = jacobian(solved(**scaled, method=method)) * np.outer(unit, unit) * cost
    assert_allclose(found, jacobian(solved(**data)), atol=1e-8)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_constraint_that_is_near_but_not_touched_is_not_active(unit):
    solver = solved(
        P=np.eye(3), q=-unit * np.ones(3), G=[[0, 1, 1]], h=[(2 + 1e-9) * unit], ub=(1 + 1e-9) * unit
    )
    assert_allclose(jacobian(solver), -np.eye(3), atol=1e-12)


@pytest.mark.parametrize("unit, cost", [(1, 1), (1e-9, 1), (1e9, 1), (1, 1e-12), (1, 1e12)])
@pytest.mark.parametrize("curvature", [0, 1e-9, 1])
def test_the_face_of_an_interior_point(curvature, unit, cost):
    """The last variable is unrelated to the others, and far larger."""
    P, A = (
        sp.diags_array([cost * curvature / unit**2] * 3 + [1]),
        np.array([[1, 1, 0, 0], [0, 1, 1, 0]]) / unit,
    )
    problem = sb.QuadraticProblem(P, [cost / unit] * 3 + [1e15], A, None, [1, 9], 0)
    x = np.append(unit * np.array([1e-8, 1 - 2e-8, 2]), 1e15)
    multipliers = cost * np.array([-0.5 / unit, -1e-8 / unit, -1e-8 / unit, 0, 1, 1e-9])
    point = Points(x, multipliers, *all_bounds(problem), problem.q)
    assert guess_sides(Verifier(problem, Csr(problem.P)), point).tolist() == [-1, 0, 0, 0, 1, 0]


def test_a_face_keeps_its_factor_only_while_it_stays():
    solver = solved(**(data := small_qp()))
    for change in (
        {"q": 1.001 * data["q"]},
        {"P": 1.001 * data["P"]},
        {"G": 1.001 * data["G"]},
        {"q": -data["q"]},
    ):
        solver.vjp(np.ones(8))
        solver.update(**change)
        solver.solve()
        data.update(change)
        assert_allclose(jacobian(solver), jacobian(solved(**data)), atol=1e-12)


def test_a_constraint_that_is_touched_without_force_stays_active():
    solver = solved(P=np.eye(3), q=[0, -1, -1], G=[[0, 1, 1]], h=[2], lb=0)
    assert_allclose(jacobian(solver), [[0, 0, 0], [0, -0.5, 0.5], [0, 0.5, -0.5]], atol=1e-12)


def test_a_corner_holds_though_a_redundant_row_bears_all_the_force():
    assert not jacobian(solved(P=np.eye(2), q=[1, 1], G=[[-1, -1]], h=[0], lb=0)).any()


@pytest.mark.parametrize("n", [4, 2 * costs.MAX_DENSE_FACE])
def test_dependent_rows(n):
    solver = solved(P=sp.eye_array(n), q=np.arange(n), A=np.ones((2, n)), b=[1, 1])
    gradients = solver.vjp(np.eye(n)[0])
    assert_allclose(gradients["q"], 1 / n - np.eye(n)[0], atol=1e-9)
    assert_allclose(gradients["b"].sum(), 1 / n)
    assert_allclose(solver.jvp(b=[1, 1]), 1 / n)
    assert_allclose(solver.jvp(b=[1, 0]), 0.5 / n, rtol=1e-5)  # they conflict, and meet halfway


@pytest.mark.parametrize("form", [sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("n", [4, 2 * costs.MAX_DENSE_FACE])
def test_a_singular_face_gets_the_pseudoinverse(n, form):
    P = 2 * np.eye(n) - np.roll(np.eye(n), 1, 0) - np.roll(np.eye(n), -1, 0)
    weights = np.random.default_rng(0).normal(size=n) + 1
    solver, expected = solved(P=form(sp.csr_array(P)), q=np.zeros(n)), -np.linalg.pinv(P, 1e-10) @ weights
    for found in solver.vjp(weights)["q"], solver.jvp(q=weights):
        assert np.linalg.norm(found - expected) <= 1e-5 * np.linalg.norm(expected)


def test_a_singular_face_with_a_row():
    line = 2 * np.eye(20) - np.roll(np.eye(20), 1, 0) - np.roll(np.eye(20), -1, 0)
    P, A = 0.7 * sp.kronsum(line, line), np.eye(1, 400) - np.eye(1, 400, 1)
    weights = np.random.default_rng(0).normal(size=400) + 1
    solver = solved(P=P, q=np.zeros(400), A=A, b=[0])
    found, balanced = (solver.vjp(dx)["q"] for dx in (weights, weights - weights.mean()))
    assert np.ptp(found - balanced) <= 1e-2 * np.ptp(balanced)


@pytest.mark.parametrize("gap", [1e-4, 1e-8, 1e-11])
def test_an_ill_conditioned_face_is_not_taken_for_a_singular_one(gap):
    solver = solved(P=[[1, 1 - gap], [1 - gap, 1]], q=[1, 1])
    assert_allclose(solver.vjp([1, -1])["q"], [-1 / gap, 1 / gap], rtol=1e-3)
    solver = solved(P=np.eye(2), q=[0, 0], A=[[1, 1], [1, 1 + gap**0.5]], b=[0, 0])
    assert_allclose(solver.jvp(b=[0, 1]), [-(gap**-0.5), gap**-0.5], rtol=1e-3)


@pytest.mark.parametrize("n", [3, 2 * costs.MAX_DENSE_FACE])
@pytest.mark.parametrize("gap", np.pi * 10.0 ** np.arange(-9, -4))
def test_nearly_dependent_rows(gap, n):
    A = np.pad([[1, 1], [1, 1 + gap]], [(0, 0), (0, n - 2)])
    solver = solved(P=sp.eye_array(n), q=np.zeros(n), A=A, b=[0, 0])
    assert_allclose(solver.vjp(np.eye(n)[0])["q"], 0, atol=1e-5)
    assert_allclose(solver.jvp(b=[0, gap])[:3], [-1, 1, 0], atol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_rows_that_are_dependent_to_single_precision(seed):
    rng = np.random.default_rng(seed)
    A, weights = rng.normal(size=(2, 6)), rng.normal(size=6)
    rounded = np.vstack([A, rng.normal(size=2) @ A]).astype(np.float32)
    found, expected = (solved(P=np.eye(6), q=np.zeros(6), A=M, b=np.zeros(len(M))) for M in (rounded, A))
    assert_allclose(found.vjp(weights)["q"], expected.vjp(weights)["q"], atol=1e-4)


def test_a_nonconvex_box_qp():
    data = {
        "P": np.array([[2.0, 1], [1, -3]]),
        "q": np.array([-2.0, -1]),
        "lb": np.zeros(2),
        "ub": np.ones(2),
    }
    assert_matches_differences(solved(**data), data)


@pytest.mark.parametrize("method", ["auto", "interior", "penalty"])
def test_an_lp(method):
    data = {**small_qp(), "P": sp.csr_array((8, 8))}
    solver = solved(**data, method=method)
    assert not jacobian(solver).any() and not solver.jvp(q=data["q"]).any()
    assert_allclose(jacobian(solver, "h"), jacobian(solved(**data), "h"), atol=1e-9)
    assert_matches_differences(solved(**data), data)


def test_at_a_degenerate_vertex_the_gradient_of_the_cost_is_minus_an_optimal_multiplier():
    problem = sb.QuadraticProblem(q=[-1, -0.01], A=[[1, 0], [0, 1], [1, 1], [1, 3]], row_ub=[1, 1, 2, 4])
    y = -solved(problem).vjp(problem.q)["row_ub"]
    assert (y >= 0).all()
    assert_allclose(y @ problem.A, -problem.q)


@pytest.mark.parametrize("second", ["hess", "hessp"])
@pytest.mark.parametrize("has_rows", [False, True])
def test_a_smooth_problem(has_rows, second):
    data = small_qp()
    P, q = data["P"], data["q"]
    given = {"lb": data["lb"], "ub": data["ub"]}
    if has_rows:
        given.update(A=data["G"], row_lb=-data["h"], row_ub=data["h"])
    hessians = {"hess": lambda x: P + np.diag(np.exp(x)), "hessp": lambda x, v: P @ v + np.exp(x) * v}
    functions = {"grad": lambda x: P @ x + q + np.exp(x), second: hessians[second]}
    problem = sb.SmoothProblem(lambda x: x @ P @ x / 2 + q @ x + np.exp(x).sum(), **functions, **given)
    assert solved(problem).vjp(q).keys() == given.keys()
    assert_allclose(jacobian(solved(problem), "ub"), jacobian(solved(problem, tol=1e-11), "ub"), atol=1e-4)
    assert_matches_differences(solved(problem, tol=1e-11), given, step=1e-4, accuracy=1e-4)


def test_a_hessian_that_is_definite_only_along_the_constraints():
    H = np.array([[0.0, -1], [-1, 0]])
    functions = {"grad": H.dot, "hess": lambda x: H}
    problem = sb.SmoothProblem(lambda x: -x[0] * x[1], [1, 1], **functions, A=[[1, 2]], row_ub=4, lb=0)
    assert_allclose(solved(problem).jvp(row_ub=1), [0.5, 0.25], rtol=1e-6)


@pytest.mark.parametrize("product", [lambda s: s.vjp([1, 1]), lambda s: s.jvp(lb=[1, 1])])
def test_there_must_be_a_solution(product):
    solver = sb.Solver(P=np.eye(2), q=[0, 0], A=[[1, 1]], b=[1], lb=0)
    for change in lambda: None, lambda: solver.update(q=[1, 0]), lambda: solver.add_constraints([1, 0]):
        change()
        with pytest.raises(ValueError, match="call solve first"):
            product(solver)
        solver.solve()
        product(solver)
    solver.update(b=[-1])
    solver.solve()
    with pytest.raises(ValueError, match=r"has failed\. The problem is infeasible"):
        product(solver)
    with pytest.raises(TypeError, match="hess or hessp"):
        product(solved(sb.SmoothProblem(lambda x: x @ x, [1, 1])))


def test_bad_arguments():
    solver = solved(**small_qp())
    for call, error, message in [
        (lambda: solver.vjp(np.ones(7)), ValueError, "dx must have 8 entries"),
        (lambda: solver.vjp(np.full(8, np.nan)), ValueError, r"dx\[0\] is nan"),
        (lambda: solver.jvp(lb=np.inf), ValueError, r"lb\[0\] is inf"),
        (lambda: solver.jvp(G=np.ones((2, 8))), ValueError, r"G must have shape \(5, 8\)"),
        (lambda: solver.jvp(row_lb=1), TypeError, "'row_lb'"),
    ]:
        with pytest.raises(error, match=message):
            call()
    assert not solver.jvp(q=None).any()
