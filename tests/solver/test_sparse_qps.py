"""A sparse QP is solved again with the setup that its solver keeps."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import sparsebox as sb
from sparsebox._core.routes.patience import Patience
from tests.lp_cases import assert_kkt

STAGES = 150


def cart(position, drag=0.02, weight=1.0):
    """Bring a cart to rest at 0 with a limited force. Its variables are the positions, speeds and forces."""
    now, before = sp.eye_array(STAGES), sp.eye_array(STAGES, k=-1)
    A = sp.bmat([[now - before, -0.1 * before, None], [None, now - (1 - drag) * before, -0.1 * now]])
    b, ub = position * np.eye(1, 2 * STAGES)[0], np.repeat([np.inf, 1.5, 1], STAGES)
    P = sp.diags_array(np.repeat([weight, 0, 0.1], STAGES))
    return sb.QuadraticProblem(P, None, A, b, b, -ub, ub)


def resolve(solver, problem):
    solver.update(**{name: getattr(problem, name) for name in ("P", "A", "row_lb", "row_ub", "lb", "ub")})
    return solver.solve()


@pytest.mark.parametrize(("has_new_values", "setups"), [(False, 1), (True, 8)])
def test_the_setup_is_kept(has_new_values, setups):
    solver, factors = sb.Solver(cart(2), method="interior"), set()
    solver.solve()
    for k in range(1, 9):
        problem = cart(2 - 0.1 * k, *(0.02 + 0.001 * k, 1 + 0.1 * k) if has_new_values else ())
        assert_kkt(problem, result := resolve(solver, problem))
        assert (result.attempt, result.method) == ("warm start", "active-set")
        factors.add(solver._memory.resolver.factor.warm.system.solver)
    assert len(factors) == setups and len({factor.pattern for factor in factors}) == 1


def test_each_verdict_is_reached_and_left_again():
    solver, problem = sb.Solver(cart(2), method="interior"), cart(2)
    is_last = np.arange(problem.n) == STAGES - 1
    for changes, status in [
        ({}, sb.Status.SOLVED),
        ({"lb": np.where(is_last, 1e3, problem.lb)}, sb.Status.INFEASIBLE),
        ({"lb": np.where(is_last, 3, problem.lb), "ub": np.where(is_last, 3, problem.ub)}, sb.Status.SOLVED),
        ({"P": -problem.P}, sb.Status.NOT_CONVEX),
        ({"lb": problem.ub.clip(max=9) + 1}, sb.Status.INFEASIBLE),
        ({"row_lb": 1e-9 * problem.row_lb, "row_ub": 1e-9 * problem.row_ub}, sb.Status.SOLVED),
        ({"row_lb": 1e4 * problem.row_lb, "row_ub": 1e4 * problem.row_ub}, sb.Status.SOLVED),
    ]:
        for own, wanted in ((replace(problem, **changes), status), (problem, sb.Status.SOLVED)):
            result = resolve(solver, own)
            assert result.status == wanted
            if result.success:
                assert result.fun == pytest.approx(sb.solve(own).fun, rel=1e-6, abs=0)


def test_a_shortcut_that_keeps_failing_is_tried_ever_more_seldom():
    patience, tries = Patience(), []
    for step in range(60):
        if patience.allows():
            tries.append(step)
            patience.note(0.75 if step < 20 else -0.75)
    assert tries == [0, 1, 8, 9, *range(34, 60)]


def test_a_small_box_qp_gets_a_kept_factor():
    P, q = sp.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(300, 300)), np.cos(np.arange(300))
    solver = sb.Solver(P=P, q=q, lb=0)
    assert solver.solve().method == "interior"
    for shift in (0.1, 0.2):
        solver.update(q=q + shift)
        result = solver.solve()
        assert result.method == "active-set"
        assert np.minimum(result.x, P @ result.x + q + shift) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("n", [200, 4000])
def test_rows_that_conflict_on_free_variables_are_found_at_once(n):
    random, m = np.random.default_rng(0), n // 2
    A = sp.csr_array(sp.diags_array(list(random.normal(size=(3, m))), offsets=[0, 1, m], shape=(m, n)))
    G, h = sp.vstack([A, -A[[0]] - A[[1]]]), np.append(np.ones(m), -3)
    result = sb.solve_qp(sp.eye_array(n), random.normal(size=n), G, h)
    assert (result.status, result.attempt) == (sb.Status.INFEASIBLE, "interior") and result.nit < 10
    assert result.certificate == pytest.approx(1.0 * np.isin(np.arange(m + 1), [0, 1, m]))


def test_an_infeasible_solve_leaves_no_multiplier_for_the_next():
    n, is_first = 300, np.arange(300) == 0
    A = sp.vstack([sp.csr_array((1, n)), sp.eye_array(n - 1, n) + sp.eye_array(n - 1, n, k=1)])
    solver = sb.Solver(sb.QuadraticProblem(sp.eye_array(n), np.sin(np.arange(n)), A, -1, 2, -3, 3))
    for _ in range(5):
        assert (result := solver.solve()).success and result.y[0] == 0
        solver.update(row_lb=np.where(is_first, 1, -1), row_ub=np.where(is_first, 1, 2))
        assert solver.solve().status == sb.Status.INFEASIBLE
        solver.update(row_lb=-1, row_ub=2)
