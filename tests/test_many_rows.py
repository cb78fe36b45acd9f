"""QPs with many short rows, which a change of variables removes or projected CG keeps."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import sparsebox as sb
from benchmarks import _row_models as models
from benchmarks import families
from sparsebox import Status
from sparsebox import _costs as costs
from sparsebox._projected_cg.sparse_polyhedron import SparseGram
from tests.contract import thresholds
from tests.lp_cases import assert_farkas, assert_kkt, assert_ray

METHODS = ("elimination", "projected-cg")


def shuffled(problem, seed=0):
    """In another numbering, with each row in other units."""
    random = np.random.default_rng(seed)
    rows, order = random.permutation(problem.m), random.permutation(problem.n)
    units = 10 ** random.uniform(-2, 2, problem.m)
    A = sp.diags_array(units) @ problem.A[rows][:, order]
    ends = units * problem.row_lb[rows], units * problem.row_ub[rows]
    return sb.QuadraticProblem(
        problem.P[order][:, order], problem.q[order], A, *ends, problem.lb[order], problem.ub[order]
    )


def with_rows(problem, A, row_lb, row_ub):
    ends = np.append(problem.row_lb, row_lb), np.append(problem.row_ub, row_ub)
    return replace(problem, A=sp.vstack([problem.A, sp.csr_array(A)]), row_lb=ends[0], row_ub=ends[1])


def solved(problem, wanted, **options):
    result = sb.solve(problem, **options)
    assert_kkt(problem, result, 2e-6)  # the rule for success also counts the terms of Px, and this does not
    assert result.method == wanted
    return result


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "family",
    [
        models.matching_contact,
        models.tilted_floor,
        models.periodic_membrane,
        models.periodic_solid,
        models.hanging_nodes,
        models.two_membranes,
    ],
    ids=lambda family: family.__name__,
)
def test_the_optimum_is_that_of_the_box_qp(family, method):
    problem, box = family(2500)
    optimum = sb.solve(box, method="interior").fun
    for statement in (problem, shuffled(problem)):
        assert solved(statement, method, method=method).fun == pytest.approx(optimum, rel=1e-8)


def test_auto_eliminates_ties_and_takes_the_steps_of_the_box_qp():
    problem, box = models.periodic_membrane(10_000)
    assert solved(problem, "elimination").nit <= sb.solve(box).nit + 5


@pytest.mark.parametrize("n", thresholds.around(thresholds.ELIMINATION_SIZE))
def test_auto_eliminates_from_a_size_on(n):
    box = families.membrane((71, 71))
    ties = sp.eye_array(100, n) - sp.eye_array(100, n, k=4800)
    problem = sb.QuadraticProblem(box.P[:n, :n], box.q[:n], ties, 0, 0, box.lb[:n])
    result = sb.solve(problem)
    assert_kkt(problem, result, 1e-6)
    assert (result.method == "elimination") == (n >= thresholds.ELIMINATION_SIZE)


def test_auto_leaves_a_cheap_factor_to_the_interior_method():
    """Second differences, and the flows of a network, with a diagonal P."""
    n, q = 6000, np.random.default_rng(0).normal(size=6000)
    convex = sp.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(n - 2, n))
    solved(sb.QuadraticProblem(sp.eye_array(n), q, convex, row_lb=-1), "interior")
    flows = sp.vstack(families.differences((54, 54))).T
    solved(sb.QuadraticProblem(sp.eye_array(flows.shape[1]), A=flows, row_lb=1, row_ub=1), "interior")


def test_auto_keeps_mortar_rows_and_its_iterations_do_not_grow():
    coarse, fine = (solved(models.mortar_contact(n), "projected-cg") for n in (8000, 25_000))
    assert fine.preconditioner == "aggregation" and fine.nit <= coarse.nit + 12


def test_a_rigid_punch_whose_height_is_in_every_row():
    box, lift = families.membrane((75, 75)), np.linspace(0, 0.02, 300)
    A = sp.hstack([sp.eye_array(300, box.n, k=2000), -np.ones((300, 1))])
    problem = sb.QuadraticProblem(sp.block_diag([box.P, [[0.0]]]), np.append(box.q, -1), A, row_lb=lift)
    assert solved(problem, "elimination").y.sum() == pytest.approx(-1)


def test_a_body_that_only_the_contact_holds():
    box = families.membrane((60, 60))
    free = models.laplacian((60, 60))
    mean = sp.diags_array([0.25, 0.5, 0.25], offsets=[0, 1, 2], shape=(200, box.n))
    problem = sb.QuadraticProblem(
        sp.block_diag([box.P, free]),
        np.append(0 * box.q, box.q),
        sp.hstack([-mean, mean]),
        row_lb=box.lb[:200],
    )
    assert solved(problem, "projected-cg", method="projected-cg").y.sum() == pytest.approx(-box.q.sum())


@pytest.mark.parametrize("width", [2, 12])
def test_simplices(width):
    problem = models.phases(6000, width=width)
    solved(problem, "projected-cg")
    solved(shuffled(replace(problem, ub=1)), "projected-cg")
    operator = replace(problem, P=aslinearoperator(problem.P))
    assert sb.solve(operator).fun == pytest.approx(sb.solve(problem, method="interior").fun, rel=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_overlapping_rows_that_are_dependent_on_most_faces(seed):
    random, n = np.random.default_rng(seed), 200
    A = sp.csr_array(
        (random.normal(size=3 * 140), (np.arange(3 * 140) // 3, random.integers(n, size=3 * 140))), (140, n)
    )
    x = random.normal(size=n)
    ends = A @ x, A @ x, x - random.random(n), x + random.random(n)
    solved(
        sb.QuadraticProblem(families.membrane((n,)).P, random.normal(size=n), A, *ends),
        "projected-cg",
        method="projected-cg",
    )


def test_auto_gives_up_projections_that_do_not_converge(monkeypatch):
    """Rows that are repeated in single precision are nearly dependent."""
    problem, solves, inverse = models.mortar_contact(8000), [], SparseGram.inverse
    problem = with_rows(
        problem, problem.A[::3].astype("f").astype(float), problem.row_lb[::3], problem.row_ub[::3]
    )
    monkeypatch.setattr(SparseGram, "inverse", lambda *arguments: solves.append(0) or inverse(*arguments))
    assert_kkt(problem, sb.solve(problem), 1e-6)
    assert 0 < len(solves) < 2000


def test_small_blocks_of_rows_and_a_long_row():
    problem = models.phases(3000)
    nodes = problem.m
    capped = with_rows(
        problem,
        sp.kron(sp.eye_array(nodes), [[1, 2, 0, 0], [0, 1, -1, 0]]),
        np.tile([0.1, -0.5], nodes),
        np.tile([1.2, 0.5], nodes),
    )
    for rows in (problem, capped):
        solved(
            with_rows(rows, np.tile([0, 0, 0, 1.0], (1, nodes)), 0.4 * nodes, 0.4 * nodes),
            "projected-cg",
            method="projected-cg",
        )


@pytest.mark.parametrize(("dimension", "convection"), [(2, 0), (2, 10), (3, 0)])
def test_a_state_equation(dimension, convection):
    problem = models.control(2500, dimension, convection)
    result = solved(problem, "elimination", method="elimination")
    assert result.fun == pytest.approx(sb.solve(problem, method="interior").fun, rel=1e-8)


@pytest.mark.parametrize("factor", [0.0, 1e-4])
def test_controls_that_cost_next_to_nothing_go_straight_to_the_interior_method(factor):
    problem = models.control(5500, 2)
    problem = replace(problem, P=sp.diags_array(np.repeat([1, factor], problem.m)) @ problem.P)
    assert solved(problem, "interior").nit < 30


def test_a_state_equation_with_repeated_rows_in_other_units_or_indefinite():
    problem = models.control(5500, 2)
    units = 10 ** np.random.default_rng(0).uniform(-3, 3, problem.n)
    D, mass = sp.diags_array(units), problem.P[: problem.m]
    rescaled = sb.QuadraticProblem(
        D @ problem.P @ D, units * problem.q, problem.A @ D, 0, 0, problem.lb / units, problem.ub / units
    )
    optimum = sb.solve(problem, method="interior").fun
    for statement in (rescaled, with_rows(problem, -3 * problem.A[:9] + problem.A[1:10], [0] * 9, [0] * 9)):
        assert solved(statement, "elimination").fun == pytest.approx(optimum, rel=1e-8)
    solved(replace(problem, A=problem.A - 35 * mass), "elimination", method="elimination")
    solved(with_rows(problem, np.arange(problem.n)[None] % 7 == 0, 1, 1), "interior")


def test_a_state_equation_by_multigrid_in_any_numbering(monkeypatch):
    for model in ("STATE_FACTOR", "CONTROL_INTERIOR"):  # as dear as on a large mesh
        monkeypatch.setattr(costs, model, getattr(costs, model)._replace(overhead=1e15))
    for problem in (shuffled(models.control(5500)), models.control(5500, convection=3)):
        assert solved(problem, "elimination").preconditioner == "multigrid"


@pytest.mark.parametrize("method", METHODS)
def test_dependent_rows_and_conflicting_ones(method):
    problem, _ = models.hanging_nodes(2500)
    shift = problem.A @ np.random.default_rng(0).uniform(0, 1e-3, problem.n)
    problem = replace(problem, row_lb=shift, row_ub=shift)
    mix = sp.diags_array([0.3, -1.7], offsets=[0, 1], shape=(20, problem.m))
    repeated = with_rows(problem, mix @ problem.A, mix @ shift, mix @ shift)
    assert solved(repeated, method, method=method).fun == pytest.approx(
        sb.solve(problem, method="interior").fun, rel=1e-8
    )
    wrong = mix @ shift + 0.01 * np.eye(20)[7]
    for conflicting in (
        with_rows(problem, mix @ problem.A, wrong, wrong),
        with_rows(problem, problem.A[[3]], shift[3] + 1, np.inf),
    ):
        result = sb.solve(conflicting, method=method)
        assert (result.status, result.method) == (Status.INFEASIBLE, method)
        assert_farkas(conflicting, result.certificate)


def test_bounds_that_conflict_with_a_tie_or_a_simplex():
    tied, simplices = models.periodic_membrane(5500)[0], models.phases(2500)
    for problem in (
        replace(tied, lb=tied.lb + np.eye(1, tied.n, 7)[0], ub=np.where(np.arange(tied.n) == 7, 2, 0.5)),
        replace(simplices, ub=np.where(np.arange(simplices.n) // 4 == 100, 0.2, 1)),
    ):
        result = sb.solve(problem)
        assert result.status == Status.INFEASIBLE and result.method in METHODS
        assert_farkas(problem, result.certificate)


@pytest.mark.parametrize("method", METHODS)
def test_a_ray_and_negative_curvature(method):
    tied, _ = models.periodic_membrane(2500)
    rising = replace(tied, q=-tied.q)
    result = sb.solve(rising, method=method)
    assert result.status == Status.UNBOUNDED
    assert_ray(rising, result.x, result.certificate)
    saddle = replace(tied, P=tied.P - 0.1 * sp.eye_array(tied.n), ub=1)
    assert sb.solve(saddle, method=method).status == Status.NOT_CONVEX


@pytest.mark.parametrize("method", METHODS)
def test_a_solver_keeps_its_setup_and_follows_every_update(method):
    problem, _ = models.two_membranes(5000)
    solver = sb.Solver(problem, method=method)
    cold, kept = solver.solve(), solver._memory.setups[method]
    assert 3 * solver.solve().nit <= cold.nit
    for change in (
        {"row_lb": problem.row_lb + 1e-4},
        {"q": 1.1 * problem.q},
        {"P": 2 * problem.P},
        {"A": problem.A @ sp.diags_array(np.linspace(1, 2, problem.n))},
        {"row_ub": problem.row_lb + np.resize([1e-4, 0.03], problem.m)},
    ):
        problem = replace(problem, **change)
        solver.update(**change)
        assert_kkt(problem, solver.solve(), 1e-6)
        assert solver._memory.setups[method] is kept or not change.keys() & {"row_lb", "q"}


@pytest.mark.parametrize("method", METHODS)
def test_limits_the_callback_and_the_options(method):
    (problem, _), seen = models.two_membranes(5000), []
    result = sb.solve(problem, method=method, max_iter=3, callback=seen.append, history=True)
    assert (result.status, len(seen)) == (Status.LIMIT, 3)
    assert result.history["fun"] == pytest.approx([problem.fun(x) for x in seen])
    assert sb.solve(problem, method=method, time_limit=0).status == Status.LIMIT
    modes = np.kron(np.eye(2), np.ones((problem.m, 1)))
    assert solved(problem, method, method=method, near_nullspace=modes).preconditioner == "aggregation"
    assert solved(problem, method, method=method, tol=1e-12).optimality <= 1e-12


@pytest.mark.parametrize("given", ["grad", "pair", "hess", "hessp", "operator", "pattern"])
@pytest.mark.parametrize("family", [models.periodic_membrane, models.two_membranes])
def test_a_smooth_function(family, given):
    qp, calls = family(2500)[0], []

    def fun(x):
        calls.append((x >= qp.lb).all())
        return qp.fun(x) + np.sum(x**4)

    def grad(x):
        return qp.grad(x) + 4 * x**3

    def hess(x):
        return qp.P + sp.diags_array(12 * x**2)

    functions = {
        "pair": {"fun_and_grad": lambda x: (fun(x), grad(x))},
        "hess": {"hess": hess},
        "hessp": {"hessp": lambda x, v: hess(x) @ v},
        "operator": {"hess": lambda x: aslinearoperator(hess(x))},
    }.get(given, {})
    rows = {"A": qp.A, "row_lb": qp.row_lb, "row_ub": qp.row_ub}
    problem = sb.SmoothProblem(fun, np.zeros(qp.n), grad=grad, lb=qp.lb, **rows, **functions)
    result = sb.solve(problem, hess_sparsity=sp.triu(qp.P) if given == "pattern" else None)
    assert (result.success, result.method, result.nfev, all(calls)) == (True, "elimination", len(calls), True)
    np.testing.assert_array_equal(result.jac, grad(result.x))
    model = replace(qp, P=hess(result.x), q=result.jac - hess(result.x) @ result.x)
    wanted = sb.solve(model, method="interior")  # a solution minimizes its own quadratic model
    np.testing.assert_allclose(result.x, wanted.x, atol=2e-6)
    np.testing.assert_allclose(result.jac + result.y @ qp.A + result.z_box, 0, atol=1e-6)


def test_a_smooth_function_whose_ties_conflict():
    qp, _ = models.periodic_membrane(2500)
    qp = with_rows(qp, qp.A[[5]], 1, 1)
    result = sb.solve(
        sb.SmoothProblem(qp.fun, qp.lb, grad=qp.grad, A=qp.A, row_lb=qp.row_lb, row_ub=qp.row_ub)
    )
    assert result.status == Status.INFEASIBLE
    assert_farkas(replace(qp, lb=None), result.certificate)


def test_a_model_from_cvxpy():
    cp = pytest.importorskip("cvxpy")
    from sparsebox.cvxpy import Sparsebox

    D, box = sp.vstack(families.differences((40, 40))), families.membrane((40, 40))
    upper, lower = cp.Variable(box.n), cp.Variable(box.n)
    apart = upper - lower >= box.lb
    energy = cp.sum_squares(D @ upper) / 2 + cp.sum_squares(D @ lower) + box.q @ (upper - lower)
    model, wanted = cp.Problem(cp.Minimize(energy), [apart]), sb.solve(models.two_membranes(3200)[1])
    assert model.solve(solver=Sparsebox()) == pytest.approx(wanted.fun, rel=1e-8)
    assert model.solver_stats.extra_stats.method == "elimination"
    np.testing.assert_allclose(apart.dual_value, -wanted.z_box[: box.n], atol=1e-7)


@pytest.mark.parametrize("length", thresholds.around(*thresholds.SHORT_ROW))
def test_rows_on_both_sides_of_each_limit_on_their_length(length):
    box = families.membrane((60, 60))
    A = sp.diags_array([1.0] * length, offsets=range(length), shape=(box.n, box.n), format="csr")[:2800:40]
    free = replace(box, lb=None, A=A, row_lb=A @ box.lb, row_ub=None)
    for method in METHODS:
        assert_kkt(free, sb.solve(free, method=method), 1e-6)
