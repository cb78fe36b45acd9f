import numpy as np
import pytest
import scipy.sparse as sp


@pytest.fixture
def assert_stationary():
    def check(result, fun, jac, bounds=(-np.inf, np.inf), A=None, accuracy=1e-5):
        """Each column is nearly at a right angle to the residuals, unless a bound or a row holds it."""
        x, residuals, J = result.x, fun(result.x), sp.csr_array(jac(result.x))
        g = residuals @ J + (0 if A is None else result.y @ A)
        is_free = np.where(g > 0, x > bounds[0], x < bounds[1])
        allowed = accuracy * np.sqrt((J * J).sum(axis=0)) * np.linalg.norm(residuals)
        assert result.success and np.all(x >= bounds[0]) and np.all(x <= bounds[1])
        assert np.all(np.abs(g[is_free]) <= allowed[is_free])
        assert result.cost == pytest.approx(0.5 * residuals @ residuals)

    return check
