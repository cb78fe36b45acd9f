"""Multigrid, the cascade, the choices of `auto`, and threads."""

import multiprocessing
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import reduce

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import sparsebox as sb
from benchmarks import _meshes, _row_models, families
from sparsebox._core.amg.projected_gauss_seidel import relax
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.objectives.quadratic import Quadratic
from sparsebox._linalg.amg import AmgHierarchy, components
from sparsebox._methods.face_inverse import FaceInverse
from sparsebox._options import DEFAULTS
from tests.box_cases import BOX_B, P_B, Q_B, assert_solves_b, kkt_residual, laplacian, planted


def assert_optimal(problem, result, level=1e-5):
    assert result.success
    weight = 1 / np.sqrt(problem.P.diagonal())
    g = weight * problem.grad(result.x)
    assert kkt_residual(result.x, g, problem.lb, problem.ub) < level * np.linalg.norm(weight * problem.q)


@pytest.mark.parametrize("threads", [1, 3])
def test_coarse_matrices_are_galerkin_products(threads):
    matrix = families.unstructured(30_000 if threads == 1 else 3000).P
    if threads > 1:  # so large that each thread takes its rows in several batches
        matrix = sp.block_diag([matrix] * 140, format="csr")
    hierarchy = AmgHierarchy(np.zeros(matrix.shape[0], bool), threads)
    hierarchy.update(Csr(matrix), Monitor())
    assert hierarchy.levels[-1].matrix.rows < 3e-3 * matrix.shape[0]
    for level in hierarchy.levels:
        P = level.galerkin.P.as_scipy()
        np.testing.assert_array_equal(P[level.coarse].sum(axis=1), 1)
        expected, matrix = P.T @ matrix @ P, level.matrix.as_scipy()
        assert matrix.has_canonical_format
        assert abs(matrix - expected).max() < 1e-12


@pytest.mark.parametrize("threads", [1, 3])
def test_refreshed_levels_are_galerkin_products_whatever_the_pattern(threads):
    first, n = sp.csr_array(laplacian(250, 200)), 50_000
    weights = sp.diags_array(np.random.default_rng(0).uniform(1, 1.3, n))
    far = sp.diags_array([-0.01, 0.02, -0.01], offsets=[-30_000, 0, 30_000], shape=(n, n))
    hierarchy = AmgHierarchy(np.zeros(n, bool), threads)
    hierarchy.update(Csr(first), Monitor())
    products = [level.galerkin for level in hierarchy.levels]
    for matrix in (weights @ first @ weights, first + far, 2 * first + far, first):
        matrix = sp.csr_array(matrix).sorted_indices()
        hierarchy.update(Csr(matrix), Monitor())
        assert [level.galerkin for level in hierarchy.levels] == products
        for level in hierarchy.levels:
            P = level.galerkin.P.as_scipy()
            expected, matrix = P.T @ matrix @ P, level.matrix.as_scipy()
            assert abs(matrix - expected).max() < 1e-12 * abs(expected).max()


@pytest.mark.parametrize("ratio", [1, 10, 1000])
def test_levels_stay_sparse_under_anisotropy(ratio):
    P = sp.csr_array(sp.kronsum(ratio * laplacian(120), laplacian(120)))
    hierarchy = AmgHierarchy(np.zeros(14_400, bool), 1)
    hierarchy.update(Csr(P), Monitor())
    assert sum(level.matrix.nnz for level in hierarchy.levels) < 1.25 * P.nnz


@pytest.mark.parametrize("outside", ["left out", "fixed"])
def test_the_coarse_variables_of_a_disc_form_one_lattice(outside):
    row, column = np.indices((121, 121)).reshape(2, -1) - 60
    P, radius = laplacian(121, 121), np.hypot(row, column)
    if outside == "left out":
        P, row, column, radius = (
            P[radius < 58][:, radius < 58],
            *(v[radius < 58] for v in (row, column, radius)),
        )
    hierarchy = AmgHierarchy(radius >= 58, 1)
    hierarchy.update(Csr(P), Monitor())
    level, linear, inner = hierarchy.levels[0], 3.0 * row - column, radius < 52
    assert len(level.coarse) < 0.27 * (radius < 58).sum()
    np.testing.assert_allclose(level.galerkin.P.dot(linear[level.coarse])[inner], linear[inner], atol=1e-12)


@pytest.mark.parametrize("side", [40, 41])
def test_interpolation_is_linear_up_to_a_fixed_boundary(side):
    hierarchy = AmgHierarchy(np.zeros(side * side, bool), 1)
    hierarchy.update(Csr(laplacian(side, side)), Monitor())
    level, (row, column) = hierarchy.levels[0], np.indices((side, side)).reshape(2, -1)
    for distance in (row + 1.0, side - 1.0 * row):
        near = (distance < 10) & (column > 3) & (column < side - 4)
        np.testing.assert_allclose(level.galerkin.P.dot(distance[level.coarse])[near], distance[near])


@pytest.mark.parametrize("shape", [(10_000,), (100, 100)])
def test_multigrid_copes_with_a_jump_at_every_edge(shape):
    random = np.random.default_rng(0)
    P = sum(D.T @ (D * 10 ** random.uniform(-2, 2, (D.shape[0], 1))) for D in families.differences(shape))
    result = sb.solve_qp(P, np.ones(10_000), method="pasa", preconditioner="multigrid", tol=1e-4)
    assert result.success
    assert result.ncg <= 20


@pytest.mark.parametrize("name", ["torsion-5", "bearing-0.5", "obstacle-a", "obstacle-b"])
def test_iterations_do_not_grow_with_the_grid(name):
    for nx in (80, 300):
        problem = sb.problems.suite(nx)[name]
        result = sb.solve(problem)
        assert_optimal(problem, result)
        assert (result.method, result.preconditioner) == ("multilevel", "multigrid")
        assert result.nit <= 25


@pytest.mark.parametrize("method", ["pasa", "asa-bcp", "multilevel"])
def test_multigrid_adapts_to_an_irregular_face(method):
    P = laplacian(70, 70)
    q, lb, ub, x = planted(P, np.random.default_rng(0))
    result = sb.solve_qp(P, q, lb=lb, ub=ub, method=method, preconditioner="multigrid")
    assert result.success
    np.testing.assert_allclose(result.x, x, atol=1e-5)


def test_multigrid_sees_a_single_point_of_contact():
    """The matrix is singular, so coarse levels that missed the contact would be too."""
    P = laplacian(150, 150)
    P = P - sp.diags_array(P.sum(axis=1))
    lb = np.where(np.arange(22_500) == 5000, 0, -np.inf)
    result = sb.solve_qp(P, np.full(22_500, 1e-4), lb=lb)
    assert result.success
    assert result.z_box[5000] == pytest.approx(-2.25, rel=1e-5)
    assert result.ncg < 40
    assert sb.solve_qp(P, np.full(22_500, -1e-4), lb=lb).status == sb.Status.UNBOUNDED


def free_grid(shape, stiffness=(1, 1, 1)):
    """The Laplacian of a bar that is held only at its first end."""
    steps = [sp.diags_array([1.0, -1], offsets=[0, -1], shape=(m, m), format="csr") for m in shape]
    lines = [k * D.T @ D for k, D in zip(stiffness, [steps[0], steps[1][1:], steps[2][1:]], strict=True)]
    return sp.csr_array(sp.kronsum(sp.kronsum(lines[2], lines[1]), lines[0]))


@pytest.mark.parametrize("upper", [False, True])
@pytest.mark.parametrize("stiffness", [1, 100])
@pytest.mark.parametrize(("thickness", "layer"), [(2, 1), (3, 1), (5, 4), (6, 5)])
def test_contact_on_a_surface_without_coarse_variables(thickness, layer, stiffness, upper):
    shape, sign = (150, 12, thickness), -1 if upper else 1
    (along, _, up), P = np.indices(shape).reshape(3, -1), free_grid(shape, (1, 1, stiffness))
    floor = np.where(up == layer, -0.3 - 0.5 * (along / 150 - 0.7) ** 2, -np.inf)
    problem = sb.QuadraticProblem(P, np.full(len(up), sign * 2e-4), **{"ub" if upper else "lb": sign * floor})
    result = sb.solve(problem, method="multilevel")
    assert_optimal(problem, result)
    assert result.z_box.any() and result.nit <= 30


def test_the_cascade_leaves_a_variable_above_a_pit_in_the_obstacle():
    shape = (1000, 4, 4)
    (along, across, up), P = np.indices(shape).reshape(3, -1), free_grid(shape)
    floor = -0.1 - (along / 1000 - 0.6) ** 2 - 0.1 * (abs(across - 1.5) + abs(up - 1.5))
    problem = sb.QuadraticProblem(P, np.full(len(up), 3e-6), lb=floor)
    first, result = sb.solve(problem, method="multilevel", max_iter=1), sb.solve(problem)
    assert_optimal(problem, result)
    assert first.fun == pytest.approx(result.fun, rel=0.05)


@pytest.mark.parametrize("side", [22, 23])
def test_a_cube_keeps_one_variable_in_eight_and_interpolates_linear_functions(side):
    P, points = families.membrane((side,) * 3).P, families.nodes((side,) * 3)
    hierarchy = AmgHierarchy(np.zeros(side**3, bool), 1)
    hierarchy.update(Csr(P), Monitor())
    level, linear = hierarchy.levels[0], np.array([1, 2, -3]) @ points
    assert len(level.coarse) == ((side + 1) // 2) ** 3
    inner = (abs(points - 0.5) < 0.35).all(axis=0)
    np.testing.assert_allclose(level.galerkin.P.dot(linear[level.coarse])[inner], linear[inner], atol=1e-12)


@pytest.mark.parametrize("family", [_meshes.triangles_with_jumps, *_meshes.SOLID_MESHES])
def test_finite_elements_get_sparse_levels_and_few_steps(family):
    problem = family(9000)
    result = sb.solve(problem, method="multilevel")
    assert_optimal(problem, result)
    assert result.ncg <= 25
    hierarchy = AmgHierarchy(np.zeros(problem.n, bool), 1)
    hierarchy.update(Csr(problem.P), Monitor())
    assert sum(level.matrix.nnz for level in hierarchy.levels) < problem.P.nnz


@pytest.mark.parametrize("threads", [1, 2, 3])
def test_the_cycle_is_symmetric_on_a_face(threads):
    random, H = np.random.default_rng(0), Csr(families.unstructured(26_000).P)
    free, (r, s) = random.random(H.rows) < 0.8, random.normal(size=(2, H.rows))
    objective, hierarchy = Quadratic(H, r, threads), AmgHierarchy(np.zeros(H.rows, bool), threads)
    inverse = FaceInverse("multigrid", DEFAULTS, objective, 1 / H.scale, hierarchy, Monitor())
    inverse.prepare(free)
    z = inverse.solve(r * free).copy()
    assert z @ s == pytest.approx(inverse.solve(s * free) @ r, rel=1e-9) and z @ r > 0 and not z[~free].any()


def test_threads_do_not_weaken_the_cycle():
    """Without a dominant diagonal, sweeps that ignore the other threads' changes barely converge."""
    problem = families.elasticity(40_000)
    one, several = (sb.solve(problem, threads=threads) for threads in (1, 4))
    assert several.success and several.ncg <= 1.2 * one.ncg


@pytest.mark.parametrize("family", families.FAMILIES)
def test_auto_on_other_kinds_of_matrix(family):
    """The thresholds of `auto` were tuned on these families, so this only guards against a change."""
    problem, iterates = family(12_000), []
    result = sb.solve(problem, callback=lambda intermediate_result: iterates.append(intermediate_result))
    assert_optimal(problem, result)
    assert result.fun == pytest.approx(sb.solve(problem, method="pasa").fun, rel=1e-9)
    without_levels = {families.normal_equations: "jacobi", families.three_dimensional: "lin-more"}
    assert result.method == ("pasa" if family in without_levels else "multilevel")
    assert result.preconditioner == without_levels.get(family, result.preconditioner)
    assert result.nit < 200
    for state in iterates[:3]:  # in the caller's numbering
        assert state.fun == pytest.approx(problem.fun(state.x), rel=1e-8)


def test_auto_changes_its_method_and_says_so(capsys):
    signs = np.where(np.random.default_rng(0).random(5000) < 0.1, -1.0, 1.0)
    P, x = laplacian(5000) * signs * signs[:, None], signs * np.sin(np.arange(5000) / 1000)
    result = sb.solve_qp(P, -P @ x, lb=-2, ub=2, verbose=True)
    assert result.success
    np.testing.assert_allclose(result.x, x, atol=1e-6)
    assert result.preconditioner == "cholesky"
    remarks = [line for line in capsys.readouterr().out.splitlines() if line.startswith("#")]
    assert "jacobi" in remarks[0]
    assert any("interior-point" in remark for remark in remarks)


def test_components_of_a_vector_field_are_told_apart():
    P = families.elasticity(5000).P
    np.testing.assert_array_equal(components(Csr(P)), np.arange(P.shape[0]) % 2)
    assert not components(Csr(families.plate(2500).P)).any()


@pytest.mark.parametrize("preconditioner", ["auto", "jacobi", "lin-more", "cholesky"])
def test_multilevel_takes_any_matrix(preconditioner):
    options = {"method": "multilevel", "preconditioner": preconditioner}
    assert_solves_b(sb.solve_qp(P_B, Q_B, **BOX_B, **options))
    assert sb.solve_qp(np.zeros((0, 0)), [], **options).success
    assert sb.solve_qp(np.zeros((2, 2)), [1, -1], lb=-1, ub=1, **options).fun == -2
    arrow = sp.block_array([[laplacian(3000), np.full((3000, 1), -1e-6)], [np.full((1, 3000), -1e-6), [[1]]]])
    for P in (arrow, laplacian(50, 50) - 0.3 * sp.eye_array(2500)):
        q = np.cos(np.arange(P.shape[0]))
        result = sb.solve_qp(P, q, lb=-1, ub=1, **options)
        assert result.success
        assert kkt_residual(result.x, P @ result.x + q, -1, 1) < 1e-4


@pytest.mark.parametrize("name", ["combustion-5", "minimal_surface-0.2", "optimal_design-0.032"])
def test_smooth_problems_go_through_their_models(name):
    problem = sb.problems.suite(60)[name]
    result = sb.solve(problem)
    assert (result.success, result.method) == (True, "multilevel")
    assert kkt_residual(result.x, problem.grad(result.x), problem.lb, problem.ub) < 1e-6
    assert result.fun == pytest.approx(sb.solve(problem, method="asa").fun, rel=1e-9)
    with pytest.raises(ValueError, match="needs the Hessian"):
        sb.minimize(problem.fun, problem.x0, method="multilevel")


@pytest.mark.parametrize("name", ["torsion-5", "combustion-5"])
@pytest.mark.parametrize("limit", [0, 1, 2, 3])
def test_limits_hold_across_the_phases(name, limit):
    problem = sb.problems.suite(60)[name]
    result = sb.solve(problem, max_iter=limit)
    assert (result.status, result.nit) == (sb.Status.LIMIT, limit)
    assert result.fun == pytest.approx(problem.fun(result.x), rel=1e-12)


def solve_on(threads):
    return sb.solve(sb.problems.obstacle(250, kind="b"), threads=threads)


@pytest.mark.parametrize("threads", [2, 5])
def test_a_thread_count_gives_one_answer(threads):
    first = solve_on(threads)
    np.testing.assert_array_equal(first.x, solve_on(threads).x)
    assert first.fun == pytest.approx(solve_on(1).fun, rel=1e-12)
    assert first.nit <= 25


def test_threads_relax_as_one_does_with_the_rows_between_them_last():
    H, random = sp.csr_array(laplacian(130, 130)), np.random.default_rng(0)
    n, half = 130**2, 130**2 // 2
    q, x = random.standard_normal(n), random.random(n)
    expected = x.copy()
    for i in np.r_[: half - 130, half + 130 : n, half - 130 : half + 130]:
        row = slice(*H.indptr[i : i + 2])
        expected[i] = np.clip(expected[i] - (q[i] + H.data[row] @ expected[H.indices[row]]) / 4, 0, 1)
    relax(Csr(H), q, np.zeros(n), np.ones(n), x, 1, threads=2)
    np.testing.assert_allclose(x, expected, atol=1e-14)


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_solves_too():
    parent = solve_on(2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(solve_on, (2,)).get(timeout=120).x, parent.x)


def test_concurrent_solves_share_the_workers():
    with ThreadPoolExecutor(3) as pool:
        for result in pool.map(solve_on, [3] * 6):
            np.testing.assert_array_equal(result.x, solve_on(3).x)


REFUSED_SCRIPT = """
import threading
import numpy as np
import sparsebox as sb

threading.stack_size(2**50)  # more than there are addresses
alone = sb.solve(sb.problems.torsion(140), threads=2)
threading.stack_size(0)
assert alone.success and np.array_equal(alone.x, sb.solve(sb.problems.torsion(140), threads=2).x)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse the size of the stack sooner")
def test_the_caller_does_the_work_of_a_refused_thread():
    subprocess.run([sys.executable, "-c", REFUSED_SCRIPT], check=True)


@pytest.mark.parametrize("shift", [0.003, 0.5])
def test_a_large_saddle_is_left(shift):
    """The least eigenvalue of the Laplacian is 0.002, so the first shift leaves one smooth negative mode."""
    result = sb.solve_qp(laplacian(100, 100) - shift * sp.eye_array(10_000), np.zeros(10_000), lb=-1, ub=1)
    assert result.success
    assert result.fun < -1


def composite(side, is_stiff):
    """Finite volumes with a contrast of 1e8. Stiff blocks that touch only along edges float in the rest."""
    cells = np.indices((side,) * 3).reshape(3, -1)
    softness = np.where(is_stiff(cells), 1e-8, 1)
    D, unit = sp.diags_array([1.0, -1], offsets=[0, -1], shape=(side + 1, side)), sp.eye_array(side)
    G = sp.vstack([reduce(sp.kron, [D if k == axis else unit for k in range(3)]) for axis in range(3)])
    P = G.T @ sp.diags_array((abs(G) @ np.ones(side**3)) / (abs(G) @ softness)) @ G
    return sp.csr_array(P), np.prod(np.sin(7 * cells / side), axis=0)


def test_stiff_blocks_land_on_an_obstacle_together():
    P, bumps = composite(32, lambda cells: (cells // 4).sum(axis=0) % 2)
    problem = sb.QuadraticProblem(P, np.full(32**3, 0.01), lb=0.015 * bumps - 0.02)
    result = sb.solve(problem, max_iter=150)
    g, is_free = problem.grad(result.x), result.x > problem.lb
    assert result.success and abs(g[is_free]).max() < 1e-6 and g.min() > -1e-6


def test_a_high_contrast_is_not_taken_for_a_hidden_ray():
    P, _ = composite(16, lambda cells: (cells // 5).sum(axis=0) % 2)
    solution = 500 * spsolve(P.tocsc(), np.ones(16**3))
    result = sb.solve_qp(P, np.full(16**3, -500.0))
    assert result.success and result.method != "interior"
    np.testing.assert_allclose(result.x, solution, rtol=1e-4)
    floating = P - sp.diags_array(P.sum(axis=1))
    assert sb.solve_qp(floating, np.full(16**3, -500.0)).status == sb.Status.UNBOUNDED


def test_coupled_membranes_in_a_random_numbering_get_multigrid():
    problem = _row_models.two_membranes(30_000)[1]
    order = np.random.default_rng(0).permutation(problem.n)
    result = sb.solve_qp(problem.P[order][:, order], problem.q[order], lb=problem.lb[order])
    assert result.success and result.preconditioner == "multigrid" and result.nit < 40
    assert result.fun == pytest.approx(sb.solve(problem).fun, rel=1e-9)
