"""A huge constant, cost, curvature or value elsewhere in f excuses no variable."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint, rosen, rosen_der, rosen_hess

import sparsebox as sb

# The last variable w adds constant + cost w + weight (w - centre)², and has a lower bound and a start.
TERMS = {
    "constant": lambda big: (big, 0, 1, 0, -np.inf, 1),
    "cost": lambda big: (0, big, 0, 0, 1, 2),
    "cost that vanishes": lambda big: (0, big, 0, 0, 0, 2),
    "curvature": lambda big: (0, 0, big, 1, -np.inf, 0),
    "value": lambda big: (0, 0, 1, big, -np.inf, 1.1 * big),
}


@pytest.mark.parametrize("has_row", [False, True])
@pytest.mark.parametrize("has_hessian", [False, True])
@pytest.mark.parametrize("x0", [(0, 0), (-1.2, 1)])
@pytest.mark.parametrize("big", [1e6, 1e13])
@pytest.mark.parametrize("kind", TERMS)
def test_rosenbrock_is_solved_beside_a_huge_term(kind, big, x0, has_hessian, has_row):
    constant, cost, weight, centre, lower, start = TERMS[kind](big)
    result = sb.minimize(
        lambda x: rosen(x[:2]) + constant + cost * x[2] + weight * (x[2] - centre) ** 2,
        [*x0, start],
        jac=lambda x: np.append(rosen_der(x[:2]), cost + 2 * weight * (x[2] - centre)),
        hess=(lambda x: block_diag(rosen_hess(x[:2]), 2 * weight)) if has_hessian else None,
        bounds=Bounds([-np.inf, -np.inf, lower], np.inf),
        constraints=LinearConstraint([1, 1, 0], ub=5) if has_row else (),
    )
    assert result.success
    np.testing.assert_allclose(result.x[:2], 1, atol=1e-3)
    assert result.x[2] == pytest.approx(max(centre, lower), rel=1e-6, abs=1e-3)


def test_a_tail_that_never_ends_is_a_success():
    result = sb.minimize(
        lambda x: np.exp(-x[0]) + (x[1] - 2) ** 2 + 1,
        [0, 0],
        jac=lambda x: np.array([-np.exp(-x[0]), 2 * (x[1] - 2)]),
    )
    assert result.success and result.fun == pytest.approx(1, abs=1e-9) and result.nfev < 100
