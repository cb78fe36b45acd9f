"""Long setups stop at the deadline, and leave nothing behind that a later solve would trip over."""

import threading

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import sparsebox as sb
from sparsebox._checks import DenseSymmetric
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import CutShort, Monitor, Stop
from sparsebox._core.dense.face import CholeskyFace
from sparsebox._linalg.amg import AmgHierarchy
from sparsebox._monitor import interrupt
from sparsebox._verify.convexity import Convexity, convexity
from sparsebox._verify.hessian import Hessian
from tests.box_cases import laplacian


def test_a_deadline_that_an_inner_solve_sees_ends_the_whole_solve():
    monitor = Monitor(time_limit=0)
    with pytest.raises(CutShort):
        monitor.nested().nested().check_time()
    assert monitor.limit == Stop.TIME_LIMIT
    Monitor(max_iter=0).check_time()


def test_a_hierarchy_that_was_cut_short_is_built_again():
    H, hierarchy = Csr(laplacian(60, 60)), AmgHierarchy(np.zeros(3600, bool), 1)
    hierarchy.update(H, Monitor())
    sizes = [level.matrix.rows for level in hierarchy.levels]
    for _ in range(2):  # a refresh, and then a build
        with pytest.raises(CutShort):
            hierarchy.update(Csr(2 * laplacian(60, 60)), Monitor(time_limit=0))
    hierarchy.update(H, Monitor())
    assert [level.matrix.rows for level in hierarchy.levels] == sizes != []


def test_a_dense_descent_stops_at_the_first_bound():
    face, n = CholeskyFace(), 5
    assert face.append(np.arange(n), np.eye(n), np.empty((n, 0)), 0, np.ones(n))
    x, ub = np.zeros(n), np.arange(1.0, n + 1)
    face.minimize(np.full(n, -10.0), x, -ub, ub, Monitor(time_limit=0))
    assert x.tolist() == [1] * n


@pytest.mark.parametrize("least", [-1e-3, 1e-3])
def test_a_dense_factorization_by_panels(least, monkeypatch):
    monkeypatch.setattr(interrupt, "MAX_BRIEF_FLOPS", 0)
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((200, 200)))[0]
    P = Q * np.linspace(least, 1, 200) @ Q.T
    found = convexity(Hessian(DenseSymmetric(P, True), 1), Monitor())
    assert found is (Convexity.CONVEX if least > 0 else Convexity.INDEFINITE)
    with pytest.raises(CutShort):
        convexity(Hessian(DenseSymmetric(P, True), 1), Monitor(time_limit=0))


def test_a_long_library_call_is_abandoned():
    release = threading.Event()
    with pytest.raises(CutShort):
        interrupt.interruptibly(release.wait, 10**9, Monitor(time_limit=0))
    release.set()


def mesh_qp(**arguments):
    return lambda **limit: sb.solve_qp(laplacian(70, 70), np.full(4900, 0.01), lb=-1, **arguments, **limit)


def dense_fit(**arguments):
    A = np.random.default_rng(0).standard_normal((400, 250))
    return lambda **limit: sb.lsq_linear(A, A[:, 0] - A[:, 1], (0, 1), **arguments, **limit)


@pytest.mark.parametrize(
    "solve",
    [
        mesh_qp(),
        mesh_qp(method="asa-bcp", preconditioner="multigrid"),
        mesh_qp(near_nullspace=np.ones(4900)),
        mesh_qp(A=np.ones((1, 4900)), b=[-100]),
        lambda **limit: sb.solve_qp(
            np.eye(400) + 1, np.cos(np.arange(400)), np.ones((1, 400)), [0], ub=0.5, **limit
        ),
        lambda **limit: sb.solve(sb.problems.minimal_surface(60), method="multilevel", **limit),
        dense_fit(),
        dense_fit(constraints=LinearConstraint(np.ones(250), 2, 2)),
    ],
)
def test_wherever_the_deadline_falls_the_result_is_a_limit_or_the_solution(solve):
    whole = solve()
    assert whole.success
    for limit in whole.seconds * np.linspace(0, 1, 12):
        result = solve(time_limit=limit)
        if result.success:
            np.testing.assert_allclose(result.x, whole.x, atol=1e-4)
        else:
            assert "time limit" in result.message and np.isfinite(result.x).all()
