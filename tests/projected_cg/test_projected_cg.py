"""QPs with bounds and a few constraints, solved without a factorization of P."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import sparsebox as sb
from benchmarks import families
from benchmarks._box_families import deconvolution
from benchmarks._planted import draw
from sparsebox import Status
from sparsebox._core.base.monitor import Monitor
from sparsebox._projected_cg import setup
from sparsebox._projected_cg.sparse_polyhedron import SparseGram, polyhedron_of
from tests.lp_cases import assert_farkas, assert_kkt, assert_ray

METHOD = "projected-cg"


def with_rows(box, m, seed=0):
    """Equalities, caps and ranges on random parts of the variables, which a point inside the box meets."""
    random = np.random.default_rng(seed)
    A = sp.csr_array(random.random((m, box.n)) * (random.random((m, box.n)) < random.uniform(0.1, 1, (m, 1))))
    values = A @ np.clip(np.where(np.isfinite(box.lb), box.lb + 0.02, 0), box.lb, box.ub)
    widths = np.resize([0, np.inf, 0.1], m) * (1 + abs(values))
    return replace(box, A=A, row_lb=values - widths, row_ub=values)


def diagonal(n):
    random = np.random.default_rng(1)
    return sb.QuadraticProblem(
        sp.diags_array(random.uniform(1, 100, n)), random.normal(size=n), lb=0, ub=0.05
    )


@pytest.mark.parametrize("m", [1, 7, 50])
@pytest.mark.parametrize(
    "family",
    [families.unstructured, families.three_dimensional, families.normal_equations, diagonal],
    ids=lambda family: family.__name__,
)
def test_the_kkt_conditions_hold(family, m):
    problem = with_rows(family(5000), m)
    result = sb.solve(problem, method=METHOD)
    assert_kkt(problem, result, 1e-6)
    assert result.method == METHOD and (problem.lb <= result.x).all()


def test_auto_takes_it_on_a_mesh_and_its_iterations_do_not_grow():
    coarse, fine = (sb.solve(with_rows(families.membrane((side, side)), 3)) for side in (80, 240))
    assert (fine.success, fine.method, fine.preconditioner) == (True, METHOD, "multigrid")
    assert fine.nit <= coarse.nit + 15


def test_auto_leaves_a_problem_that_factors_cheaply_to_the_interior_method():
    problem = with_rows(deconvolution(3000), 2)
    result = sb.solve(problem)
    assert_kkt(problem, result, 1e-6)
    assert result.method == "interior"


def test_an_operator_and_a_maximization():
    problem = with_rows(families.membrane((30, 30)), 4)
    wanted = sb.solve(problem, method="interior")
    result = sb.solve(replace(problem, P=aslinearoperator(-problem.P), q=-problem.q, maximize=True))
    assert result.success and result.method == METHOD
    np.testing.assert_allclose(result.x, wanted.x, atol=1e-7)
    np.testing.assert_allclose(result.y, -wanted.y, atol=1e-5 * abs(wanted.y).max())


def test_dependent_constraints_and_conflicting_ones():
    problem = with_rows(families.membrane((60, 60)), 4)
    mix = np.vstack([np.eye(4), [[2, 0, 0, 0], [1, 0, 0, -3]]])
    values = mix @ problem.row_ub
    lower = np.append(problem.row_lb, values[4:])
    repeated = replace(problem, A=mix @ problem.A, row_lb=lower, row_ub=values)
    result = sb.solve(repeated)
    assert_kkt(repeated, result, 1e-6)
    assert result.method == METHOD and result.fun == pytest.approx(sb.solve(problem).fun, rel=1e-8)
    for conflicting in (
        replace(repeated, row_lb=lower + np.eye(6)[5], row_ub=values + np.eye(6)[5]),
        replace(problem, ub=problem.lb + 0.01),
    ):
        result = sb.solve(conflicting)
        assert (result.status, result.method) == (Status.INFEASIBLE, METHOD)
        assert_farkas(conflicting, result.certificate)


def test_a_ray_and_negative_curvature():
    P = sp.diags_array([1.0, 0, 0])
    problem = sb.QuadraticProblem(P, [1, -1, 0], [[1, 1, -1]], 1, 1, lb=0)
    result = sb.solve(problem, method=METHOD)
    assert result.status == Status.UNBOUNDED
    assert_ray(problem, result.x, result.certificate)
    saddle = sb.QuadraticProblem(sp.diags_array([1.0, 1, -1]), [0, 0, 0], [[1, 1, 0]], 1, 1, lb=-1, ub=1)
    assert sb.solve(saddle, method=METHOD).status == Status.NOT_CONVEX


def test_a_solver_starts_warm():
    problem = with_rows(families.membrane((100, 100)), 3)
    solver = sb.Solver(problem)
    cold = solver.solve()
    moved = replace(problem, row_lb=problem.row_lb * 1.0001, row_ub=problem.row_ub * 1.0001)
    solver.update(row_lb=moved.row_lb, row_ub=moved.row_ub)
    warm = solver.solve()
    assert_kkt(moved, warm, 1e-6)
    assert warm.method == METHOD and warm.nit < cold.nit and solver.solve().nit <= 2


def test_limits_and_the_callback():
    problem, seen = with_rows(families.unstructured(3000), 2), []
    result = sb.solve(problem, max_iter=3, callback=seen.append)
    assert (result.status, len(seen)) == (Status.LIMIT, 3)
    assert all((x >= problem.lb).all() for x in seen)
    assert sb.solve(problem, time_limit=0).status == Status.LIMIT


@pytest.mark.parametrize(("method", "is_sparse"), [(METHOD, False), (METHOD, True), ("elimination", False)])
def test_no_verdict_on_planted_problems_is_wrong(method, is_sparse, monkeypatch):
    monkeypatch.setattr(setup, "has_sparse_gram", lambda A: is_sparse and A.shape[0] > 0)
    marks = []
    for seed in range(200):
        _, plan, coordinates = draw(seed)
        problem = coordinates.apply(plan)
        if problem.P.nnz and 0 < problem.m <= 30:
            result = sb.solve(problem, method=method, max_iter=1000)
            marks.append(result.status not in (Status.LIMIT, Status.NUMERICAL))
            assert not marks[-1] or coordinates.is_right(plan, result.status, result.x), seed
    assert np.mean(marks) > 0.8


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_the_projection_is_the_nearest_point(seed, is_sparse):
    box = diagonal(300)
    problem, weights = with_rows(box, 9, seed), 1 / box.P.diagonal()
    rows = SparseGram(problem.A, Monitor()) if is_sparse else problem.A
    polyhedron = polyhedron_of(rows, problem.row_lb, problem.row_ub, box.lb, box.ub, weights, Monitor())
    point = polyhedron.project(-weights * box.q)
    assert point.feasible
    np.testing.assert_allclose(point.x, sb.solve(problem, method="interior").x, atol=1e-9)
