"""Saddle points are left or refused on every route, and rounded convex problems are solved."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import sparsebox as sb
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.base.precision import dense_rounding, sparse_rounding
from sparsebox._verify.convexity import is_plainly_convex
from sparsebox._verify.hessian import Hessian

FORMS = {"sparse": sp.csr_array, "dense": sp.csr_array.toarray, "operator": aslinearoperator}
ROUNDINGS = {
    "double": lambda data: data,
    "single": lambda data: data.astype(np.float32).astype(float),
    "printed": lambda data: np.array([float(f"{value:.6g}") for value in data]),
}
each_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


def loaded_mesh(side, dimension, load):
    """A string or a membrane under this multiple of its buckling load."""
    string = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    P = string if dimension == 1 else sp.kronsum(string, string)
    critical = 4 * dimension * np.sin(np.pi / 2 / (side + 1)) ** 2
    return sp.csr_array(P - load * critical * sp.eye_array(side**dimension))


def in_units(P, units):
    P = sp.diags_array(units) @ P @ sp.diags_array(units)
    return sp.csr_array((P + P.T) / 2)


def slack_row(units):
    return {"G": units[None], "h": [2 * len(units)]}


def least_curvature(P, x):
    """Among the variables inside [−1, 1]."""
    free = abs(x) < 1 - 1e-9
    return np.linalg.eigvalsh(P.toarray()[free][:, free]).min(initial=0)


def counted(P):
    calls = []
    return LinearOperator(P.shape, lambda v: calls.append(1) or P @ v, dtype=float), calls


@each_form
@pytest.mark.parametrize("mesh", [(40, 1), (500, 1), (24, 2)])
@pytest.mark.parametrize("reach", [0, 4])
@pytest.mark.parametrize("load", [0.99, 1.01])
def test_a_mesh_buckles_just_above_its_critical_load(form, mesh, reach, load):
    P = loaded_mesh(*mesh, load)
    n = P.shape[0]
    units = 10 ** np.random.default_rng(0).uniform(-reach, reach, n)
    qp = {"P": form(in_units(P, units)), "q": np.zeros(n), "lb": -1 / units, "ub": 1 / units}
    result = sb.solve_qp(**qp)
    assert result.success and (result.fun < 0) == (load > 1)
    assert least_curvature(P, result.x * units) > -1e-12
    limited = sb.solve_qp(**qp, **slack_row(units))
    assert limited.status == (sb.Status.NOT_CONVEX if load > 1 else sb.Status.SOLVED)


@pytest.mark.parametrize("form", [FORMS["sparse"], FORMS["dense"]])
@pytest.mark.parametrize("n", [60, 400, 1000])
@pytest.mark.parametrize("load", [0.98, 1.02])
def test_a_column_buckles_above_eulers_load(form, n, load):
    P = form(sp.csr_array(loaded_mesh(n, 1, 0) @ loaded_mesh(n, 1, load)))
    result = sb.solve_qp(P, np.zeros(n), lb=-1, ub=1)
    assert result.success and (abs(result.x).max() == 1) == (load > 1)
    limited = sb.solve_qp(P, np.zeros(n), **slack_row(np.ones(n)), lb=-1, ub=1)
    assert limited.status == (sb.Status.NOT_CONVEX if load > 1 else sb.Status.SOLVED)


@pytest.mark.parametrize("mesh", [(100_000, 1), (150, 2)])
@pytest.mark.parametrize("lb", [-1, 0])
def test_a_large_mesh_buckles(mesh, lb):
    P = loaded_mesh(*mesh, 1.01)
    n, wave = P.shape[0], np.sin(np.pi * np.arange(1, mesh[0] + 1) / (mesh[0] + 1))
    mode = wave if mesh[1] == 1 else np.outer(wave, wave).ravel()
    result = sb.solve_qp(P, np.zeros(n), lb=lb, ub=1)
    assert result.success and result.fun < 0.99 * (mode @ P @ mode / 2) < 0
    for method in ("auto", "interior"):
        limited = sb.solve_qp(P, np.zeros(n), **slack_row(np.ones(n)), lb=-1, ub=1, method=method)
        assert limited.status == sb.Status.NOT_CONVEX and "minimize" in limited.message


@each_form
def test_a_load_that_is_orthogonal_to_the_buckling_mode(form):
    P = loaded_mesh(24, 2, 1.01)
    v = np.random.default_rng(0).uniform(-0.1, 0.1, 576)
    result = sb.solve_qp(form(P), -P @ (v - v[::-1]), lb=-1, ub=1)
    assert result.success and least_curvature(P, result.x) > -1e-12


@each_form
def test_a_faint_block_beside_a_stiff_singular_one(form):
    random = np.random.default_rng(0)
    Q, B = np.linalg.qr(random.standard_normal((6, 6)))[0], random.standard_normal((60, 200))
    block = Q * [-1e-6, 1, 1, 2, 3, 4] @ Q.T
    P = in_units(sp.block_diag([1e6 * B.T @ B, block]), np.ones(206))
    q = np.append(1e6 * random.standard_normal(200), np.zeros(6))
    result = sb.solve_qp(form(P), q, lb=-1, ub=1)
    assert result.success and abs(result.x[200:]).max() == 1
    limited = sb.solve_qp(form(P), q, **slack_row(np.ones(206)), lb=-1, ub=1)
    assert limited.status == sb.Status.NOT_CONVEX or least_curvature(P[200:, 200:], limited.x[200:]) >= 0


@pytest.mark.parametrize("size", [3, 12, 30])
def test_a_dense_block_that_bounds_hold_is_refused(size):
    n, random = 1200, np.random.default_rng(size)
    F, block = random.standard_normal((n, 5)), random.choice(n, size, replace=False)
    F[block] *= 1e-3
    P = F @ F.T + np.eye(n)
    P[np.ix_(block, block)] = np.where(np.eye(size), 1, -1.02 / (size - 1))
    q = np.where(random.random(n) < 0.05, -1.0, 1.0)
    q[block] = 1
    assert np.linalg.eigvalsh(P)[0] < -0.01
    assert sb.solve_qp(P, q, **slack_row(np.ones(n)), lb=0, ub=1).status == sb.Status.NOT_CONVEX


@pytest.mark.parametrize("form", [FORMS["sparse"], FORMS["operator"]])
def test_a_corner_without_multipliers_is_left_just_if_a_face_descends(form):
    """By Kaplan's theorem, that is so if a principal submatrix has a positive eigenvector that does."""
    n, outcomes = 6, set()
    for seed in range(40):
        B = np.random.default_rng(seed).uniform(-0.8, 1.5, (n, n))
        P = np.where(np.eye(n), 1, np.triu(B) + np.triu(B).T)
        faces = (list(face) for k in range(2, n + 1) for face in itertools.combinations(range(n), k))
        pairs = (np.linalg.eigh(P[face][:, face]) for face in faces)
        descends = any(
            values[0] < 0 and (vectors[:, 0] * vectors[0, 0] > 0).all() for values, vectors in pairs
        )
        result = sb.solve_qp(form(sp.csr_array(P)), np.zeros(n), lb=0, ub=1)
        assert result.success and (result.fun < 0) == descends, seed
        outcomes.add(descends)
    assert len(outcomes) == 2


@each_form
@pytest.mark.parametrize("n", [2, 150])
@pytest.mark.parametrize("stiffness", [1, 1e14])
def test_a_zero_on_the_diagonal_of_a_coupled_variable(form, n, stiffness):
    P = sp.csr_array(sp.block_diag([[[0, 1], [1, stiffness]], sp.eye_array(n)]))
    result = sb.solve_qp(form(P), np.zeros(n + 2), lb=-1, ub=1)
    assert result.success and result.fun == pytest.approx(-0.5 / stiffness, rel=1e-3, abs=0)


def singular(kind, random):
    if kind == "neumann":
        step, eye = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(14, 15)), sp.eye_array(15)
        B = sp.vstack([sp.kron(step, eye), sp.kron(eye, step)])
        return sp.csr_array(B.T @ B * (2 / 3 + 1e-9))
    B = random.standard_normal((kind // 3, kind))
    return sp.csr_array(B.T @ B)


@each_form
@pytest.mark.parametrize("kind", [12, 150, 450, "neumann"])
@pytest.mark.parametrize("rounding", ROUNDINGS.values(), ids=ROUNDINGS)
def test_a_rounded_singular_p_is_convex(form, kind, rounding):
    P = singular(kind, np.random.default_rng(0))
    P.data, n = rounding(P.data), P.shape[0]
    for limits in ({}, {"lb": -1, "ub": 1, **slack_row(np.ones(n))}):
        result = sb.solve_qp(form(P), np.zeros(n), **limits)
        assert result.success and abs(result.fun) < 1e-9


@each_form
def test_a_tiny_ridge_does_not_hide_single_precision(form):
    P = ROUNDINGS["single"](singular(150, np.random.default_rng(0))) + 1e-10 * sp.eye_array(150)
    assert np.linalg.eigvalsh(P.toarray())[0] < -1e-7
    assert sb.solve_qp(form(sp.csr_array(P)), np.zeros(150), **slack_row(np.ones(150))).success


@pytest.mark.parametrize("method", ["auto", "interior", "projected-cg"])
@pytest.mark.parametrize("n", [30, 300])
def test_rounded_and_rescaled_data_give_a_local_minimizer(method, n):
    random = np.random.default_rng(0)
    exact, q = singular(n, random).toarray(), random.standard_normal(n)
    budget = {"A": np.ones((1, n)), "b": [1], "lb": 0}
    result = sb.solve_qp(np.pi * ROUNDINGS["single"](exact), q, **budget, method=method)
    assert result.success and result.fun == pytest.approx(
        sb.solve_qp(np.pi * exact, q, **budget).fun, abs=1e-5
    )


@each_form
def test_slight_curvature_across_an_equality_is_harmless(form):
    P = form(loaded_mesh(300, 1, 1.01))
    result = sb.solve_qp(P, np.zeros(300), A=np.ones((1, 300)), b=[0], lb=-1, ub=1)
    assert result.success and abs(result.x).max() < 1e-6


@pytest.mark.parametrize(
    ("row", "error"),
    [
        ([1.23457, -0.0333333], 5e-6 + 5e-8),
        ([1.2345678, -0.333333], 5e-8 + 5e-9),
        ([1.99999, -1, -1], 5e-6),
        ([float(np.float32(np.pi)), 0], np.pi * 2.0**-21),
        ([np.pi, 1.23457], 0),
        ([4008004, -1002001], 0),
        ([123457, -234568], 1),
        ([1e-310, np.pi * 1e300], 0),
    ],
)
def test_the_rounding_that_digits_show(row, error):
    A, ones = np.array([row], float), np.ones(len(row))
    for found in (dense_rounding(A, ones), sparse_rounding(Csr(sp.csr_array(A)), ones)):
        assert found[0] == pytest.approx(error, rel=1e-6, abs=0)


@pytest.mark.parametrize("has_row", [False, True])
def test_the_search_of_an_operator_is_counted_kept_and_optional(has_row):
    P, random = loaded_mesh(30, 2, -50), np.random.default_rng(0)
    qp = {"q": random.standard_normal(900), "lb": 0, **(slack_row(np.ones(900) / 9) if has_row else {})}
    later, counts = random.standard_normal(900), {}
    for assume_convex in (False, True):
        operator, calls = counted(P)
        solver = sb.Solver(P=operator, **qp, assume_convex=assume_convex)
        first, first_calls = solver.solve(), len(calls)
        solver.update(q=later)
        assert first.success and solver.solve().success
        counts[assume_convex] = np.array([first_calls, first.nhev, len(calls) - first_calls])
    extra_calls, extra_nhev, extra_later = counts[False] - counts[True]
    assert extra_calls == extra_nhev > 0 and extra_later == 0


@each_form
@pytest.mark.parametrize("has_row", [False, True])
def test_assume_convex_accepts_a_saddle(form, has_row):
    rows = slack_row(np.ones(400)) if has_row else {}
    P = form(loaded_mesh(400, 1, 1.01))
    result = sb.solve_qp(P, np.zeros(400), lb=-1, ub=1, **rows, assume_convex=True)
    assert result.success and abs(result.x).max() < 1e-3


def test_assume_convex_is_a_flag():
    with pytest.raises(TypeError, match="assume_convex must be True or False"):
        sb.solve_qp([[1]], [1], assume_convex="yes")


@pytest.mark.parametrize("seed", range(10))
def test_the_ray_of_an_operator_is_found_long_before_the_iteration_limit(seed):
    random, n = np.random.default_rng(seed), 60
    B, ray = random.integers(-2, 3, (2 * n, n)) * (random.random((2 * n, n)) < 0.1), np.arange(n) < 4
    B[:, 0] -= B @ ray
    q = 100.0 * random.integers(-5, 6, n)
    q[0] -= q @ ray + 1
    P = aslinearoperator(1.0 * B.T @ B)
    result = sb.solve_qp(P, q, lb=0, ub=np.where(ray | (np.arange(n) % 2 == 0), np.inf, 3), max_iter=20_000)
    assert result.status == sb.Status.UNBOUNDED and result.nit < 20_000
    np.testing.assert_allclose(result.certificate, ray, atol=1e-6)


@pytest.mark.parametrize(("spring", "is_convex"), [(-1.3, True), (-2.5, False)])
def test_a_few_rows_that_are_not_dominant_are_settled_by_a_small_factor(spring, is_convex):
    """The grid resists a stretch of one edge as a spring of 2, of which 1 is that edge's own."""
    edge = sp.csr_array(([1.0, -1.0], ([0, 0], [5050, 5051])), (1, 10_000))
    P = loaded_mesh(100, 2, 0) + spring * edge.T @ edge
    assert is_plainly_convex(Hessian(sp.csr_array(P), 1), Monitor()) == is_convex
    result = sb.solve_qp(P, np.zeros(10_000), lb=-1, ub=1)
    assert result.success and (result.fun == 0) == is_convex
