"""Multigrid by aggregation, with rigid-body modes that are given or found."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve_triangular

import sparsebox as sb
from sparsebox._core.amg.triples import Triples, TripleSmoother
from sparsebox._core.base.csr import Csr
from sparsebox._linalg.rigid_modes import rigid_body_modes
from sparsebox._monitor.observer import make_monitor
from sparsebox._options import Options
from sparsebox._planning.matrix_stats import MatrixStats
from tests.box_cases import laplacian
from tests.multilevel.test_multilevel import assert_optimal

structures = pytest.importorskip("benchmarks._structures")


@pytest.fixture(scope="module")
def block():
    return structures.block(20_000)


def test_the_modes_are_found_from_the_matrix(block):
    problem, modes = block
    found = rigid_body_modes(Csr(problem.P), 1, make_monitor(Options(), problem.n))
    outside = modes - found @ np.linalg.lstsq(found, modes, rcond=None)[0]
    assert found.shape == modes.shape and np.linalg.norm(outside) < 0.1 * np.linalg.norm(modes)


def test_a_step_meets_many_bounds_though_the_free_body_would_go_far_beyond_them():
    basis = structures._hexahedra(24_000, (1, 1, 1))
    floor = np.full(basis.N, -0.1)
    problem, _ = structures.solid(basis, structures.stiffness(basis, 0.3), basis.doflocs[0] == 0, 10, floor)
    result = sb.solve(problem, max_iter=60)
    assert_optimal(problem, result)
    assert result.preconditioner == "aggregation"


def test_a_plate_under_a_very_different_load_takes_about_the_iterations_of_a_cold_solve():
    problem, _ = structures.morley_plate(25_000)
    solver = sb.Solver(problem)
    solver.solve()
    for factor in (10, 0.5, -1, 1):
        solver.update(q=factor * problem.q)
        warm, cold = solver.solve(), sb.solve(replace(problem, q=factor * problem.q))
        assert warm.success and warm.fun == pytest.approx(cold.fun, rel=1e-7) and warm.nit <= 2 * cold.nit


def test_given_and_found_modes_give_one_answer(block):
    problem, modes = block
    copy, wanted = modes.copy(), sb.solve(problem, method="pasa")
    for result in (sb.solve(problem), sb.solve(problem, near_nullspace=modes)):
        assert_optimal(problem, result)
        assert result.preconditioner == "aggregation" and result.nit < 60
        assert result.fun == pytest.approx(wanted.fun, rel=1e-9)
    np.testing.assert_array_equal(modes, copy)


@pytest.mark.parametrize("by_blocks", [False, True])
def test_scattered_nodes_are_reordered_whole(block, by_blocks):
    problem, modes = block
    order = 3 * np.random.default_rng(0).permutation(problem.n // 3)[:, None] + np.arange(3)
    order = order.ravel("F" if by_blocks else "C")
    shuffled = sb.QuadraticProblem(problem.P[order][:, order], problem.q[order], lb=problem.lb[order])
    assert by_blocks or MatrixStats(shuffled.P, Csr(shuffled.P)).scattered
    for result in (sb.solve(shuffled), sb.solve(shuffled, near_nullspace=modes[order], threads=2)):
        assert_optimal(shuffled, result)
        assert result.preconditioner == "aggregation" and result.nit < 60


@pytest.mark.parametrize("family", [structures.morley_plate, structures.weights])
def test_a_stiff_surface_needs_no_interior_step(family, capsys):
    problem, _ = family(15_000)
    result = sb.solve(problem, verbose=True)
    phases = [line.split()[-1] for line in capsys.readouterr().out.splitlines()]
    assert result.success and result.fun == pytest.approx(sb.solve(problem, method="interior").fun, rel=1e-8)
    assert "face" in phases and "interior" not in phases


@pytest.mark.parametrize("make", [np.zeros_like, np.ones_like, lambda modes: modes[:, 0]])
def test_poor_modes_cost_only_time(block, make):
    problem, modes = block
    assert_optimal(problem, sb.solve(problem, near_nullspace=make(modes)))


@pytest.mark.parametrize("modes", [np.ones((5, 3)), np.full((12, 1), np.nan)])
def test_bad_modes_are_refused(modes):
    with pytest.raises(ValueError, match="near_nullspace"):
        sb.solve_qp(np.eye(12), np.ones(12), lb=0, near_nullspace=modes)


@pytest.mark.parametrize("family", [structures.beam, structures.morley_plate, structures.weights])
def test_slender_bodies_and_plates(family):
    problem, _ = family(5000)
    result, wanted = sb.solve(problem), sb.solve(problem, method="interior")
    assert result.success and result.fun == pytest.approx(wanted.fun, rel=1e-7)


@pytest.mark.parametrize("threads", [1, 2, 3])
def test_the_sweeps_are_gauss_seidel_with_the_seams_last(threads):
    random, n = np.random.default_rng(0), 25_001
    units = sp.diags_array(10.0 ** random.uniform(-30, 30, n))  # their squares overflow in single precision
    A = sp.csr_array(units @ sp.csr_array(laplacian(160, 160))[:n, :n] @ units)
    live, (r, correction) = random.random(n) < 0.8, random.normal(size=(2, n))
    r, correction = units @ r, live * correction / units.diagonal()
    smoother = TripleSmoother(Csr(A), threads)
    smoother.restrict_to(live.view(np.uint8))
    residual, z = smoother.descend(r), smoother.ascend(correction)
    part = np.searchsorted(3 * (np.arange(1, threads) * 8334 // threads), np.arange(n), "right")
    L, triple = sp.coo_array(A), np.arange(n) // 3
    is_deferred = np.isin(triple, triple[L.row[part[L.col] < part[L.row]]])
    order = np.argsort(is_deferred, kind="stable")
    order = order[live[order]]
    L, u = sp.tril(A[order][:, order], format="csr"), np.zeros(n)
    u[order] = spsolve_triangular(L, r[order])
    expected = u + correction
    expected[order] += spsolve_triangular(L.T.tocsr(), (r - A @ expected)[order], lower=False)
    assert abs((residual - live * (r - A @ u)) / units.diagonal()).max() < 1e-6
    assert abs(units @ (z - expected)).max() < 1e-6


@pytest.mark.parametrize(("shape", "threads"), [((0, 3), 1), ((4, 0), 1), ((50, 7), 1), ((20_000, 30), 2)])
def test_products_by_triples(shape, threads):
    random = np.random.default_rng(0)
    A = sp.csr_array(random.normal(size=shape) * (random.random(shape) < 0.1))
    triples, u, v = Triples(Csr(A), threads), random.normal(size=shape[0]), random.normal(size=shape[1])
    np.testing.assert_allclose(triples.dot(v), A @ v, atol=1e-5)
    np.testing.assert_allclose(triples.transposed_dot(u), u @ A, atol=1e-4)
