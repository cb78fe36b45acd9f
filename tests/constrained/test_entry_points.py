"""What must hold for a problem with rows at every entry point, and with each method."""

import gc
import signal
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import sparsebox as sb
from sparsebox import Status
from sparsebox._problem import standard_form

ARRAYS = ("P", "q", "G", "h", "A", "b", "lb", "ub")
FREE = {"P": [[2, 1], [1, 2]], "q": [-4, -5]}
QP = {**FREE, "G": [[1, 1]], "h": [2]}
LP = {"P": None, "q": [-1, -2], "G": [[1, 1], [1, 3]], "h": [4, 6], "lb": [0, 0]}


def as_problem(keywords):
    """Takes the arrays out of the keywords."""
    return standard_form(*(keywords.pop(name, None) for name in ARRAYS), keywords.pop("triangle", None))


def by_solve(run=sb.solve, **keywords):
    problem, equalities = as_problem(keywords)
    result = run(problem, **keywords)
    result.y, result.z = np.split(result.y, [equalities])
    return result


def by_solve_lp(P, q, G=None, h=None, A=None, b=None, lb=None, ub=None, **options):
    sides = [[None] * len(q) if side is None else side for side in (lb, ub)]
    return sb.solve_lp(q, G, h, A, b, list(zip(*sides, strict=True)), **options)


def by_cvxpy(P, q, G=None, h=None, A=None, b=None, lb=None, ub=None, method="auto", **options):
    cp = pytest.importorskip("cvxpy")
    from sparsebox.cvxpy import Sparsebox

    x = cp.Variable(len(q), bounds=[None if side is None else np.array(side) for side in (lb, ub)])
    cost = np.array(q) @ x + (0 if P is None else cp.quad_form(x, np.array(P), assume_PSD=True) / 2)
    rows = [] if G is None else [sp.csr_array(G) @ x <= np.array(h)]
    rows += [] if A is None else [sp.csr_array(A) @ x == np.array(b)]
    problem, solver = cp.Problem(cp.Minimize(cost), rows), Sparsebox(method=method)
    data, chain, _ = problem.get_problem_data(solver)
    return chain.solve_via_data(problem, data, verbose=options.pop("verbose", False), solver_opts=options)


ENTRIES = {
    "solve_qp": sb.solve_qp,
    "solve_lp": by_solve_lp,
    "solve": by_solve,
    "Solver": lambda **keywords: sb.Solver(**keywords).solve(),
    "solve_many": partial(by_solve, lambda problem, **options: sb.solve_many([problem], **options)[0]),
    "cvxpy": by_cvxpy,
}


@pytest.fixture(params=ENTRIES)
def entry(request):
    return request.param


@pytest.fixture(params=["auto", "interior", "penalty"])
def solve_lp(request, entry):
    return partial(ENTRIES[entry], method=request.param)


@pytest.fixture(params=[name for name in ENTRIES if name != "solve_lp"])
def solve_qp(request):
    return ENTRIES[request.param]


def larger(n=60, quadratic=False):
    random = np.random.default_rng(n)
    G = random.standard_normal((n, n)) * (random.random((n, n)) < 0.2)
    P = np.eye(n) if quadratic else None
    return {
        "P": P,
        "q": random.standard_normal(n),
        "G": G,
        "h": np.ones(n),
        "lb": -np.ones(n),
        "ub": np.ones(n),
    }


def read_only(values):
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


def test_forms_of_arrays(solve_lp):
    for form in (list, np.array, np.float32, read_only, lambda a: np.repeat(a, 2, axis=0)[::2]):
        result = solve_lp(P=None, **{name: form(LP[name]) for name in ("q", "G", "h", "lb")})
        assert result.x.dtype == result.z.dtype == np.float64
        assert_allclose([*result.x, result.fun, *result.z], [3, 1, -5, 0.5, 0.5], rtol=1e-6)


def test_forms_of_sparse_matrices(solve_lp):
    for form in (sp.csr_array, sp.csc_array, sp.coo_array, sp.csr_matrix, sp.csc_matrix, sp.coo_matrix):
        G = form(np.array(LP["G"]))
        if G.format == "csc":
            G.indices, G.indptr = G.indices.astype(np.int64), G.indptr.astype(np.int64)
        assert_allclose(solve_lp(**{**LP, "G": G}).x, [3, 1], rtol=1e-6)


def test_duplicates_add_up_and_the_arrays_stay(solve_lp):
    G = sp.csr_array(([1, 0.25, 0.75, 3, 1], [1, 0, 0, 1, 0], [0, 3, 5]))
    arrays = {"G": G, **{name: np.array(LP[name], dtype=float) for name in ("q", "h", "lb")}}
    before = deepcopy(arrays)
    assert_allclose(solve_lp(P=None, **arrays).x, [3, 1], rtol=1e-6)
    for name in ("data", "indices", "indptr"):
        assert_array_equal(getattr(G, name), getattr(before["G"], name))
    for name in ("q", "h", "lb"):
        assert_array_equal(arrays[name], before[name])


@pytest.mark.parametrize("entry", ["solve_qp", "Solver"])
def test_forms_of_the_hessian(entry):
    unsorted = sp.csr_array(([1, 1.5, 0.5, 2, 1], [1, 0, 0, 1, 0], [0, 3, 5]))
    for P in (unsorted, sp.coo_matrix(FREE["P"]), np.float32(FREE["P"]), [[2, 1 + 1e-15], [1, 2]]):
        assert_allclose(ENTRIES[entry](**{**QP, "P": P}).x, [0.5, 1.5], rtol=1e-6)
    assert list(unsorted.indices) == [1, 0, 0, 1, 0]
    for triangle, P in {"upper": [[2, 1], [0, 2]], "lower": [[2, 0], [1, 2]]}.items():
        with pytest.raises(ValueError, match="triangle="):
            ENTRIES[entry](**{**QP, "P": P})
        assert_allclose(ENTRIES[entry](**{**QP, "P": P}, triangle=triangle).x, [0.5, 1.5], rtol=1e-6)


@pytest.mark.parametrize("entry", ["solve_qp", "solve_lp", "Solver"])
@pytest.mark.parametrize("bad", [{"q": [np.nan, 1]}, {"G": [[1, 1], [np.inf, 3]]}, {"h": [4, np.nan]}])
def test_entries_that_are_not_numbers(entry, bad):
    with pytest.raises(ValueError, match=r"\[[01]"):
        ENTRIES[entry](**{**LP, **bad})


def test_fixed_variables(solve_lp):
    assert_allclose(solve_lp(**{**LP, "lb": [0, 0.5], "ub": [9, 0.5]}).x, [3.5, 0.5], rtol=1e-6)
    result = solve_lp(**{**LP, "lb": [1, 0.5], "ub": [1, 0.5]})
    assert result.success and [*result.x, result.fun] == [1, 0.5, -2]


@pytest.mark.parametrize("cost", [1e-12, 1e12])
def test_units_of_the_objective(solve_lp, cost):
    assert_allclose(solve_lp(**{**LP, "q": cost * np.array(LP["q"])}).x, [3, 1], rtol=1e-6)


@pytest.mark.parametrize("entry", [name for name in ENTRIES if name != "cvxpy"])
def test_lp_without_rows(solve_lp):
    result = solve_lp(P=None, q=[1, -1], G=np.empty((0, 2)), h=[], lb=[0, 0], ub=[1, 1])
    assert result.success and result.y.shape == result.z.shape == (0,)
    assert_allclose(result.x, [0, 1], atol=1e-7)


def test_far_limits(solve_qp):
    for far in (np.inf, 1e30, 1e20, 1e9):
        result = solve_qp(**FREE, G=[[1, 1], [-1, -1], [1, -1], [-1, 1]], h=[2, far, far, far])
        assert result.success
        assert_allclose([*result.x, result.fun], [0.5, 1.5, -6.25], rtol=1e-6)


def test_far_limits_of_an_lp(solve_lp):
    for far in (np.inf, 1e30, 1e20, 1e9):
        result = solve_lp(
            **{**LP, "G": [*LP["G"], [1, -1], [-1, 1]], "h": [4, 6, far, far], "ub": [far, far]}
        )
        assert result.success
        assert_allclose(result.x, [3, 1], rtol=1e-6)


def test_lps_without_a_solution(solve_lp):
    for q, G, h, status in [
        ([1, 1], [[1, 1], [-1, -1]], [1, -1.001], Status.INFEASIBLE),
        ([-1, 0], [[1, -1]], [1], Status.UNBOUNDED),
        ([-1, 0, 0], [[0, 1, 1]], [-1], Status.INFEASIBLE),
    ]:
        assert solve_lp(P=None, q=q, G=G, h=h, lb=[0] * len(q)).status == status


@pytest.mark.parametrize("row", [[1, 0], [1, -1]])
def test_unbounded_qp(solve_qp, row):
    assert solve_qp(P=[[2, 0], [0, 0]], q=[0, -1], G=[row], h=[1], lb=[0, 0]).status == Status.UNBOUNDED


def test_not_convex_unless_the_rows_are_bounds(solve_qp):
    saddle = {"P": [[1, 2], [2, 1]], "q": [0, 0], "lb": [-1, -1]}
    assert solve_qp(**saddle, G=[[1, 1], [1, 0]], h=[1, 1]).status == Status.NOT_CONVEX
    assert solve_qp(**saddle, G=np.eye(2), h=[1, 1], method="interior").status == Status.NOT_CONVEX
    result = solve_qp(**saddle, G=np.eye(2), h=[1, 1])
    assert result.success and result.fun == pytest.approx(-1)


def test_signs_of_multipliers(solve_qp):
    assert_allclose(solve_qp(**QP).z, 1.5, rtol=1e-6)
    assert_allclose(solve_qp(**FREE, A=[[-1, -1]], b=[-2]).y, -1.5, rtol=1e-6)
    assert_allclose(solve_qp(**FREE, A=[[1, 1], [2, 2]], b=[2, 4]).y @ [1, 2], 1.5, rtol=1e-6)


def test_dependent_equalities_of_an_lp(solve_lp):
    result = solve_lp(P=None, q=[-1, -2], A=[[1, 1], [2, 2]], b=[2, 4], lb=[0, 0])
    assert_allclose([*result.x, result.y @ [1, 2], *result.z_box], [0, 2, 2, -1, 0], atol=1e-6)


def stop_at_second():
    calls = iter(range(1))
    return {"callback": lambda x: next(calls)}


def assert_one_point(data, result):
    """`fun` and `optimality` are those of x and the multipliers."""
    x, z, z_box = result.x, result.z, result.z_box
    Px, slack = 0 * x if data["P"] is None else data["P"] @ x, data["h"] - data["G"] @ x
    assert (abs(x) <= 1).all() and (z >= 0).all()
    assert result.fun == pytest.approx(x @ (Px / 2 + data["q"]))
    distances = np.minimum(abs(np.concatenate([slack, np.sign(z_box) - x])), 1)
    slackness = distances * np.minimum(abs(np.concatenate([z, z_box])), 1)
    errors = np.concatenate([-slack, abs(Px + data["q"] + data["G"].T @ z + z_box), slackness])
    assert result.optimality == pytest.approx(errors.max())
    assert not (result.success or result.vertex) and result.certificate is None
    assert_allclose(result.get("slack", slack), slack)


def test_an_lp_at_a_limit(solve_lp):
    for options in ({"max_iter": 0}, {"max_iter": 2}, {"time_limit": 0}, stop_at_second()):
        result = solve_lp(**larger(), **options)
        assert result.status == (Status.STOPPED if "callback" in options else Status.LIMIT)
        assert result.nit == options.get("max_iter", 2 * ("callback" in options))
        assert_one_point(larger(), result)


def test_a_qp_at_a_limit(solve_qp):
    for options in ({"max_iter": 0}, {"max_iter": 2}, {"time_limit": 0}, stop_at_second()):
        assert_one_point(larger(quadratic=True), solve_qp(**larger(quadratic=True), **options))


def test_callbacks_may_keep_and_change_their_argument_and_solve(solve_lp):
    kept, copies = [], []

    def unruly(x):
        copies.append(x.copy())
        x[:] = np.nan
        assert sb.solve_qp(**QP).success

    assert_array_equal(
        solve_lp(**larger(20), callback=unruly).x, solve_lp(**larger(20), callback=kept.append).x
    )
    assert_allclose(kept, copies, rtol=1e-9)
    assert (kept[0] != kept[-1]).any()


@pytest.mark.parametrize("entry", [name for name in ENTRIES if name != "solve_many"])
def test_an_exception_in_a_callback_arrives_unchanged(solve_lp):
    error = KeyError("mine")

    def fail(x):
        raise error

    with pytest.raises(KeyError) as caught:
        solve_lp(**larger(20), callback=fail)
    assert caught.value is error


@pytest.mark.parametrize("method", ["auto", "penalty"])
@pytest.mark.parametrize("verbose", [False, True])
def test_threads_share_nothing(method, verbose):
    def solve(n):
        return sb.solve_qp(**larger(n), method=method, verbose=verbose).x

    with ThreadPoolExecutor(4) as pool:
        for n, x in enumerate(pool.map(solve, range(30, 38)), 30):
            assert_array_equal(x, solve(n))


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
@pytest.mark.parametrize("method", ["interior", "penalty"])
def test_ctrl_c_and_the_time_limit_end_a_long_solve(method):
    random, n = np.random.default_rng(0), 20_000
    G = sp.csr_array(
        (random.standard_normal(4 * n), (np.arange(4 * n) // 4, random.integers(n, size=4 * n))), (n, n)
    )
    solve = partial(sb.solve_lp, random.standard_normal(n), G, np.ones(n), bounds=(-1, 1), method=method)
    assert solve(time_limit=0.05).status == Status.LIMIT
    previous, started = signal.signal(signal.SIGALRM, signal.default_int_handler), time.process_time()
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.5)
        with pytest.raises(KeyboardInterrupt):
            solve()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        assert signal.signal(signal.SIGALRM, previous) is signal.default_int_handler
    assert time.process_time() - started < 5
    assert sb.solve_qp(**LP, method=method).success


@pytest.mark.parametrize("method", ["auto", "penalty"])
def test_memory_stays_flat(method):
    solver, sizes = sb.Solver(**LP, method=method), []
    tracemalloc.start()
    for _ in range(3):
        for _ in range(6):
            assert sb.solve_qp(**LP, method=method).success and solver.solve().success
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[2] - sizes[1] < 4000
