import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

from sparsebox.cvxpy import Sparsebox
from tests.box_cases import laplacian


def models():
    random, n = np.random.default_rng(0), 12
    A, b, c = random.standard_normal((20, n)), random.standard_normal(20), random.standard_normal(n)
    x, bounded, X = cp.Variable(n), cp.Variable(n, bounds=[-0.2, 0.3]), cp.Variable((3, 4), nonneg=True)
    return {
        "box": cp.Problem(cp.Minimize(cp.quad_form(x, A.T @ A) + c @ x + 7), [x >= 0, 2 * x <= 0.1]),
        "attributes": cp.Problem(cp.Minimize(cp.sum_squares(A @ bounded - b))),
        "portfolio": cp.Problem(cp.Maximize(c @ x - cp.quad_form(x, A.T @ A)), [cp.sum(x) == 1, x >= 0]),
        "lp": cp.Problem(cp.Maximize(c @ x), [A @ x <= 1, cp.sum(x) == 0.5, cp.abs(x) <= 2]),
        "matrix": cp.Problem(cp.Minimize(cp.sum_squares(X - A[:3, :4])), [cp.sum(X, axis=0) == 1]),
    }


@pytest.mark.parametrize("name", models())
def test_agrees_with_clarabel(name):
    ours, theirs = models()[name], models()[name]
    ours.solve(solver=Sparsebox())
    theirs.solve(solver=cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    assert ours.status == cp.OPTIMAL
    assert ours.solution.opt_val == pytest.approx(theirs.value, rel=1e-6)
    np.testing.assert_allclose(ours.variables()[0].value, theirs.variables()[0].value, atol=1e-4)
    for mine, peer in zip(ours.constraints, theirs.constraints, strict=True):
        np.testing.assert_allclose(mine.dual_value, peer.dual_value, atol=1e-4)
    assert (ours.solver_stats.extra_stats.method == "pasa") == (name == "box")


def test_statuses():
    x = cp.Variable(2)
    for rows, status in [([x >= 1, cp.sum(x) <= 1], cp.INFEASIBLE), ([x[0] <= x[1]], cp.UNBOUNDED)]:
        problem = cp.Problem(cp.Minimize(cp.sum(x)), rows)
        problem.solve(solver=Sparsebox())
        assert problem.status == status
    problem = models()["box"]
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=Sparsebox(), max_iter=1)
    assert problem.status == cp.USER_LIMIT
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(cp.Variable(boolean=True))).solve(solver=Sparsebox())


@pytest.mark.parametrize("rows", [False, True])
def test_starts_warm(rows):
    x, load = cp.Variable(400), cp.Parameter(value=1.0)
    energy = cp.quad_form(x, laplacian(20, 20), assume_PSD=True) - load * cp.sum(x)
    problem = cp.Problem(cp.Minimize(energy), [x <= 10, *[cp.sum(x) <= 2000] * rows])
    problem.solve(solver=Sparsebox())
    load.value = 1.0001
    warm, warm_steps = problem.solve(solver=Sparsebox()), problem.solver_stats.num_iters
    assert problem.solve(solver=Sparsebox(), warm_start=False) == pytest.approx(warm)
    assert warm_steps < problem.solver_stats.num_iters


def test_missing_extra_says_how_to_install():
    code = "import sys; sys.modules['cvxpy'] = None; import sparsebox.cvxpy"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install "sparsebox[cvxpy]"' in run.stderr
