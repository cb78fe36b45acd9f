"""Minimizes a smooth function in a box, and judges the answer."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sparsebox import _problem
from sparsebox._box.smooth_checks import FinalCheck, Finding
from sparsebox._callables.evaluator import Evaluator
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import CutShort, Monitor, Stop
from sparsebox._core.base.reductions import max_abs
from sparsebox._core.box.stopping import SmoothTest
from sparsebox._core.objectives.objective import Callables
from sparsebox._core.verifier.optimality import bound_multipliers, optimality
from sparsebox._methods.runner import BoxSolver, BoxTask, MethodRunner
from sparsebox._multilevel.newton import MultilevelNewton
from sparsebox._options import Options
from sparsebox._planning.matrix_stats import MatrixStats
from sparsebox._planning.routes import wants_multilevel
from sparsebox._problem import SmoothProblem
from sparsebox._result import SOLVED, Result, Status, make_result, unsolved
from sparsebox._types import Vector

MAX_RESTARTS = 5  # after the final check has refused a point
MAX_SHRINKAGE = 1e10  # of a variable, from the start to the answer or to 1
UNBOUNDED_FALL = 1e6  # relative to the first value

SOLVED_BY_FTOL = Status.SOLVED, "The relative reduction of f in the last step was at most ftol."
SOLVED_TO_NOISE = Status.SOLVED, "The optimality conditions hold as nearly as rounding and noise in f allow."
TOL_BELOW_NOISE = Status.NUMERICAL, "x is as near a minimizer as noise in f allows, but tol is out of reach."
UNBOUNDED = Status.UNBOUNDED, "The objective falls without limit."
RAN_AWAY = Status.NUMERICAL, "x grew until rounding hid the slope. The objective may have no lower bound."
STILL_FALLS = Status.NUMERICAL, "f still falls near x. Check that it is smooth, and rescale the variables."


def solve_smooth(problem: SmoothProblem, options: Options, monitor: Monitor) -> Result:
    solve_from = partial(_solve_from, problem, monitor)
    return solve_from_nearby(solve_from, _problem.start(problem, options.x0), options)


def solve_from_nearby(
    solve_from: Callable[[Vector, Options], Result], start: Vector, options: Options
) -> Result:
    """The tests take their scales from the start. So a success that is far smaller is solved again."""
    result = solve_from(start, options)
    while result.success and max_abs(start) > MAX_SHRINKAGE:
        if (np.abs(start) / MAX_SHRINKAGE <= np.maximum(np.abs(result.x), 1)).all():
            break
        left = max(options.parameters.get("max_evaluations", np.inf) - result.nfev, 0)
        earlier, start = result, result.x
        result = solve_from(
            start, options.changed(parameters={**options.parameters, "max_evaluations": left})
        )
        result.update({name: result[name] + earlier[name] for name in ("nfev", "njev", "nhev")})
    return result


def _solve_from(problem: SmoothProblem, monitor: Monitor, start: Vector, options: Options) -> Result:
    x, lb, ub = start.copy(), problem.lb, problem.ub
    functions = Evaluator(problem, start, monitor)
    objective = Callables(functions, problem.n)
    options = functions.configure(options, objective)
    needs_hessian = options.preconditioner_name != "none" or options.method == "multilevel"
    H = functions.hessian(x) if needs_hessian else None
    with np.errstate(all="ignore"):  # statistics of a huge Hessian may overflow
        solver = _plan(BoxTask(objective, x, lb, ub, monitor, H), functions, options)
    try:
        verdict = _run(solver, functions, options.tol)
        f, g = solver.point.f, np.array(solver.point.g)  # as the caller's functions gave them at x
    except CutShort:  # within an iteration, which may have moved x
        verdict, (x, f, g) = unsolved(monitor.limit), functions.best

    measure, z_box = optimality(x, g, lb, ub), bound_multipliers(x, g, lb, ub)
    if functions.differences is not None:  # they cannot move a fixed variable
        g[lb == ub] = z_box[lb == ub] = np.nan
    estimates = {} if functions.secants is None else {"hess_inv": functions.secants.inverse_hessian()}
    return make_result(
        *verdict,
        solver.method,
        monitor,
        x=x,
        fun=f,
        jac=g,
        optimality=measure,
        z_box=z_box,
        nfev=functions.nfev,
        njev=functions.njev,
        nhev=functions.nhev,
        preconditioner=solver.preconditioner,
        **estimates,
    )


def _plan(task: BoxTask, functions: Evaluator, options: Options) -> BoxSolver:
    """Resolve "auto" from what the caller supplies."""
    H = task.H
    if wants_multilevel(options, None if H is None else MatrixStats(H, Csr(H))):
        return MultilevelNewton(task, _without_maxcor(options), functions.hessian)
    if options.method == "auto" and H is None:
        options = options.changed(method="projected-lbfgs")
    elif options.method == "auto":
        options = options.changed(method="asa-bcp", parameters={"lookback": 0, **options.parameters})
    return MethodRunner(task, options if options.method == "projected-lbfgs" else _without_maxcor(options))


def _without_maxcor(options: Options) -> Options:
    """A program written for L-BFGS-B may give it to a method that keeps no pairs."""
    return options.changed(parameters={k: v for k, v in options.parameters.items() if k != "maxcor"})


def _run(solver: BoxSolver, functions: Evaluator, tol: float | None) -> tuple[Status, str]:
    point, test, task = solver.point, solver.test, solver.task
    assert isinstance(test, SmoothTest)
    test.gradient_noise = functions.noise.gradient
    functions.set_ftol(test)
    lower_points = 0

    def final_check() -> FinalCheck:
        return FinalCheck(task.objective, test, task.x, point.f, point.g, task.lb, task.ub)

    def move_to(lower: Vector) -> None:
        nonlocal lower_points
        lower_points += not np.array_equal(lower, task.x)
        task.x[:] = lower
        if lower_points == 2:  # the method keeps overlooking some variables
            with np.errstate(over="ignore"):  # it clips the scales
                test.rescale()

    return run_until_accepted(solver.run, final_check, move_to, functions, tol)


def run_until_accepted(
    run: Callable[[], Stop],
    final_check: Callable[[], FinalCheck],
    move_to: Callable[[Vector], None],
    functions: Evaluator,
    tol: float | None,
) -> tuple[Status, str]:
    """Run a method until the final check accepts its point, or it can go no further."""
    for restarts in range(MAX_RESTARTS + 1):
        stop = run()
        if stop not in (Stop.CONVERGED, Stop.STALLED, Stop.NOT_FINITE, Stop.DIVERGED):
            return unsolved(stop)
        check, first_value = final_check(), functions.first_value
        if stop == Stop.NOT_FINITE:
            return Status.NUMERICAL, _not_finite(check.f, check.g)
        if stop == Stop.DIVERGED:
            return UNBOUNDED if check.f < first_value - UNBOUNDED_FALL * abs(first_value) else unsolved(stop)
        tol_met = tol is not None and check.optimality() <= tol
        if check.test.ftol_met and not tol_met:
            return SOLVED_BY_FTOL
        finding = check.judge(tol_met)
        if finding != Finding.MINIMIZER and check.objective.measure_noise(check.x, check.f):
            finding = check.judge(tol_met)
        if finding == Finding.MINIMIZER:
            if tol_met or (tol is None and stop == Stop.CONVERGED):
                return SOLVED
            return SOLVED_TO_NOISE if tol is None or functions.noise_suffices else TOL_BELOW_NOISE
        if finding == Finding.RUNAWAY:
            return RAN_AWAY
        if restarts == MAX_RESTARTS or (finding == Finding.NOT_STATIONARY and stop == Stop.STALLED):
            break
        move_to(check.lower)
    return STILL_FALLS if finding == Finding.LOWER_POINT else unsolved(Stop.STALLED)


def _not_finite(f: float, g: Vector) -> str:
    if not np.isfinite(f):
        return f"The objective is {f} at the start."
    i = int(np.isfinite(g).argmin())
    return f"The gradient is not finite at the start: entry {i} is {g[i]}."
