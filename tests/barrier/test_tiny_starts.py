"""A start that is 0 but for rounding, as an earlier answer may be, must not set the variables' units."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import sparsebox as sb

pytestmark = pytest.mark.usefixtures("small_method")

TARGET = np.array([1.0, 2.0, 3.0])
SUM_BELOW_ONE = LinearConstraint(np.ones(3), ub=1)


@pytest.mark.parametrize("has_gradient", [True, False])
@pytest.mark.parametrize("size", [1e-8, 1e-12, 1e-17, 1e-40, 1e-200])
@pytest.mark.parametrize("bounds, solution", [((-1, 1), [-0.5, 0.5, 1]), ((0, None), [0, 0, 1])])
def test_from_a_tiny_start(bounds, solution, size, has_gradient):
    result = sb.minimize(
        lambda x: (x - TARGET) @ (x - TARGET),
        size * TARGET,
        jac=(lambda x: 2 * (x - TARGET)) if has_gradient else None,
        bounds=[bounds] * 3,
        constraints=SUM_BELOW_ONE,
    )
    assert result.success
    np.testing.assert_allclose(result.x, solution, atol=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_solver_goes_on_from_an_answer_at_the_origin(seed):
    random = np.random.default_rng(seed)
    A, target = random.normal(size=(2, 4)), np.zeros(4)
    problem = sb.SmoothProblem(
        lambda x: (x - target) @ (x - target),
        random.uniform(-1, 1, 4),
        grad=lambda x: 2 * (x - target),
        lb=-1,
        ub=1,
        A=A,
        row_ub=1,
    )
    solver = sb.Solver(problem)
    assert np.abs(solver.solve().x).max() < 1e-6
    target[:] = 2 * random.normal(size=4)
    result = solver.solve()
    assert result.success
    np.testing.assert_allclose(result.x, sb.solve_qp(np.eye(4), -target, A, [1, 1], lb=-1, ub=1).x, atol=1e-4)
