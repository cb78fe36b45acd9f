"""How `auto` chooses between iterating and factoring, and the interior-point method that it may change to."""

from functools import reduce

import numpy as np
import pytest
import scipy.sparse as sp

import sparsebox as sb
from benchmarks import _box_families as families
from benchmarks.families import normal_equations
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Stop
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._core.methods.box_interior import BoxInterior
from sparsebox._linalg.ordering import Orderings
from sparsebox._monitor.observer import make_monitor
from sparsebox._options import Options
from sparsebox._planning.forecast import Forecast
from sparsebox._planning.interior_cost import InteriorCost
from sparsebox._planning.iteration_cost import IterationCost
from sparsebox._planning.matrix_stats import MatrixStats
from sparsebox._planning.schedule import KnownCost, Schedule
from tests.box_cases import laplacian


def duality_gap(problem, x):
    """An upper bound on f(x) − f*, for a convex f in a finite box."""
    g = problem.P @ x + problem.q
    return g @ (x - np.where(g > 0, problem.lb, problem.ub))


@pytest.mark.parametrize(
    "family", [families.trend_filter, families.quadratic_trend_filter, families.smoothing]
)
def test_a_stiff_band_is_factored_early(family):
    problem = family(20_000)
    result = sb.solve(problem)
    assert (result.success, result.method) == (True, "interior") and result.nit < 100
    assert result.fun == pytest.approx(sb.solve(problem, method="interior").fun, rel=1e-8)
    assert (problem.lb <= result.x).all() and (result.x <= problem.ub).all()


def test_a_singular_problem_ends_on_its_bounds_exactly():
    problem = families.total_variation(5000)
    result = sb.solve(problem)
    assert result.success and duality_gap(problem, result.x) < 1e-5 * abs(result.fun)
    held = abs(problem.grad(result.x)) > 1e-3
    assert held.any() and (abs(result.x[held]) == 1).all()


@pytest.mark.parametrize("side", [40, 44])
def test_a_degenerate_problem_needs_no_iterations_after_the_interior_ones(side, capsys):
    """A bounded biharmonic weight, which is all but 0 behind the other handles."""
    line = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side))
    laplacian, n = sp.kronsum(line.T @ line, line.T @ line), side * side
    handles, lb, ub = np.random.default_rng(1).choice(n, 12, replace=False), np.zeros(n), np.ones(n)
    lb[handles[0]], ub[handles[1:]] = 1, 0
    problem = sb.QuadraticProblem(laplacian @ laplacian, lb=lb, ub=ub)
    result = sb.solve(problem, verbose=True)
    phases = [line.split()[-1] for line in capsys.readouterr().out.splitlines() if line[0] == " "]
    assert (result.success, result.method, phases[-1]) == (True, "interior", "face")
    assert duality_gap(problem, result.x) < 1e-5 * result.fun


def test_degenerate_and_nearly_singular_contact_ends_in_the_interior_method():
    problem = families.grains(12_000)
    result = sb.solve(problem)
    assert (result.success, result.method) == (True, "interior")
    assert abs(np.minimum(result.x, problem.grad(result.x))).max() < 1e-6


def test_the_solve_on_the_face_resolves_an_eigenvalue_as_small_as_its_proximal_term():
    D = sp.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(1100, 1100))
    q = -np.random.default_rng(0).random(1100)
    result = sb.solve_qp(D.T @ D, q, lb=-1)
    assert (result.success, result.method) == (True, "interior")
    assert result.fun == pytest.approx(-0.5 * np.sum(q.cumsum().cumsum() ** 2), rel=1e-8)


def test_a_definite_problem_is_not_called_unbounded_for_being_ill_conditioned():
    """The least eigenvalue is 1e-13 of the largest, so that Pd is all but 0 along its vector."""
    D = sp.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(1500, 1500))
    result = sb.solve_qp(D.T @ D, -np.random.default_rng(0).random(1500), lb=-1)
    assert result.status in (sb.Status.SOLVED, sb.Status.NUMERICAL)


def test_a_problem_that_would_fill_in_is_not_factored():
    problem = families.network(20_000)
    result = sb.solve(problem)
    assert result.success and result.preconditioner in ("jacobi", "lin-more")
    assert duality_gap(problem, result.x) < 1e-5 * abs(result.fun)


def test_every_kind_of_bound_and_an_offset():
    problem, kind = families.trend_filter(3002), np.arange(3000) % 50
    lb = np.select([kind == 0, kind == 1, kind == 2], [-np.inf, -np.inf, 500], problem.lb)
    ub = np.where((kind == 0) | (kind == 3), np.inf, problem.ub)
    wanted = sb.solve_qp(problem.P, problem.q, lb=lb, ub=ub, method="interior")
    offset = np.full(3000, 1e5)
    result = sb.solve_qp(problem.P, problem.q - problem.P @ offset, lb=lb + offset, ub=ub + offset)
    assert result.success and problem.fun(result.x - offset) == pytest.approx(wanted.fun, rel=1e-8)


def test_an_indefinite_band_ends_at_a_local_minimizer():
    problem = families.trend_filter(1502)
    P = problem.P - 1e-3 * sp.eye_array(1500)
    result = sb.solve_qp(P, problem.q, lb=-500, ub=500)
    free = abs(result.x) < 500
    assert result.success and np.linalg.eigvalsh(P[free][:, free].toarray()).min() > -1e-8


def test_a_limit_holds_inside_the_interior_method():
    problem = families.trend_filter(20_000)
    most = sb.solve(problem).nit - 5
    result = sb.solve(problem, max_iter=most)
    assert (result.status, result.nit) == (sb.Status.LIMIT, most) and abs(result.x).max() <= 500


def test_the_forecast_follows_the_rate():
    fast, stuck = Forecast(), Forecast()
    for k in range(7):
        fast.note(10, 10.0**-k)
        stuck.note(10, 1.0)
    assert fast.remaining == pytest.approx(10) and stuck.remaining == np.inf


def test_the_forecast_sees_progress_in_the_objective_alone():
    forecast = Forecast()
    for k in range(7):
        forecast.note(10, 1.0, f=1 + 100.0**-k)
    assert forecast.remaining == pytest.approx(20)


def changes_at(routes, other, fall_per_step, **keywords):
    """The iteration at which a schedule leaves a route whose residual falls by this factor, or None."""
    monitor = make_monitor(Options())

    def run(steps):
        monitor.nit += steps
        return Stop.CONVERGED if fall_per_step**monitor.nit < 1e-7 else Stop.PAUSED

    schedule = Schedule(routes, monitor, other, **keywords)
    stop = schedule.iterate(run, lambda: (fall_per_step**monitor.nit, np.nan), np.inf)
    return monitor.nit if stop == Stop.RUNNING else None


def test_a_slow_route_is_left_for_a_stronger_one_and_a_fast_one_is_not():
    routes = [IterationCost("jacobi", 0, 2e4, 100), IterationCost("multigrid", 2e6, 1e5, 20)]
    assert changes_at(routes, None, 0.85) is None and len(routes) == 2
    assert changes_at(routes, None, 0.999) < 200 and routes[0].preconditioner == "multigrid"


def test_a_costly_check_of_the_answer_favours_the_interior_method():
    route, other = IterationCost("jacobi", 0, 2e4, 50), KnownCost(3.2e6)
    assert changes_at([route], other, 0.92) is None
    assert changes_at([route], other, 0.92, check_share=0.5) is not None


def test_a_small_band_is_factored_at_once_unless_the_start_is_good():
    problem = families.trend_filter(300)
    cold = sb.solve(problem)
    assert (cold.success, cold.method, cold.ncg) == (True, "interior", 0)
    warm = sb.solve(problem, x0=cold.x)
    assert (warm.success, warm.method) == (True, "pasa") and warm.nit < cold.nit


def test_an_easy_band_is_not_factored():
    line = sp.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(50_000, 50_000))
    result = sb.solve_qp(line, np.random.default_rng(0).normal(size=50_000), lb=0)
    assert (result.success, result.method) == (True, "pasa")


def test_a_lasso_in_split_variables_is_not_taken_for_a_solid():
    """Every third variable together is in its null space, like a translation."""
    random, k = np.random.default_rng(0), 6000
    where = random.integers(k // 2, size=3 * k), np.repeat(np.arange(k), 3)
    A = sp.csr_array((random.normal(size=3 * k), where), shape=(k // 2, k))
    b, A = A @ (random.random(k) < 0.05), sp.hstack([A, -A]).tocsr()
    problem = sb.QuadraticProblem(A.T @ A, 0.05 - A.T @ b, lb=0, ub=10)
    assert not MatrixStats(problem.P, Csr(problem.P)).is_solid
    result = sb.solve(problem)
    assert result.success and duality_gap(problem, result.x) < 1e-3 * abs(result.fun)


def test_a_large_graph_that_fills_in_is_never_ordered_whole():
    problem = families.network(100_000)
    stats = MatrixStats(problem.P, Csr(problem.P))
    cost = InteriorCost(stats, make_monitor(Options(), problem.n))
    assert not cost.is_below(6000 * stats.nnz) and cost.orderings.tree is None


@pytest.mark.parametrize("shape", [(200_000,), (450, 450), (58, 58, 58)])
def test_the_depth_of_a_large_mesh_is_estimated_within_a_factor_of_three(shape):
    lines = [sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(m, m)) for m in shape]
    P = sp.csr_array(reduce(sp.kronsum, lines))
    assert 1 / 3 < MatrixStats(P, Csr(P)).depth / sum(shape) < 3


def test_a_nearly_singular_fit_is_refined_no_further_than_the_verifier_asks():
    problem = normal_equations(200_000)
    result = sb.solve(problem, threads=1)
    g = problem.grad(result.x)
    assert result.success and abs(np.minimum(result.x, g)).max() < 1e-6 and result.nit < 250


def test_sweeps_that_gain_much_finish_a_very_degenerate_problem():
    problem = families.grains(50_000)
    result = sb.solve(problem, threads=1)
    assert (result.success, result.method) == (True, "interior")
    assert abs(np.minimum(result.x, problem.grad(result.x))).max() < 5e-7


@pytest.mark.parametrize("load", [0, 1e-4], ids=["contact on curves", "contact on areas"])
def test_a_plate_needs_no_interior_point_steps(load):
    L, (x, y) = sp.csr_array(laplacian(70, 70)), np.indices((70, 70)).reshape(2, -1) / 70
    lb, ub = np.zeros(4900) if load == 0 else np.sin(7 * x) * np.sin(7 * y) - 1.2, np.full(4900, np.inf)
    lb[1000] = ub[1000] = 1
    problem, H = sb.QuadraticProblem(L @ L, np.full(4900, 50 * load), lb=lb, ub=ub), Csr(L @ L)
    point, monitor = np.clip(0, lb, ub), make_monitor(Options(), 4900)
    method = BoxInterior(H, Ldl(H, Orderings(H, monitor).pattern, 4900), problem.q, lb, ub, 1e-14)
    assert (method.run(point, monitor, lambda _: False), monitor.nit) == (Stop.CONVERGED, 1)
    assert abs(np.clip(point - problem.grad(point), lb, ub) - point).max() < 1e-11
