"""Minimizes a smooth function subject to linear constraints, and judges the answer."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebox import _checks, _problem
from sparsebox._barrier.kept_rows import KeptRows
from sparsebox._barrier.lagrangian import Lagrangian, LagrangianCheck
from sparsebox._barrier.method import BarrierMethod
from sparsebox._barrier.slack_form import SlackForm
from sparsebox._barrier.start import feasible_start, variable_sizes
from sparsebox._box.smooth import run_until_accepted, solve_from_nearby
from sparsebox._callables.evaluator import EVALUATION_OPTIONS, Evaluator
from sparsebox._constrained.driver import solve_constrained
from sparsebox._core.base.monitor import CutShort, Monitor
from sparsebox._options import Options
from sparsebox._problem import QuadraticProblem, SmoothProblem
from sparsebox._result import Result, Status, make_result, unsolved
from sparsebox._types import Vector

METHOD = "barrier"
# All are tuned.
PUSH, FEASIBLE_PUSH = 1e-2, 1e-6  # away from the bounds: of the caller's start, and of one that an LP found
MIN_PAIRS, MAX_PAIRS, PAIR_ENTRIES = 10, 100, 50_000  # of BFGS; between the limits, as many as have that size


def solve_barrier(
    problem: SmoothProblem,
    polyhedron: QuadraticProblem,
    options: Options,
    monitor: Monitor,
    keep_feasible: NDArray[np.bool_] | None = None,
) -> Result:
    """`polyhedron` has the constraints and the problem's bounds, and no objective.

    `keep_feasible` marks the rows beyond which the functions must not be called. Equalities are exempt.
    """
    _checks.choice(options.method, "with constraints, method", ("auto", METHOD))
    _checks.choice(options.preconditioner_name, "with constraints, preconditioner", ("auto",))
    pairs = options.own(maxcor=None, **dict.fromkeys(EVALUATION_OPTIONS))["maxcor"]
    if pairs is None:
        pairs = min(max(PAIR_ENTRIES // max(problem.n, 1), MIN_PAIRS), MAX_PAIRS)
    pairs = _checks.count(pairs, "maxcor", 1, 10_000)
    solve_from = partial(_solve_from, problem, polyhedron, keep_feasible, pairs, monitor)
    return solve_from_nearby(solve_from, _problem.start(problem, options.x0), options)


def _solve_from(
    problem: SmoothProblem,
    polyhedron: QuadraticProblem,
    keep_feasible: NDArray[np.bool_] | None,
    pairs: int,
    monitor: Monitor,
    x0: Vector,
    options: Options,
) -> Result:
    with np.errstate(all="ignore"):  # a trial step may overflow; it is then shortened
        form = SlackForm(polyhedron, keep_feasible)
        sizes = variable_sizes(form, x0)
        iterate = feasible_start(form, x0, sizes, PUSH, monitor)
        if iterate is None or not form.is_feasible(iterate.v, sizes):
            found = solve_constrained(polyhedron, Options(), monitor.nested())
            if found.success:
                sizes = variable_sizes(form, found.x)
                iterate = feasible_start(form, found.x, sizes, FEASIBLE_PUSH, monitor)
            if iterate is None or not found.success:
                return _without_feasible_point(found, polyhedron, monitor)
        domain = KeptRows(form, iterate.v, sizes, monitor) if len(form.kept) else None
        functions = Evaluator(problem, x0, monitor, domain)
        lagrangian = Lagrangian(functions, form, iterate.v, sizes, options.tol)
        functions.configure(options, lagrangian.objective)
        functions.set_ftol(lagrangian.test)
        method = BarrierMethod(lagrangian, iterate, sizes, pairs, monitor)
        try:
            lagrangian.evaluate(iterate.v)
            verdict = run_until_accepted(
                method.run,
                lambda: LagrangianCheck(lagrangian, method.face),
                method.move_to,
                functions,
                options.tol,
            )
        except CutShort:
            verdict = unsolved(monitor.limit)
        x, g = lagrangian.v[: problem.n].copy(), lagrangian.g[: problem.n].copy()
        z_box = 0.0 - lagrangian.reduced_gradient()[: problem.n]
        if functions.differences is not None:  # they cannot move a fixed variable
            g[problem.lb == problem.ub] = z_box[problem.lb == problem.ub] = np.nan
        return make_result(
            *verdict,
            METHOD,
            monitor,
            **_point(polyhedron, x),
            fun=lagrangian.f,
            jac=g,
            optimality=lagrangian.optimality(),
            y=form.multipliers(lagrangian.y),
            z_box=z_box,
            certificate=None,
            nfev=functions.nfev,
            njev=functions.njev,
            nhev=functions.nhev,
        )


def _without_feasible_point(found: Result, polyhedron: QuadraticProblem, monitor: Monitor) -> Result:
    """`found` is the result of the search for a feasible point."""
    monitor.within_limits()
    is_proved = found.status == Status.INFEASIBLE
    verdict = (found.status, found.message) if is_proved else unsolved(monitor.limit)
    result = unevaluated(verdict, polyhedron, found.x, monitor)
    result.update(optimality=found.optimality, certificate=found.certificate)
    return result


def unevaluated(
    verdict: tuple[Status, str], polyhedron: QuadraticProblem, x: Vector, monitor: Monitor
) -> Result:
    """The result of a solve that ends before it has evaluated f."""
    return make_result(
        *verdict,
        METHOD,
        monitor,
        **_point(polyhedron, x),
        fun=np.nan,
        jac=np.full(polyhedron.n, np.nan),
        optimality=np.nan,
        y=np.zeros(polyhedron.m),
        z_box=np.zeros(polyhedron.n),
        certificate=None,
        nhev=0,
    )


def _point(polyhedron: QuadraticProblem, x: Vector) -> dict[str, Any]:
    values = polyhedron.A @ x
    violation = np.maximum(polyhedron.row_lb - values, values - polyhedron.row_ub).max(initial=0)
    return {"x": x, "constr_violation": float(violation)}
