"""Random models to build with each modelling tool, and what HiGHS makes of their arrays."""

from types import SimpleNamespace

import highspy
import numpy as np
import pytest
import scipy.sparse as sp

N, M = 9, 6
every_sense = pytest.mark.parametrize("maximize", [False, True], ids=["min", "max"])
every_objective = pytest.mark.parametrize("quadratic", [False, True], ids=["lp", "qp"])


def random_model(seed, maximize=False, quadratic=False, ranges=True, constant=2.5):
    """A feasible, bounded model with each kind of bound and constraint, and a unique solution."""
    random, inf, sign = np.random.default_rng(seed), np.inf, -1 if maximize else 1
    x, A, root = random.random(N), random.normal(size=(M, N)).round(3), random.normal(size=(N, N)).round(2)
    lb = np.array([0, 0, -inf, -inf, -2, -1, 0.5, 0, -3])
    ub = np.array([inf, 1, inf, 2, inf, 1.5, 0.5, inf, -1])
    b = A @ np.clip(x, lb, ub)
    row_lb = (b - [0, 0, inf, inf, 0.3, 0.2]).round(3)
    row_ub = (b + np.array([0, 0, 0.3, 0.1, inf, 0.4 if ranges else inf])).round(3)
    y = random.random(M) * [1, -1, 1, 1, -1, -1]  # dual feasible, so the LP is bounded
    z = random.random(N) * [-1, 1, 0, 1, -1, 1, 1, -1, -1]
    model = SimpleNamespace(A=A, lb=lb, ub=ub, row_lb=row_lb, row_ub=row_ub, maximize=maximize)
    model.q, model.constant = -sign * (A.T @ y + z), constant
    model.P = sign * quadratic * (root @ root.T / 4 + np.eye(N))
    model.answer = highs(model)
    return model


def highs(model):
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    sign, A, half = -1 if model.maximize else 1, sp.csr_array(model.A), sp.csc_array(np.tril(model.P))
    solver.addVars(N, model.lb, model.ub)
    solver.changeColsCost(N, np.arange(N), sign * model.q)
    solver.addRows(M, model.row_lb, model.row_ub, A.nnz, A.indptr, A.indices, A.data)
    if half.nnz:
        solver.passHessian(N, half.nnz, 1, half.indptr, half.indices, sign * half.data)
    solver.run()
    assert solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    solution = solver.getSolution()
    return SimpleNamespace(
        fun=sign * solver.getObjectiveValue() + model.constant,
        x=np.array(solution.col_value),
        duals=sign * np.array(solution.row_dual),
        reduced_costs=sign * np.array(solution.col_dual),
    )


def assert_agrees(model, **found):
    for name, value in found.items():
        tolerance = 1e-4 if model.P.any() else 1e-7
        np.testing.assert_allclose(value, getattr(model.answer, name), atol=tolerance, err_msg=name)


def finite(bound):
    return float(bound) if np.isfinite(bound) else None
