"""The basis of an LP, and its ranges."""

import highspy
import numpy as np
import pytest
import scipy.sparse as sp

import sparsebox as sb

INF = np.inf


def random_lp(seed, n=24, maximize=False):
    """It has rows and bounds of every kind, and no degenerate vertex."""
    rng, m = np.random.default_rng(seed), n // 2
    A = rng.normal(size=(m, n)) * ((rng.random((m, n)) < 6 / n) | np.eye(m, n, dtype=bool))
    A *= 10 ** rng.uniform(-1, 1, (m, 1))
    values, kinds = A @ rng.random(n), np.arange(m) % 4
    row_lb = np.where(kinds == 0, -INF, values - (kinds != 1) * rng.random(m))
    row_ub = np.where(kinds == 2, INF, values + (kinds != 1) * rng.random(m))
    return sb.QuadraticProblem(
        None, rng.normal(size=n), A, row_lb, row_ub, -rng.random(n), 2, maximize=maximize
    )


def highs_ranging(problem):
    A, lp, highs = sp.csc_array(problem.A), highspy.HighsLp(), highspy.Highs()
    highs.setOptionValue("output_flag", False)
    lp.num_row_, lp.num_col_ = A.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = problem.q, problem.lb, problem.ub
    lp.row_lower_, lp.row_upper_ = problem.row_lb, problem.row_ub
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
    lp.sense_ = highspy.ObjSense.kMaximize if problem.maximize else highspy.ObjSense.kMinimize
    highs.passModel(lp)
    highs.run()
    found = highs.getRanging()[1]
    costs = np.c_[found.col_cost_dn.value_, found.col_cost_up.value_][: problem.n]
    return costs, np.c_[found.row_bound_dn.value_, found.row_bound_up.value_]


@pytest.mark.parametrize("options", [{}, {"method": "interior"}])
@pytest.mark.parametrize(("seed", "n"), [(0, 24), (1, 24), (2, 400)])
def test_ranging_agrees_with_highs(seed, n, options):
    problem = random_lp(seed, n, maximize=seed == 1)
    solver = sb.Solver(problem, **options)
    ranges, (costs, sides), statuses = solver.ranging(), highs_ranging(problem), solver.basis.constraints
    assert ranges.q == pytest.approx(costs, rel=1e-6, abs=1e-9)
    is_equality = problem.row_lb == problem.row_ub
    assert ranges.row_lb[is_equality] == pytest.approx(sides[is_equality])
    low, high = (statuses == "lower") & ~is_equality, (statuses == "upper") & ~is_equality
    assert ranges.row_lb[low] == pytest.approx(np.minimum(sides, problem.row_ub[:, None])[low])
    assert ranges.row_ub[high] == pytest.approx(np.maximum(sides, problem.row_lb[:, None])[high])


@pytest.mark.parametrize("name", sb.Ranging._fields)
def test_the_basis_changes_at_the_ends_of_a_range(name):
    problem = random_lp(3)
    solver, given = sb.Solver(problem), getattr(problem, name)
    ranges, basis = getattr(solver.ranging(), name), solver.basis
    for k, end in np.argwhere(np.isfinite(ranges)):
        if name.startswith("row") and problem.row_lb[k] == problem.row_ub[k]:
            continue
        for step in (-1e-5, 1e-5):
            values = given.copy()
            values[k] = ranges[k, end] + (step if end else -step)
            solver.update(**{name: values})
            solver.basis = basis
            result = solver.solve()
            assert (result.success and result.pivots == 0) == (step < 0)


@pytest.mark.parametrize("n", [24, 1000])
def test_an_unchanged_lp_takes_no_pivot(n):
    problem = random_lp(0, n)
    solver, other = sb.Solver(problem), sb.Solver(problem)
    assert solver.basis is None
    cold, again = solver.solve(), solver.solve()
    assert again.pivots == 0 and again.vertex and again.x == pytest.approx(cold.x)
    other.basis = basis = solver.basis
    assert np.count_nonzero(np.concatenate(basis) == "basic") == problem.m
    assert (cold.x == problem.lb)[basis.variables == "lower"].all()
    assert all(map(np.array_equal, other.basis, basis))
    assert other.solve().pivots == 0
    solver.update(q=problem.q + 0.01 * np.cos(np.arange(n)))
    assert solver.solve().pivots < n / 10


@pytest.mark.parametrize("status", ["basic", "lower", "upper", "zero"])
def test_any_basis_is_repaired(status):
    problem = random_lp(0)
    solver = sb.Solver(problem)
    solver.basis = [status] * problem.n, [status] * problem.m
    assert solver.solve().fun == pytest.approx(sb.solve(problem).fun)
    solver.basis = None
    assert solver.solve().attempt != "warm start"


def test_what_has_no_basis_or_ranges():
    qp, lp = sb.Solver(P=[[1]], q=[1]), sb.Solver(sb.QuadraticProblem(q=[1], A=[[1]], row_ub=0))
    assert qp.solve().success and qp.basis is None
    with pytest.raises(ValueError, match="only a linear program"):
        qp.ranging()
    with pytest.raises(ValueError, match="unbounded"):
        lp.ranging()
    with pytest.raises(ValueError, match=r"basis.constraints\[0\]"):
        lp.basis = ["basic"], ["tight"]
    with pytest.raises(ValueError, match="must have 1 entries"):
        lp.basis = [], []


def knapsack(**options):
    random = np.random.default_rng(0)
    costs, weights = -random.random((2, 2000)), random.random((1, 2000))
    solver = sb.Solver(sb.QuadraticProblem(None, costs[0], weights, None, 300, 0, 1), **options)
    solver.solve()
    solver.update(q=costs[1])
    return solver.solve(), costs[1] / weights[0]


def test_new_costs_move_many_variables_to_their_other_bounds_at_once():
    result, prices = knapsack()
    assert result.attempt == "warm start" and result.pivots <= 3
    assert prices[result.x > 0].max() <= prices[result.x < 1].min()


def test_the_pivots_of_a_warm_solve_are_one_iteration():
    result = knapsack(history=True)[0]
    assert result.history["fun"].tolist() == [result.fun] and result.nit == 1
