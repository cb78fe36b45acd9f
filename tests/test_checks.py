"""Forms of input that must work, and those that must be refused by name."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds
from scipy.sparse.linalg import aslinearoperator

import sparsebox as sb
from sparsebox import _checks
from sparsebox._distributed.ranks import Ranks
from tests.box_cases import BOX_B, METHODS, P_B, Q_B, assert_solves_b


def with_a_solver(P, q, **more):
    return sb.Solver(P=P, q=q, **more).solve()


def by_updating(P, q, lb=None, ub=None, **options):
    solver = sb.Solver(P=np.eye(2), q=[0, 0], **options)
    solver.solve()
    solver.update(P=P, q=q, lb=lb, ub=ub)
    return solver.solve()


def as_a_hessian(P, q, lb, ub, x0=(0, 0)):
    def fun(x):
        return x @ (P_B @ x / 2 + q), P_B @ x + q

    return sb.minimize(fun, x0, jac=True, hess=lambda x: P, bounds=Bounds(lb, ub))


QP_ENTRIES = [sb.solve_qp, with_a_solver, by_updating]
every_qp_entry = pytest.mark.parametrize("solve", QP_ENTRIES)
every_entry = pytest.mark.parametrize("solve", [*QP_ENTRIES, as_a_hessian])


def read_only(array):
    array = np.array(array)
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "form",
    [
        lambda a: a.astype(int),
        lambda a: a.astype(np.float32),
        lambda a: a.astype(">f8"),
        lambda a: a.tolist(),
        lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
        read_only,
    ],
)
@every_entry
def test_dense_forms(solve, form):
    assert_solves_b(solve(form(P_B), form(Q_B), lb=form(BOX_B["lb"]), ub=form(BOX_B["ub"])))


@pytest.mark.parametrize("index", [np.int32, np.int64])
@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia", "lil", "dok"])
@every_entry
def test_sparse_forms(solve, layout, kind, index):
    P = getattr(sp, f"{layout}_{kind}")(P_B)
    if layout in ("csr", "csc"):
        P.indices, P.indptr = read_only(P.indices.astype(index)), read_only(P.indptr.astype(index))
        P.data = read_only(P.data)
    if layout == "coo":
        P.row, P.col = read_only(P.row.astype(index)), read_only(P.col.astype(index))
    assert_solves_b(solve(P, Q_B, **BOX_B))


@every_entry
def test_duplicates_add_up_and_the_callers_arrays_stay(solve):
    P = sp.csr_array(([1, 1.5, 0.5, 2, 1], [1, 0, 0, 1, 0], [0, 3, 5]))
    x0, ub = np.array([9.0, -9.0]), np.array([1e30, 1])
    arrays = [P.data, P.indices, P.indptr, x0, ub]
    before = [array.copy() for array in arrays]
    assert_solves_b(solve(P, Q_B, lb=0, ub=ub, x0=x0))
    for array, copy in zip([P.data, P.indices, P.indptr, x0, ub], before, strict=True):
        np.testing.assert_array_equal(array, copy)


@pytest.mark.parametrize(
    ("half", "name", "other"), [(np.triu, "upper", "lower"), (np.tril, "lower", "upper")]
)
@every_qp_entry
def test_one_triangle(solve, half, name, other):
    with pytest.raises(ValueError, match="triangle="):
        solve(half(P_B), Q_B, **BOX_B)
    with pytest.raises(ValueError, match="other triangle"):
        solve(half(P_B), Q_B, triangle=other, **BOX_B)
    assert_solves_b(solve(half(P_B), Q_B, triangle=name, **BOX_B))
    assert_solves_b(solve(P_B, Q_B, triangle=name, **BOX_B))


def test_one_triangle_of_a_hessian_is_refused():
    with pytest.raises(ValueError, match=r"hess\(x\) is not symmetric") as caught:
        as_a_hessian(np.triu(P_B), Q_B, **BOX_B)
    assert "triangle=" not in str(caught.value)  # `minimize` has no such option


def test_asymmetry_is_found_wherever_it_is():
    random = np.random.default_rng(0)
    for _ in range(100):
        P = random.random((6, 6)) * (random.random((6, 6)) < 0.3)
        P = P + P.T
        i, j = sorted(random.choice(6, 2, replace=False))
        P[(i, j) if random.random() < 0.5 else (j, i)] += 1e-3
        with pytest.raises(ValueError, match=rf"P\[{i}, {j}\]"):
            sb.solve_qp(P, np.ones(6))


@every_entry
def test_asymmetry_of_rounding_is_accepted(solve):
    assert_solves_b(solve(P_B + np.array([[0, 1e-15], [0, 0]]), Q_B, **BOX_B))


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("condition", [1e7, 1e9, 1e11])
def test_a_computed_inverse_is_symmetrized(condition, form):
    U = np.linalg.qr(np.random.default_rng(1).standard_normal((12, 12)))[0]
    P = np.linalg.inv(U * np.geomspace(1, condition, 12) @ U.T)
    assert (P != P.T).any()
    np.testing.assert_array_equal(sb.QuadraticProblem(form(P)).P.toarray(), (P + P.T) / 2)
    upper = sb.QuadraticProblem(form(P), triangle="upper").P.toarray()
    np.testing.assert_array_equal(upper, np.triu(P) + np.triu(P, 1).T)


@pytest.mark.parametrize("coupling", [1, 1e-4, 1e-8])
def test_one_triangle_is_refused_even_if_its_entries_are_small(coupling):
    with pytest.raises(ValueError, match='triangle="lower"'):
        sb.solve_qp(np.eye(3) + coupling * np.eye(3, k=-1), np.ones(3))


def test_a_weak_convection_term_is_refused():
    P = 2 * np.eye(5) - 1.0001 * np.eye(5, k=1) - 0.9999 * np.eye(5, k=-1)
    with pytest.raises(ValueError, match="is not supported"):
        sb.solve_qp(P, np.ones(5))


@pytest.mark.parametrize(
    "form",
    [
        lambda: [(np.array([2.0]), np.array([5.0])), (np.array([-3.0]), np.array([-1.0]))],
        lambda: [(np.array([2.0]), None), (None, np.array(-1))],
        lambda: [[np.float32(2), np.inf], np.array([-3, -1])],
        lambda: np.array([[[2], [5]], [[-3], [-1]]]),
        lambda: zip([2, None], [None, -1], strict=True),
        lambda: pd.DataFrame({"low": [2, -3], "high": [5, -1]}),
    ],
)
def test_forms_of_scipys_bounds(form):
    np.testing.assert_array_equal(sb.minimize(lambda x: x @ x, [3, -2], bounds=form()).x, [2, -1])
    np.testing.assert_array_equal(sb.solve_lp([1, -1], bounds=form()).x, [2, -1])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rows", [None, np.zeros((0, 2)), sp.csr_array((0, 2))])
@every_qp_entry
def test_no_bounds_and_no_rows(solve, method, rows):
    side = None if rows is None else []
    result = solve(P_B, Q_B, G=rows, h=side, A=rows, b=side, method=method)
    assert result.success
    np.testing.assert_allclose([*result.x, result.fun], [1, 2, -7], atol=1e-7)
    assert result.y.shape == result.z.shape == (0,)


@pytest.mark.parametrize("method", METHODS)
def test_no_method_writes_to_the_callers_arrays(method):
    P = sp.csr_array(P_B)
    P.data, P.indices, P.indptr = map(read_only, (P.data, P.indices, P.indptr))
    vectors = {name: read_only(value) for name, value in {"q": Q_B, "x0": [9.0, -9.0], **BOX_B}.items()}
    assert_solves_b(sb.solve_qp(P, method=method, **vectors))


def corrupt(layout, field, values):
    P = sp.csr_array(P_B).asformat(layout)
    getattr(P, field)[:] = values
    return P


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"P": [[2, np.nan], [1, 2]]}, ValueError, r"P\[0, 1\] is nan"),
        ({"P": sp.csc_array([[2, 1], [1, np.inf]])}, ValueError, r"P\[1, 1\] is inf"),
        ({"P": np.eye(3)}, ValueError, r"P must have shape \(2, 2\)"),
        ({"P": P_B * 1j}, TypeError, "P must hold real"),
        ({"P": [[1, 2], [3]]}, TypeError, "P must hold real"),
        ({"P": corrupt("csr", "indices", [0, 1, 0, 7])}, ValueError, r"P.indices\[3\] is 7"),
        ({"P": corrupt("csc", "indices", [0, -1, 0, 1])}, ValueError, r"P.indices\[1\] is -1"),
        ({"P": corrupt("csr", "indptr", [0, 9, 4])}, ValueError, "P.indptr"),
        ({"P": corrupt("coo", "row", [0, 0, 1, 2])}, ValueError, r"P.row\[3\] is 2"),
        ({"P": aslinearoperator(np.triu(P_B))}, ValueError, "not symmetric"),
        ({"P": aslinearoperator(P_B * np.nan)}, ValueError, "nan"),
        ({"q": [1, np.nan]}, ValueError, r"q\[1\] is nan"),
        ({"q": np.ones((2, 2))}, ValueError, "q must be a vector"),
        ({"q": None}, TypeError, "q must hold real"),
        ({"lb": [0, 2]}, ValueError, r"lb\[1\] = 2.0 is greater than ub\[1\]"),
        ({"lb": [0, 0, 0]}, ValueError, "lb must have 2 entries"),
        ({"lb": np.inf}, ValueError, r"lb\[0\] is inf"),
        ({"ub": [np.nan, 1]}, ValueError, r"ub\[0\] is nan"),
        ({"G": np.eye(2)}, ValueError, "G and h"),
        ({"x0": [0, np.inf]}, ValueError, r"x0\[1\] is inf"),
        ({"method": "newton"}, ValueError, "method must be one of"),
        ({"preconditioner": "ilu"}, ValueError, "preconditioner must be one of"),
        ({"preconditioner": -np.eye(2), "x0": [1, 0.5]}, ValueError, "positive definite"),
        ({"tol": -1}, ValueError, "tol"),
        ({"max_iter": 1.5}, ValueError, "max_iter"),
        ({"threads": 0}, ValueError, "threads"),
        ({"callback": 3}, TypeError, "callback"),
        ({"colour": 1}, TypeError, "unknown option 'colour'"),
    ],
)
def test_bad_input_is_named(change, error, message):
    with pytest.raises(error, match=message):
        sb.solve_qp(**{"P": P_B, "q": Q_B, **BOX_B, **change})


def test_all_ranks_name_an_entry_by_its_place_in_the_whole_vector():
    sent = []
    comm = SimpleNamespace(rank=0, size=1, allreduce=lambda x, op: x, bcast=lambda x, _: sent.append(x))
    with pytest.raises(ValueError) as caught, Ranks(comm).raising_together(first_row=40):
        _checks.ordered(np.array([0.0, 3.0]), np.ones(2))
    assert str(caught.value) == str(sent[0]) == "lb[41] = 3.0 is greater than ub[41] = 1.0"
