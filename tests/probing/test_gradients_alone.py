"""Solves that find a sparse Hessian from the gradient, or find that it does not pay."""

import pickle

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import sparsebox as sb
from benchmarks import _black_boxes as boxes
from benchmarks._black_boxes import BlackBox
from benchmarks._with_hessians import denoising

SIZE = 10_000
SIDE = 100


def solve(box, method="auto", constraints=(), **options):
    """It also checks the count of the calls, and that each is within the bounds."""
    calls = []

    def fun(x):
        calls.append(bool(((box.lb <= x) & (x <= box.ub)).all()))
        return box.fun(x)

    bounds = so.Bounds(box.lb, box.ub)
    result = sb.minimize(
        fun, box.x0, jac=True, method=method, bounds=bounds, constraints=constraints, options=options
    )
    assert all(calls) and len(calls) == result.nfev
    return result


def assert_minimal(box, result):
    """L-BFGS-B finds no lower value from there, and the projected gradient has all but vanished."""
    options, bounds = {"ftol": 0, "gtol": 0, "maxiter": 30}, so.Bounds(box.lb, box.ub)
    peer = so.minimize(box.fun, result.x, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    assert result.success and box.fun(result.x)[0] - peer.fun <= 1e-9 * abs(peer.fun)
    last, first = (abs(np.clip(x - box.fun(x)[1], box.lb, box.ub) - x).max() for x in (result.x, box.x0))
    assert last <= 1e-4 * max(first, abs(box.fun(result.x)[1]).max())


def stencil(side=SIDE):
    return sp.diags_array([1.0] * 4, offsets=[0, 1, side - 1, side], shape=(side * side,) * 2, format="csr")


def with_term(box, term):
    return box._replace(fun=lambda x: tuple(a + b for a, b in zip(box.fun(x), term(x), strict=True)))


@pytest.mark.parametrize("build", boxes.WRITTEN, ids=lambda build: build.__name__)
def test_each_kind_of_problem_takes_few_iterations(build):
    result = solve(box := build(SIZE), "multilevel")
    assert_minimal(box, result)
    assert result.method == "multilevel" and result.nit <= 60 and result.nhev == 0


def test_auto_changes_and_its_calls_hardly_grow():
    small, large = (solve(boxes.glacier(size)) for size in (SIZE, 9 * SIZE))
    assert small.method == large.method == "multilevel" and large.success
    assert_minimal(boxes.glacier(SIZE), small)
    assert large.nfev < 1.6 * small.nfev < solve(boxes.glacier(SIZE), "projected-lbfgs").nfev


def test_any_numbering_will_do():
    box, order = boxes.glacier(SIZE), np.random.default_rng(0).permutation(SIZE)
    back = np.argsort(order)

    def fun(x):
        f, g = box.fun(x[back])
        return f, g[order]

    result, plain = solve(BlackBox(fun, box.x0, box.lb[order])), solve(box, "projected-lbfgs")
    assert result.method == "multilevel" and result.nfev < 0.6 * plain.nfev
    assert result.fun == pytest.approx(plain.fun, rel=1e-9)


def test_single_precision():
    box = boxes.glacier(4 * SIZE)
    single = box._replace(fun=lambda x: tuple(map(np.float32, box.fun(x.astype("f").astype("d")))))
    result = solve(single)
    assert result.success and result.method == "multilevel"
    assert result.nfev < solve(single, "projected-lbfgs").nfev / 2
    assert box.fun(result.x)[0] == pytest.approx(solve(box).fun, rel=1e-6)


def test_fixed_variables_and_narrow_boxes():
    box, draws = boxes.glacier(SIZE), np.random.default_rng(0).random(SIZE)
    box = box._replace(ub=np.select([draws < 0.002, draws < 0.004], [box.lb, box.lb + 1e-12], np.inf))
    box = box._replace(x0=np.minimum(box.x0, box.ub))
    result = solve(box, "multilevel")
    assert_minimal(box, result)
    assert result.method == "multilevel"


def test_dense_rows():
    base, weights = boxes.glacier(SIZE), np.cos(np.outer([1, 2], np.linspace(0, 5, SIZE)))

    def fun(z):  # two amplitudes, to whose sum of waves each height is drawn
        (f, g), misfit = base.fun(z[2:]), z[2:] - z[:2] @ weights
        return f + 5e-4 * misfit @ misfit, np.append(-1e-3 * weights @ misfit, g + 1e-3 * misfit)

    box = BlackBox(fun, np.zeros(SIZE + 2), np.append([-np.inf] * 2, base.lb))
    result = solve(box)
    assert_minimal(box, result)
    assert result.method == "multilevel" and result.nfev < solve(box, "projected-lbfgs").nfev / 2


def membrane(term):
    """With a function of each height added, which gives its values and its slopes."""
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
    L = sp.csr_array(sp.kronsum(line, line))

    def fun(x):
        values, slopes = term(x)
        return x @ (L @ x) / 2 + values.mean(), L @ x + slopes / SIZE

    return fun


def test_an_offset_in_x():
    box = boxes.glacier(SIZE)
    result = solve(BlackBox(lambda x: box.fun(x - 1e5), box.x0 + 1e5, box.lb + 1e5))
    assert result.success and result.method == "multilevel" and result.nfev < 400
    assert result.fun == pytest.approx(solve(box).fun, rel=1e-8)


def test_a_term_whose_curvature_is_infinite_on_the_bound():
    supply = 60 * np.sin(np.arange(SIZE) * 9 / SIZE)
    fun = membrane(lambda x: (20 * x**1.5 - supply * x, 30 * x**0.5 - supply))
    result = solve(box := BlackBox(fun, np.zeros(SIZE), 0), "multilevel")
    assert_minimal(box, result)
    assert result.method == "multilevel"


def test_a_start_on_a_saddle_whose_falling_directions_are_smooth():
    fun = membrane(lambda x: (100 * (x * x - 1) ** 2, 400 * x * (x * x - 1)))
    result = solve(box := BlackBox(fun, np.zeros(SIZE), -2, 2))
    assert result.success and abs(fun(result.x)[1]).max() < 1e-6
    assert result.fun < fun(box.x0)[0] / 2


def test_a_stiff_global_sum():
    box = with_term(boxes.periodic_charges(SIZE), lambda x: ((x.sum() - 300) ** 2, 2 * (x.sum() - 300)))
    result = solve(box)
    assert_minimal(box, result)
    assert result.method == "multilevel" and result.nfev < 800


@pytest.mark.parametrize("has_hessian", [False, True])
def test_a_beam(has_hessian):
    n = 3000
    D, load = sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n), format="csc"), np.ones(n) / n**4
    result = sb.minimize(
        lambda x: (((D @ x) ** 2).sum() / 2 - load @ x, D @ (D @ x) - load),
        np.zeros(n),
        jac=True,
        hess=(lambda x: D @ D) if has_hessian else None,
    )
    assert result.success and result.x == pytest.approx(spsolve(D, spsolve(D, load)), abs=1e-6)


def test_a_function_that_is_infinite_nearby():
    """The unknowns are the positions of the points of a fine chain, which must stay in order."""
    n = 5000
    load = 3 * np.sin(np.arange(n) * 7 / n) / n

    def fun(x):
        stretch = np.diff(x, prepend=0, append=1) * (n + 1)
        if stretch.min() <= 0:
            return np.inf, 0 * x
        return (stretch**2 / 2 - np.log(stretch)).mean() + load @ x, load - np.diff(stretch - 1 / stretch)

    result = solve(box := BlackBox(fun, np.arange(1, n + 1) / (n + 1)))
    assert result.success and result.nfev < 500
    assert abs(box.fun(result.x)[1]).max() < 1e-6


@pytest.mark.filterwarnings("ignore:overflow")  # at a trial point
def test_an_indefinite_hessian():
    def fun(x):  # two phases, which start mixed
        a, b = np.diff(x.reshape(SIDE, SIDE), axis=0), np.diff(x.reshape(SIDE, SIDE), axis=1)
        g = -np.diff(a, axis=0, prepend=0, append=0) - np.diff(b, axis=1, prepend=0, append=0)
        f = ((a * a).sum() + (b * b).sum()) / 2 + 0.01 * ((x * x - 1) ** 2).sum()
        return f + 1, g.ravel() + 0.04 * (x * x - 1) * x

    result = solve(box := BlackBox(fun, np.random.default_rng(0).uniform(-0.1, 0.1, SIZE)))
    assert_minimal(box, result)


def blurred(x):
    spectrum = np.fft.rfft(x) * (1 + np.arange(len(x) // 2 + 1)) ** -0.7
    product = np.fft.irfft(spectrum, len(x))
    return x @ product / 2 - np.sin(np.arange(len(x)) ** 2) @ x, product - np.sin(np.arange(len(x)) ** 2)


def two_sums(x):
    waves = np.cos(np.outer([1, 2], np.linspace(0, 5, len(x)))) / len(x)
    return 50 * (waves @ x) @ (waves @ x), 100 * (waves @ x) @ waves


@pytest.mark.parametrize(
    "box",
    [
        BlackBox(blurred, np.zeros(SIZE)),
        with_term(boxes.glacier(SIZE), two_sums),
        with_term(boxes.periodic_charges(SIZE), lambda x: (x @ x, 2 * x)),
        boxes.glacier(900),
        denoising(SIZE),
    ],
    ids=["dense", "rank two", "quick", "small", "poor models"],
)
def test_a_problem_that_gains_nothing_pays_little(box):
    result, plain = solve(box), solve(box, "projected-lbfgs")
    assert result.success and result.method == "projected-lbfgs" and result.nfev <= 1.05 * plain.nfev
    assert result.fun == pytest.approx(plain.fun, rel=1e-9)


def test_multilevel_without_a_sparse_hessian_is_lbfgs():
    result = solve(box := BlackBox(blurred, np.zeros(SIZE)), "multilevel")
    assert_minimal(box, result)
    assert result.method == "projected-lbfgs"


def test_a_given_pattern_saves_the_search():
    box = boxes.glacier(SIZE)
    given, found = solve(box, "multilevel", hess_sparsity=stencil()), solve(box, "multilevel")
    assert_minimal(box, given)
    assert given.nfev <= found.nfev - 15


@pytest.mark.parametrize("option", ["hess_sparsity", "near_nullspace"])
def test_scipy_method_passes_the_option_on(option):
    with pytest.raises(ValueError, match=option):
        so.minimize(
            so.rosen, np.zeros(5), jac=so.rosen_der, method=sb.scipy_method, options={option: np.eye(3)}
        )


@pytest.mark.parametrize("pattern", [sp.eye_array(SIZE), stencil(SIDE)[::-1], sp.csr_array((SIZE, SIZE))])
def test_a_wrong_pattern_is_mended(pattern):
    result = solve(box := boxes.glacier(SIZE), hess_sparsity=pattern)
    assert_minimal(box, result)
    assert result.method == "multilevel"


@pytest.mark.parametrize("options", [{"mu": 0.5}, {"preconditioner": "lin-more"}], ids=str)
def test_options_of_multilevel_in_a_scattered_numbering(options):
    result = solve(box := boxes.graph_labels(SIZE), "multilevel", **options)
    assert_minimal(box, result)
    assert result.method == "multilevel"


@pytest.mark.parametrize(
    "options", [{}, {"method": "asa-bcp"}, {"method": "pasa", "preconditioner": "cholesky"}], ids=str
)
def test_a_pattern_serves_a_small_problem_and_other_methods(options):
    result = solve(box := boxes.glacier(900), hess_sparsity=stencil(30).toarray() != 0, **options)
    assert_minimal(box, result)
    assert result.preconditioner != "none"


def test_a_pattern_is_checked():
    with pytest.raises(ValueError, match="hess_sparsity"):
        solve(boxes.glacier(100), hess_sparsity=np.eye(99))
    with pytest.raises(TypeError, match="hess_sparsity"):
        sb.solve_qp(np.eye(2), [1, 1], hess_sparsity=np.eye(2))


def test_a_solver_keeps_the_pattern():
    box = boxes.graph_labels(SIZE)
    problem = sb.SmoothProblem(
        fun=lambda x: box.fun(x)[0], grad=lambda x: box.fun(x)[1], x0=box.x0, lb=box.lb, ub=box.ub
    )
    solver = sb.Solver(problem, method="multilevel")
    first, second = solver.solve(), solver.solve(box.x0)
    assert second.success and second.nfev < first.nfev - 60
    assert second.fun == pytest.approx(first.fun, rel=1e-9)


def test_a_solver_with_a_pattern_can_be_stored():
    given = sb.problems.suite(20)["combustion-5"]
    solver = pickle.loads(pickle.dumps(sb.Solver(given, hess_sparsity=stencil(20))))
    assert solver.solve().fun == pytest.approx(sb.solve(given).fun)


@pytest.mark.parametrize("limit", range(0, 130, 9))
def test_probes_count_against_the_limit(limit):
    result = solve(box := boxes.glacier(SIZE), max_evaluations=limit)
    assert result.status == sb.Status.LIMIT and result.nfev <= limit + 12  # a line search ends first
    assert result.fun == box.fun(result.x)[0]


def test_no_time_leaves_the_start():
    result = solve(box := boxes.glacier(SIZE), "multilevel", time_limit=0)
    assert result.status == sb.Status.LIMIT and result.nfev <= 2 and result.fun == box.fun(box.x0)[0]


def test_the_callback_sees_only_iterates():
    box, values = boxes.glacier(SIZE), []
    result = solve(box, callback=lambda x: values.append(box.fun(x)[0]))
    assert len(values) == result.nit and (np.diff(values) <= 1e-12).all()


@pytest.mark.parametrize("build", [boxes.glacier, boxes.droplet], ids=lambda build: build.__name__)
def test_the_barrier_method_gets_the_hessian(build):
    box, mean = build(SIZE), so.LinearConstraint(np.ones(SIZE) / SIZE, 0.15, 0.15)
    result = solve(box, constraints=mean)
    assert result.success and result.nit < 100 and result.x.mean() == pytest.approx(0.15)
    slopes = box.fun(result.x)[1] + result.y / SIZE
    assert abs(np.clip(result.x - slopes, box.lb, box.ub) - result.x).max() < 1e-4 * abs(result.y[0]) / SIZE
