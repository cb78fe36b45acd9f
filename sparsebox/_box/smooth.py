"""Minimizes a smooth function in a box, and judges the answer."""

from dataclasses import replace

import numpy as np

from sparsebox import _problem
from sparsebox._box.smooth_checks import SolutionChecks
from sparsebox._callables.evaluator import Evaluator
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.box.optimality import bound_multipliers, optimality
from sparsebox._core.box.stopping import SmoothTest
from sparsebox._core.objectives.objective import Callables
from sparsebox._methods.runner import BoxSolver, BoxTask, MethodRunner
from sparsebox._multilevel.matrix_stats import MatrixStats, wants_multilevel
from sparsebox._multilevel.newton import MultilevelNewton
from sparsebox._options import Options
from sparsebox._problem import SmoothProblem
from sparsebox._result import SOLVED, Result, Status, make_result, unsolved
from sparsebox._types import Vector


def solve_smooth(problem: SmoothProblem, options: Options, monitor: Monitor) -> Result:
    start, lb, ub = _problem.start(problem, options.x0), problem.lb, problem.ub
    x = start.copy()
    functions = Evaluator(problem, x)
    objective = Callables(functions, problem.n)
    options = functions.configure(options, objective)
    needs_hessian = options.preconditioner_name != "none" or options.method == "multilevel"
    H = functions.hessian(x) if needs_hessian else None
    solver = _plan(BoxTask(objective, x, lb, ub, monitor, H), functions, options)
    point = solver.point

    def probes() -> SolutionChecks:
        return SolutionChecks(functions, start, x, point.f, np.array(point.g))

    if options.tol is None and functions.differences is None:
        assert isinstance(solver.test, SmoothTest)
        solver.test.is_rounding = lambda: probes().at_rounding_level(stalled=False)
    stop = solver.run()

    f, g = point.f, np.array(point.g)  # as the caller's functions gave them at x
    measure = optimality(x, g, lb, ub)
    scaled = H is not None and solver.preconditioner != "none"  # the steps heeded each variable's unit
    verdict = _verdict(probes(), measure, options.tol, stop, scaled)
    estimates = {} if functions.secants is None else {"hess_inv": functions.secants.inverse_hessian()}
    return make_result(
        *verdict,
        solver.method,
        monitor,
        x=x,
        fun=f,
        jac=g,
        optimality=measure,
        z_box=bound_multipliers(x, g, lb, ub),
        nfev=functions.nfev,
        njev=objective.njev,
        nhev=functions.nhev,
        preconditioner=solver.preconditioner,
        **estimates,
    )


def _plan(task: BoxTask, functions: Evaluator, options: Options) -> BoxSolver:
    """Resolve "auto" from what the caller supplies; docs/how-to/smooth-functions.md gives the reasons."""
    H = task.H
    if wants_multilevel(options, None if H is None else MatrixStats(H, Csr(H))):
        return MultilevelNewton(task, _without_maxcor(options), functions.hessian)
    if options.method == "auto" and H is None:
        options = replace(options, method="projected-lbfgs")
    elif options.method == "auto":
        options = replace(options, method="asa-bcp", parameters={"lookback": 0, **options.parameters})
    return MethodRunner(task, options if options.method == "projected-lbfgs" else _without_maxcor(options))


def _without_maxcor(options: Options) -> Options:
    """A program written for L-BFGS-B may give it to a method that keeps no pairs."""
    return replace(options, parameters={k: v for k, v in options.parameters.items() if k != "maxcor"})


def _verdict(
    end: SolutionChecks, measure: float, tol: float | None, stop: Stop, scaled: bool
) -> tuple[Status, str]:
    first_value = end.functions.first_value
    if stop == Stop.NOT_FINITE:
        return Status.NUMERICAL, _not_finite(end.f, end.g)
    if stop in (Stop.CONVERGED, Stop.STALLED, Stop.DIVERGED) and end.diverged(stop == Stop.STALLED):
        return Status.NUMERICAL, "x grew until rounding hid the slope. The objective may have no lower bound."
    if stop == Stop.DIVERGED and end.f < first_value - 1e6 * abs(first_value):
        return Status.UNBOUNDED, "The objective falls without limit."
    rounding_suffices = tol is None or end.functions.rounding_suffices
    if stop == Stop.CONVERGED and (tol is None or measure <= tol):
        verdict = SOLVED
    elif stop == Stop.STALLED and rounding_suffices and end.at_rounding_level(stalled=True):
        verdict = Status.SOLVED, "The optimality conditions hold as nearly as rounding allows."
    else:
        return unsolved(stop)
    if tol is None and not scaled and (i := end.badly_scaled_variable()) is not None:
        return Status.NUMERICAL, f"f still falls along x[{i}]. Give the variables like units, or pass hess."
    return verdict


def _not_finite(f: float, g: Vector) -> str:
    if not np.isfinite(f):
        return f"The objective is {f} at the start."
    i = int(np.isfinite(g).argmin())
    return f"The gradient is not finite at the start: entry {i} is {g[i]}."
