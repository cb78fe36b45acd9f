"""The table of routes. `auto` takes those that apply, from the top, until one reaches a verdict.

docs/how-to/choosing-a-method.md shows this table. After a change, `python -m docs.routes` writes it there.
"""

import sys
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple, cast

from sparsebox import _costs as costs
from sparsebox._callables.evaluator import EVALUATION_OPTIONS
from sparsebox._checks import DenseSymmetric
from sparsebox._fits.design_matrix import SparseMatrix
from sparsebox._fits.problem import FitProblem
from sparsebox._methods.runner import BOX_METHODS
from sparsebox._nonlinear_fits.problem import NonlinearFit
from sparsebox._options import DEFAULTS, RULE_OPTIONS, Options
from sparsebox._problem import Problem, QuadraticProblem, SmoothProblem, stored_hessian
from sparsebox._routes import (
    barrier,
    box,
    constrained_fit,
    dense,
    elimination,
    factored,
    fit,
    nonlinear_fit,
    normal_equations,
    operator_entries,
    projected_cg,
    small,
    smooth,
    smooth_elimination,
    sqp,
)
from sparsebox._verify.candidate import Answer

# Numbers of constraints.
NEVER = range(0)
NONE = range(1)
SOME = range(1, sys.maxsize)
ANY = range(sys.maxsize)


class Route(NamedTuple):
    name: str
    kind: type[Problem]
    run: Callable[[Any], Answer | None]  # None if the problem does not suit it after all
    rows: range  # the numbers of constraints that it can take
    auto_rows: Callable[
        [Any, Options], range
    ]  # those with which `auto` takes it; it reads only sizes and types
    when: str  # the same in words
    methods: Mapping[str, frozenset[str]]  # the names that ask for it, and "auto", each with its own options
    hands_over: bool = False  # whether `auto` takes over if it was asked for by name, and finds no verdict


def _dense_rows(problem: QuadraticProblem, _: Options) -> range:
    P, n = stored_hessian(problem), problem.n
    is_dense = isinstance(P, DenseSymmetric) or getattr(P, "nnz", 0) >= costs.MIN_DENSITY * n * n
    return range(costs.max_dense_rows(n) + 1) if is_dense and n >= costs.MIN_DENSE_SIZE else NEVER


def _iterated_rows(problem: QuadraticProblem, options: Options) -> range:
    if is_operator(problem):
        has_short_rows = problem.n >= costs.MIN_FEW_SIZE and problem.A.nnz <= costs.MAX_ROW_COVER * problem.n
        return SOME if has_short_rows or not costs.needs_entries(problem.n, problem.m) else NEVER
    return SOME if problem.n >= costs.MIN_FEW_SIZE and not _is_lp(problem) else NEVER


def _eliminated_rows(problem: QuadraticProblem, _: Options) -> range:
    is_large = problem.n >= costs.MIN_ELIMINATION_SIZE
    return SOME if is_large and not (is_operator(problem) or _is_lp(problem)) else NEVER


def _entries_rows(problem: QuadraticProblem, _: Options) -> range:
    is_worth_it = problem.n <= costs.MAX_ENTRIES_SIZE or costs.needs_entries(problem.n, problem.m)
    return ANY if is_operator(problem) and is_worth_it else NEVER


def _factored_rows(problem: QuadraticProblem, options: Options) -> range:
    """A box QP that has missed the caller's `tol` is not worth a factorization."""
    return NEVER if is_operator(problem) else ANY if options.tol is None or _is_lp(problem) else SOME


def _sqp_rows(problem: SmoothProblem, _: Options) -> range:
    is_small = problem.n <= costs.MAX_SQP_SIZE and problem.hess is problem.hessp is None
    return range(1, costs.MAX_SQP_ROWS + 1) if is_small else NEVER


def _constrained_fit_rows(problem: FitProblem, _: Options) -> range:
    is_sparse = not problem.m and isinstance(problem.design, SparseMatrix)
    return ANY if is_sparse and problem.design.light_row < costs.MIN_LIGHT_ROW else SOME


def is_operator(problem: QuadraticProblem) -> bool:
    P = stored_hessian(problem)
    return not (hasattr(P, "nnz") or isinstance(P, DenseSymmetric))


def _is_lp(problem: QuadraticProblem) -> bool:
    return getattr(stored_hessian(problem), "nnz", None) == 0


def _each(names: str, *options: Any) -> dict[str, frozenset[str]]:
    return dict.fromkeys(names.split(), frozenset().union(*options))


def _box_methods(*options: Any) -> dict[str, frozenset[str]]:
    methods = {name: {"memory", *method.parameters} for name, method in BOX_METHODS.items()}
    return {
        name: frozenset(own).union(*options)
        for name, own in {**methods, "multilevel": methods["pasa"]}.items()
    }


_TUNING = {"preconditioner", "mu", "memory"}
_SMOOTH = {
    *EVALUATION_OPTIONS,
    "hess_sparsity",
    "maxcor",
}  # a program that was written for L-BFGS-B gives the last to any method

ROUTES = (
    Route(
        "small",
        QuadraticProblem,
        small.run,
        ANY,
        lambda *_: NEVER,  # `auto` has tried it already
        f"a convex QP of up to {costs.MAX_DUAL_SIZE:,} variables that is so small or so dense that updating "
        "dense factors costs least, or one with a tiny sparse factor",
        _each("dual-active-set", RULE_OPTIONS),
        hands_over=True,
    ),
    Route(
        "dense",
        QuadraticProblem,
        dense.run,
        ANY,
        _dense_rows,
        f"a P of at least {costs.MIN_DENSE_SIZE} rows with {costs.MIN_DENSITY:.0%} nonzeros, and up to "
        f"{costs.MAX_DENSE_ROWS} constraints or {costs.MAX_DENSE_ROW_SHARE:.0%} of the variables",
        _each("auto dense", RULE_OPTIONS),
        hands_over=True,
    ),
    Route(
        "box",
        QuadraticProblem,
        box.run,
        NONE,
        lambda problem, _: NEVER if _is_lp(problem) else NONE,
        "a QP with bounds alone",
        _each("auto", RULE_OPTIONS, _TUNING, {"near_nullspace"})
        | _box_methods({"rtol", "assume_convex"})
        | _each("multilevel", _TUNING, {"rtol", "assume_convex", "near_nullspace"}),
    ),
    Route(
        "elimination",
        QuadraticProblem,
        elimination.run,
        ANY,
        _eliminated_rows,
        f"a QP of at least {costs.MIN_ELIMINATION_SIZE:,} variables, if a sparse change of them removes most "
        "of the constraints, or if those are a state equation. What remains takes its own route",
        _each("auto elimination", RULE_OPTIONS, {"near_nullspace"}),
        hands_over=True,
    ),
    Route(
        "projected CG",
        QuadraticProblem,
        projected_cg.run,
        ANY,
        _iterated_rows,
        f"a QP of at least {costs.MIN_FEW_SIZE:,} variables whose factorization would cost more than the "
        "iteration, or an operator",
        _each("auto projected-cg", RULE_OPTIONS, {"preconditioner", "near_nullspace"}),
    ),
    Route(
        "entries",
        QuadraticProblem,
        operator_entries.run,
        ANY,
        _entries_rows,
        f"an operator with so many constraints, or of up to {costs.MAX_ENTRIES_SIZE:,} variables and so "
        "slow to converge, that it is cheaper to find its entries. That matrix then takes its own route",
        _each("auto", RULE_OPTIONS),
    ),
    Route(
        "factored",
        QuadraticProblem,
        factored.run,
        ANY,
        _factored_rows,
        "an LP, or any other QP with a matrix",
        _each("auto interior simplex active-set presolve", RULE_OPTIONS)
        | _each("penalty", RULE_OPTIONS, {"inner"}),
    ),
    Route(
        "smooth",
        SmoothProblem,
        smooth.run,
        NONE,
        lambda *_: NONE,
        "a smooth function with bounds alone",
        _each("auto", _SMOOTH, _TUNING, {"search", "lookback", "near_nullspace"}) | _box_methods(_SMOOTH),
    ),
    Route(
        "smooth elimination",
        SmoothProblem,
        smooth_elimination.run,
        ANY,
        lambda problem, _: SOME if problem.n >= costs.MIN_FEW_SIZE else NEVER,
        f"a smooth function of at least {costs.MIN_FEW_SIZE:,} variables with a gradient, if a sparse "
        "change of them removes most of the constraints",
        _each("auto elimination", _SMOOTH, {"near_nullspace"}),
        hands_over=True,
    ),
    Route(
        "sqp",
        SmoothProblem,
        sqp.run,
        ANY,
        _sqp_rows,
        f"a smooth function of up to {costs.MAX_SQP_SIZE} variables with up to {costs.MAX_SQP_ROWS} "
        "constraints, and without a Hessian",
        _each("auto sqp", _SMOOTH - {"hess_sparsity"}),
        hands_over=True,
    ),
    Route(
        "barrier",
        SmoothProblem,
        barrier.run,
        ANY,
        lambda *_: SOME,
        "any other smooth function with constraints",
        _each("auto barrier", _SMOOTH),
    ),
    Route(
        "normal equations",
        FitProblem,
        normal_equations.run,
        ANY,
        lambda problem, _: ANY if problem.has_entries else NEVER,
        "a fit whose AᵀA is cheap and well conditioned, which then takes the route of that QP",
        _each("auto dual-active-set dense presolve"),
        hands_over=True,
    ),
    Route(
        "fit",
        FitProblem,
        fit.run,
        NONE,
        lambda *_: NONE,
        "any other fit with bounds alone",
        _each("auto", _TUNING, {"near_nullspace"}) | _box_methods() | _each("projected-cgls active-set none"),
    ),
    Route(
        "constrained fit",
        FitProblem,
        constrained_fit.run,
        ANY,
        _constrained_fit_rows,
        "any other fit with constraints, and a sparse one whose heavy rows have stalled the iteration",
        _each("auto projected-cg interior active-set none"),
    ),
    Route(
        "nonlinear fit",
        NonlinearFit,
        nonlinear_fit.run,
        ANY,
        lambda *_: ANY,
        "a nonlinear fit. Its linear subproblems take their own routes, unless they are small",
        _each("auto levenberg-marquardt"),
    ),
)


def routes_of(problem: Problem, method: str) -> list[Route]:
    """Those that know this method, for problems of this kind."""
    return _routes_of_kind(cast(type, type(problem)), method)


@lru_cache
def _routes_of_kind(kind: type, method: str) -> list[Route]:
    return [route for route in ROUTES if method in route.methods and issubclass(kind, route.kind)]


def row_limit(problem: Problem, options: Options) -> int:
    """The most constraints with which the problem would take a route for few of them, or else -1."""
    limits = [
        route.auto_rows(problem, options) if options.method == "auto" else route.rows
        for route in routes_of(problem, options.method)
        if route.name not in ("factored", "sqp", "barrier")  # the first has its presolve
    ]
    return max((rows.stop - 1 for rows in limits), default=-1)


def routes_for(problem: Problem, options: Options) -> Iterable[Route]:
    """Those to try in turn."""
    lazy = (route for route in routes_of(problem, "auto") if problem.m in route.auto_rows(problem, options))
    if options is DEFAULTS:
        return lazy
    auto = list(lazy)
    if options.method == "auto":
        given = {*options.parameters, *(["preconditioner"] if options.preconditioner_name != "auto" else [])}
        # A caller who tunes a method means that method to run.
        return auto[next((k for k, route in enumerate(auto) if given <= route.methods["auto"]), 0) :]
    for route in routes_of(problem, options.method):
        if problem.m in route.rows:
            return [route, *(other for other in auto if other is not route)] if route.hands_over else [route]
    routes = [route for route in ROUTES if isinstance(problem, route.kind) and route.rows is not NONE]
    names = ", ".join(sorted({repr(name) for route in routes for name in route.methods}))
    raise ValueError(f"with constraints, method must be one of {names}, not {options.method!r}")
