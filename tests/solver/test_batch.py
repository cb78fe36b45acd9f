"""`Solver.solve_batch` agrees with single solves."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import sparsebox as sb
from sparsebox import _driver


def problem_of(kind, n):
    rng, sign = np.random.default_rng(n), -1 if kind == "maximum" else 1
    P = None if kind == "lp" else sign * sp.diags_array(rng.uniform(1, 2, n))
    A = sp.eye_array(n // 2, n) + sp.eye_array(n // 2, n, k=1) + sp.eye_array(n // 2, n, k=n // 2)
    return sb.QuadraticProblem(P, np.ones(n), A, 1, 2, 0, 1, maximize=sign < 0, constant=sign + 1)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(("n", "count"), [(6, 1200), (2400, 6)])
@pytest.mark.parametrize("kind", ["lp", "qp", "maximum"])
def test_each_member_has_its_own_answer(kind, n, count, threads):
    problem, rng = problem_of(kind, n), np.random.default_rng(0)
    q, ub = rng.normal(size=(count, n)), np.ones((count, 1))
    ub[3], ub[4] = 0.1, -1  # infeasible, and crossed
    solver = sb.Solver(problem, threads=threads)
    batch = solver.solve_batch(q=q, ub=ub)
    assert (
        np.flatnonzero(~batch.success).tolist() == [3, 4]
        and batch.message == f"{count - 2:,} SOLVED, 2 INFEASIBLE"
    )
    assert batch.certificate[3] is not None and batch.certificate[0] is None
    for k in (1, 2, 5, count - 1):
        single = sb.solve(replace(problem, q=q[k]))
        assert batch.fun[k] == pytest.approx(single.fun)
        assert batch.x[k] == pytest.approx(single.x, abs=1e-5)
        assert problem.P @ batch.x[k] + q[k] + batch.y[k] @ problem.A == pytest.approx(
            -batch.z_box[k], abs=1e-5
        )
    assert solver.solve().fun == pytest.approx(sb.solve(problem).fun)


def test_the_arrays_of_solve_qp_with_matrices():
    data = {"P": np.eye(2), "q": [0, 0], "A": [[1, 1]], "b": [1], "G": [[1, 0]], "h": [0]}
    changes = {"P": [np.eye(2), sp.diags_array([1.0, 3])], "b": [2, 4], "h": [[0.5], [np.inf]]}
    batch = sb.Solver(**data).solve_batch(**changes)
    for k in range(2):
        single = sb.solve_qp(**data | {name: values[k] for name, values in changes.items()})
        for name in ("x", "y", "z", "z_box"):
            assert batch[name][k] == pytest.approx(single[name], abs=1e-7)


def test_an_empty_batch():
    assert sb.Solver(problem_of("qp", 6)).solve_batch(q=np.empty((0, 6))).x.shape == (0, 6)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({}, "needs a keyword"),
        ({"row_lb": [[1]]}, "cannot update 'row_lb'"),
        ({"q": [1, 2]}, r"q must have shape \(problems, 2\)"),
        ({"q": [[1, 2]], "lb": 0}, "lb must be a sequence"),
        ({"q": [[1, 2]], "lb": [[0], [0]]}, "one length"),
        ({"q": [[1, 2], [3, np.nan]]}, r"q\[1, 1\] is nan"),
        ({"ub": [[1, 2], [3, -np.inf]]}, r"ub\[1, 1\] is -inf"),
        ({"ub": [[1, 2], [-1, 2]]}, r"lb\[1, 0\] = 0.0 is greater"),
        ({"P": [np.eye(2), np.eye(3)]}, "in problem 1 of the batch, P must have shape"),
    ],
)
def test_bad_input(data, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sb.Solver(P=np.eye(2), q=[1, 1], lb=0).solve_batch(**data)


@pytest.mark.parametrize("odd", [{}, {"b": [-1.0]}, {"q": [np.nan] * 4}, {"lb": None}, {"h": "no"}])
def test_solve_many_gives_the_results_of_a_loop(odd):
    rng = np.random.default_rng(0)
    shared = {
        "P": np.diag([1.0, 2, 3, 4]),
        "A": np.ones((1, 4)),
        "G": np.eye(1, 4),
        "h": [0.2],
        "lb": np.zeros(4),
    }
    problems = [shared | {"q": rng.normal(size=4), "b": rng.random(1)} for _ in range(20)]
    problems[7] |= odd
    for problem, result in zip(problems, sb.solve_many(problems), strict=True):
        (single,) = sb.solve_many([problem])
        assert (result.status, result.method, result.keys()) == (single.status, single.method, single.keys())
        for name in ("x", "y", "z", "z_box", "fun") if single.success else ():
            assert result[name] == pytest.approx(single[name])


@pytest.mark.parametrize(("kind", "n"), [("lp", 6), ("lp", 600), ("qp", 6), ("qp", 1200), ("maximum", 1200)])
def test_a_kernel_solves_all_but_the_first_members(kind, n, monkeypatch):
    problem, singles, solve = problem_of(kind, n), [], _driver.solve
    q = np.cos(np.arange(n)) + 0.01 * np.random.default_rng(0).normal(size=(30, n))
    monkeypatch.setattr(_driver, "solve", lambda *arguments: singles.append(1) or solve(*arguments))
    batch = sb.Solver(problem, threads=1).solve_batch(q=q)
    assert batch.success.all() and len(singles) <= 3
    assert batch.fun[-1] == pytest.approx(sb.solve(replace(problem, q=q[-1])).fun)
    assert (problem.P @ batch.x.T).T + q + batch.y @ problem.A == pytest.approx(-batch.z_box, abs=1e-7)


@pytest.mark.parametrize(("kind", "n"), [("lp", 6), ("qp", 6), ("qp", 1200)])
def test_a_direct_call_of_the_kernel_gives_the_same_result(kind, n):
    """A constant term takes the general way to it."""
    problem, rng = replace(problem_of(kind, n), constant=0), np.random.default_rng(0)
    direct, general = sb.Solver(problem), sb.Solver(replace(problem, constant=1))
    for k in range(8):
        data = {
            "q": np.cos(np.arange(n)) + 0.1 * rng.normal(size=n),
            "ub": np.full(n, 0.1 if k == 5 else 1.0),
        }
        direct.update(**data), general.update(**data)
        result, wanted = direct.solve(), general.solve()
        assert result.keys() == wanted.keys() and result.success == (k != 5)
        assert result.fun + 1 == wanted.fun
        for name in wanted.keys() - {"fun", "seconds"}:
            np.testing.assert_array_equal(result[name], wanted[name], name)
        result.x[:] = result.y[:] = result.z_box[:] = np.nan  # they are the caller's


def test_solve_many_starts_no_nonconvex_problem_from_another():
    shared = {"P": -np.eye(1), "lb": -np.ones(1), "ub": np.ones(1)}
    results = sb.solve_many([shared | {"q": [0.1 * (-1) ** k]} for k in range(12)])
    assert [result.x[0] for result in results] == [-1, 1] * 6


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sp.csr_array, sp.coo_array])
@pytest.mark.parametrize("as_object", [False, True])
def test_a_generator_may_reuse_its_arrays(form, as_object):
    def problems():
        data = {"P": form(np.eye(2)), "q": np.zeros(2)}
        for k in range(1, 31):
            data["q"][:] = -k
            (data["P"].data if sp.issparse(data["P"]) else data["P"][0])[0] = 1 + k // 12
            yield sb.QuadraticProblem(**data) if as_object else data

    expected = np.array([[k / (1 + k // 12), k] for k in range(1, 31)])
    assert np.array([result.x for result in sb.solve_many(problems())]) == pytest.approx(expected)
