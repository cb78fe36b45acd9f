"""The derivative is that on the face of the exact solution. On a singular face, its products are adjoint."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator, spsolve

import sparsebox as sb
from sparsebox._core.base.csr import Csr
from sparsebox._core.derivatives.structure import is_plainly_regular
from sparsebox._derivatives import settling
from tests.derivatives.test_products import solved


def differences(n):
    return sp.csr_array(sp.diags_array([-1.0, 1], offsets=[0, 1], shape=(n - 1, n)))


def string(n):
    """(P, x) of a string that hangs freely under the load q = 1."""
    D, t = differences(n + 2)[:, 1:-1], np.arange(1, n + 1) / (n + 1)
    return sp.csr_array(D.T @ D * (n + 1) ** 2), t * (t - 1) / 2


def assert_near(found, expected, accuracy=1e-6):
    assert np.linalg.norm(found - expected) <= accuracy * np.linalg.norm(expected)


def on_face(P, C, weights):
    K = sp.csc_matrix(sp.bmat([[P, C.T], [C, None]]) if C.shape[0] else P)
    return -spsolve(K, np.pad(weights, (0, C.shape[0])))[: len(weights)]


@pytest.mark.parametrize("form", [sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("n", [150, 1000])
def test_a_string_that_rests_on_a_bound_which_it_should_miss(n, form):
    (P, x), weights, lb = string(n), np.ones(n), np.full(n, -1.0)
    lb[n // 2] = x[n // 2] - 1e-8 / n
    pull = spsolve(sp.csc_matrix(P), np.eye(1, n, n // 2)[0])
    start = x + (lb - x)[n // 2] * pull / pull[n // 2]
    start[n // 2] = lb[n // 2]
    solver = sb.Solver(P=form(P), q=np.ones(n), lb=lb, x0=start, method="pasa", tol=1e-6)
    assert solver.solve().x[n // 2] == lb[n // 2]
    gradients = solver.vjp(weights)
    assert_near(gradients["q"], x)
    assert not gradients["lb"].any()


@pytest.mark.parametrize("method", ["auto", "interior", "multilevel", "projected-interior", "projected-cg"])
@pytest.mark.parametrize("n", [3000, 30_000])
def test_the_default_tolerance_with_a_wide_contact_and_many_near_misses(n, method):
    P, t, rng, force = string(n)[0], np.arange(1, n + 1) / (n + 1), np.random.default_rng(0), np.zeros(n)
    force[: n // 3], force[rng.choice(np.arange(n // 3, n), 3, replace=False)] = 10, 1
    x = np.sin(5 * t) * t * (1 - t)
    solver = solved(P=P, q=force - P @ x, lb=x - 1e-9 * rng.uniform(1, 2, n) * (force == 0), method=method)
    expected = on_face(P, sp.eye_array(n, format="csr")[np.flatnonzero(force)], np.ones(n))
    assert_near(solver.vjp(np.ones(n))["q"], expected)


def planted_chain(kind, n):
    """(problem, active): a few constraints hold the solution lightly, and the others miss it narrowly."""
    (P, x), rng = string(n), np.random.default_rng(0)
    C = sp.eye_array(n, format="csr") if kind == "bounds" else differences(n)
    active = np.sort(rng.choice(C.shape[0], 3, replace=False))
    lower = C @ x - rng.uniform(1, 2, C.shape[0]) * (1e-7 if kind == "bounds" else 1e-9)
    lower[active] = (C @ x)[active]
    q = 1 + C[active].T @ np.full(3, 1e-2)
    problem = sb.QuadraticProblem(P, q, lb=lower) if kind == "bounds" else sb.QuadraticProblem(P, q, C, lower)
    return problem, C[active]


@pytest.mark.parametrize("tol", [None, 1e-3])
@pytest.mark.parametrize(
    "kind, method",
    [("bounds", name) for name in ("auto", "interior", "multilevel", "projected-interior", "projected-cg")]
    + [("slopes", name) for name in ("auto", "interior", "elimination")],
)
def test_a_chain_with_many_constraints_that_are_nearly_active(kind, method, tol):
    problem, C = planted_chain(kind, 2000)
    solver, weights = solved(problem, method=method, tol=tol), np.random.default_rng(1).random(2000)
    expected = on_face(problem.P, C, weights)
    assert_near(solver.vjp(weights)["q"], expected)
    assert_near(solver.jvp(q=weights), expected)


def far_from_solved():
    problem, C = planted_chain("bounds", 2000)
    solver = sb.Solver(problem, method="pasa", x0=problem.lb, tol=1e3)
    assert (solver.solve().x == problem.lb).sum() > 500
    return solver, on_face(problem.P, C, np.ones(2000))


def test_a_face_that_is_wrong_in_many_places():
    solver, expected = far_from_solved()
    assert_near(solver.vjp(np.ones(2000))["q"], expected)


def test_a_face_that_cannot_be_settled_raises(monkeypatch):
    solver, find_answer = far_from_solved()[0], settling.find_answer
    monkeypatch.setattr(settling, "MAX_FACES", 1)
    monkeypatch.setattr(settling, "find_answer", lambda qp, *_: find_answer(qp, *_[:1], settling.Monitor(0)))
    with pytest.raises(np.linalg.LinAlgError, match="which constraints are active"):
        solver.vjp(np.ones(2000))


def test_rows_that_conflict_within_the_tolerance_keep_their_face():
    solver = solved(P=np.eye(2), q=[1, 1], G=[[1, 1], [-1, -1]], h=[1, -1 - 1e-8])
    assert_allclose(solver.vjp([1, 0])["q"], [-0.5, 0.5])


def free_grid(side):
    line = differences(side).T @ differences(side)
    return sp.csr_array(sp.kronsum(line, line))


def dependent_rows(n):
    A = differences(n)[::50]
    return sp.csr_array(sp.vstack([A, A[:5] + A[5:10]]))


SINGULAR = {
    "grid": lambda: (free_grid(100), None),
    "chain": lambda: (0.7 * differences(100_000).T @ differences(100_000), None),
    "rows": lambda: (free_grid(100) + 1e-3 * sp.eye_array(10_000), dependent_rows(10_000)),
    "both": lambda: (free_grid(100), dependent_rows(10_000)),
    "lp": lambda: (sp.csr_array((10, 10)), sp.csr_array(np.random.default_rng(0).normal(size=(6, 10)))),
}


@pytest.mark.parametrize("name", SINGULAR)
def test_the_products_are_adjoint_on_a_singular_face(name):
    (P, A), rng = SINGULAR[name](), np.random.default_rng(1)
    n, m = P.shape[0], 0 if A is None else A.shape[0]
    solver = solved(P=P, q=P @ rng.normal(size=n), **({"A": A, "b": np.zeros(m)} if m else {}))
    consistent, other = P @ rng.normal(size=n), rng.normal(size=n) + 1
    for dx, dq in (consistent, other), (other, consistent), (other, other):
        gradients, db = solver.vjp(dx), rng.normal(size=m)
        assert_allclose(gradients["q"] @ dq + gradients["b"] @ db, dx @ solver.jvp(q=dq, b=db), rtol=1e-3)


def test_the_proof_of_regularity_is_never_wrong():
    rng, proofs = np.random.default_rng(0), 0
    for _ in range(400):
        B, A = (rng.integers(-1, 2, (k, 6)) * (rng.random((k, 6)) < 0.3) * 1.0 for k in (9, 3))
        P, sides = B.T @ B, (rng.random(9) < 0.4).astype(np.int8)
        if is_plainly_regular(Csr(sp.csr_array(P)), Csr(sp.csr_array(A)), sides):
            C = np.vstack([np.eye(6), A])[sides != 0]
            K = np.block([[P, C.T], [C, np.zeros((len(C), len(C)))]])
            assert np.linalg.matrix_rank(K) == len(K)
            proofs += 1
    assert proofs > 40
