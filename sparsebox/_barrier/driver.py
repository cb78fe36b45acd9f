"""Minimizes a smooth function subject to linear constraints, and judges the answer."""

from typing import Any

import numpy as np

from sparsebox import _checks, _problem
from sparsebox._barrier.lagrangian import Lagrangian, LagrangianCheck
from sparsebox._barrier.method import BarrierMethod
from sparsebox._barrier.slack_form import SlackForm
from sparsebox._barrier.start import feasible_start, variable_sizes
from sparsebox._box.smooth import run_until_accepted
from sparsebox._callables.evaluator import EVALUATION_OPTIONS, Evaluator
from sparsebox._constrained.driver import solve_constrained
from sparsebox._core.base.monitor import Monitor
from sparsebox._options import Options
from sparsebox._problem import QuadraticProblem, SmoothProblem
from sparsebox._result import Result, Status, make_result, unsolved
from sparsebox._types import Vector

METHOD = "barrier"
# All are tuned.
PUSH, FEASIBLE_PUSH = 1e-2, 1e-6  # away from the bounds: of the caller's start, and of one that an LP found
MIN_PAIRS, MAX_PAIRS, PAIR_ENTRIES = 10, 100, 50_000  # of BFGS; between the limits, as many as have that size


def solve_barrier(
    problem: SmoothProblem, polyhedron: QuadraticProblem, options: Options, monitor: Monitor
) -> Result:
    """`polyhedron` has the constraints and the problem's bounds, and no objective."""
    _checks.choice(options.method, "with constraints, method", ("auto", METHOD))
    _checks.choice(options.preconditioner_name, "with constraints, preconditioner", ("auto",))
    pairs = options.own(maxcor=None, **dict.fromkeys(EVALUATION_OPTIONS))["maxcor"]
    if pairs is None:
        pairs = min(max(PAIR_ENTRIES // max(problem.n, 1), MIN_PAIRS), MAX_PAIRS)
    pairs = _checks.count(pairs, "maxcor", 1, 10_000)
    x0 = _problem.start(problem, options.x0)
    functions = Evaluator(problem, x0)
    with np.errstate(all="ignore"):  # a trial step may overflow; it is then shortened
        form = SlackForm(polyhedron)
        sizes = variable_sizes(form, x0)
        iterate = feasible_start(form, x0, sizes, PUSH, monitor)
        if iterate is None or not form.is_feasible(iterate.v, sizes):
            found = solve_constrained(polyhedron, Options(), monitor.nested())
            if found.success:
                sizes = variable_sizes(form, found.x)
                iterate = feasible_start(form, found.x, sizes, FEASIBLE_PUSH, monitor)
            if iterate is None or not found.success:
                return _without_feasible_point(found, polyhedron, monitor)
        lagrangian = Lagrangian(functions, form, iterate.v, sizes, options.tol)
        functions.configure(options, lagrangian.objective)
        lagrangian.evaluate(iterate.v)
        method = BarrierMethod(lagrangian, iterate, sizes, pairs, monitor)
        verdict = run_until_accepted(
            method.run,
            lambda: LagrangianCheck(lagrangian, method.face),
            method.move_to,
            functions,
            options.tol,
        )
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
    """f has not been evaluated. `found` is the result of the search for a feasible point."""
    monitor.within_limits()
    is_proved = found.status == Status.INFEASIBLE
    verdict: tuple[Status, str] = (found.status, found.message) if is_proved else unsolved(monitor.limit)
    return make_result(
        *verdict,
        METHOD,
        monitor,
        **_point(polyhedron, found.x),
        fun=np.nan,
        jac=np.full(polyhedron.n, np.nan),
        optimality=found.optimality,
        y=np.zeros(polyhedron.m),
        z_box=np.zeros(polyhedron.n),
        certificate=found.certificate,
        nhev=0,
    )


def _point(polyhedron: QuadraticProblem, x: Vector) -> dict[str, Any]:
    values = polyhedron.A @ x
    violation = np.maximum(polyhedron.row_lb - values, values - polyhedron.row_ub).max(initial=0)
    return {"x": x, "constr_violation": float(violation)}
