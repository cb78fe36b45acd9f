"""Bodies that only a floor holds, so that P is singular on every face."""

import numpy as np
import pytest
import skfem

import sparsebox as sb
from benchmarks._structures import box_mesh, solid, stiffness
from sparsebox._core.base.csr import Csr
from sparsebox._verify.certificates import proves_unbounded
from sparsebox._verify.verifier import Verifier


def resting_body(dimension, nodes, roundness):
    kind = skfem.MeshTri if dimension == 2 else skfem.MeshTet
    basis = skfem.Basis(box_mesh(kind, nodes, (1,) * dimension), kind.elem(), intorder=1)
    *across, height = basis.doflocs
    floor = np.where(height == 0, -roundness * sum((x - 0.5) ** 2 for x in across), -np.inf)
    return solid(basis, stiffness(basis, 0.3), height < 0, 0.1, floor)[0]


@pytest.mark.parametrize("method", ["auto", "multilevel"])
@pytest.mark.parametrize("roundness", [0, 1])
@pytest.mark.parametrize("dimension, nodes", [(2, 150**2), (3, 24**3)])
def test_the_floor_carries_the_weight(dimension, nodes, roundness, method):
    problem = resting_body(dimension, nodes, roundness)
    result = sb.solve(problem, method=method, max_iter=100)
    forces, touches = problem.grad(result.x), result.x == problem.lb
    assert result.success and np.abs(result.x).max() < 10
    assert forces[touches].min() >= 0 and forces[touches].sum() == pytest.approx(problem.q.sum(), rel=1e-5)
    assert np.abs(forces[~touches]).sum() <= 1e-5 * problem.q.sum()


def test_a_smooth_error_in_a_level_direction_is_no_fall():
    problem = resting_body(2, 150**2, 0)
    verifier, sag = Verifier(problem, Csr(problem.P)), sb.solve(problem).x
    sideways = np.tile([1.0, 0], problem.n // 2)
    for size in 10.0 ** np.arange(-14, -6):
        assert not proves_unbounded(verifier, sideways + size * sag, np.zeros(problem.n))
    pushed = sb.QuadraticProblem(problem.P, problem.q - 1e-6 * problem.q.mean() * sideways, lb=problem.lb)
    assert proves_unbounded(Verifier(pushed, Csr(problem.P)), sideways, np.zeros(problem.n))
