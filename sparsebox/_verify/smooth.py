"""The verdict on a smooth function: run a method until the final check accepts its point."""

from collections.abc import Callable

import numpy as np

from sparsebox._callables.evaluator import Evaluator
from sparsebox._core.base.monitor import Stop
from sparsebox._core.base.reductions import max_abs
from sparsebox._options import Options
from sparsebox._result import SOLVED, Status, Verdict, unsolved
from sparsebox._types import Vector
from sparsebox._verify.candidate import Answer
from sparsebox._verify.final_check import FinalCheck, Finding

MAX_RESTARTS = 5  # after the final check has refused a point
MAX_SHRINKAGE = 1e10  # of a variable, from the start to the answer or to 1
UNBOUNDED_FALL = 1e6  # relative to the first value

SOLVED_BY_FTOL = Verdict(Status.SOLVED, "The relative reduction of f in the last step was at most ftol.")
SOLVED_TO_NOISE = Verdict(
    Status.SOLVED, "The optimality conditions hold as nearly as rounding and noise in f allow."
)
TOL_BELOW_NOISE = Verdict(
    Status.NUMERICAL, "x is as near a minimizer as noise in f allows, but tol is out of reach."
)
UNBOUNDED = Verdict(Status.UNBOUNDED, "The objective falls without limit.")
RAN_AWAY = Verdict(
    Status.NUMERICAL, "x grew until rounding hid the slope. The objective may have no lower bound."
)
STILL_FALLS = Verdict(
    Status.NUMERICAL, "f still falls near x. Check that it is smooth, and rescale the variables."
)


def solve_from_nearby(
    solve_from: Callable[[Vector, Options], Answer], start: Vector, options: Options
) -> Answer:
    """The tests take their scales from the start. So a success that is far smaller is solved again."""
    answer = solve_from(start, options)
    while answer.verdict.status == Status.SOLVED and max_abs(start) > MAX_SHRINKAGE:
        if (np.abs(start) / MAX_SHRINKAGE <= np.maximum(np.abs(answer.x), 1)).all():
            break
        left = max(options.parameters.get("max_evaluations", 2**62) - answer.nfev, 0)
        earlier, start = answer, answer.x
        answer = solve_from(
            start, options.changed(parameters={**options.parameters, "max_evaluations": left})
        )
        answer.nfev += earlier.nfev
        answer.njev += earlier.njev
        answer.nhev += earlier.nhev
    return answer


def run_until_accepted(
    run: Callable[[], Stop],
    final_check: Callable[[], FinalCheck],
    move_to: Callable[[Vector], None],
    rescale: Callable[[Vector], object],
    functions: Evaluator,
    tol: float | None,
) -> Verdict:
    """Run a method until the final check accepts its point, or it can go no further.

    `rescale` gives the method an estimate of the Hessian's diagonal.
    """
    was_unfinished, stuck_at = False, np.inf
    for restarts in range(MAX_RESTARTS + 1):
        stop = run()
        if stop not in (Stop.CONVERGED, Stop.STALLED, Stop.NOT_FINITE, Stop.DIVERGED):
            return unsolved(stop)
        check, first_value = final_check(), functions.first_value
        if stop == Stop.NOT_FINITE:
            return Verdict(Status.NUMERICAL, _not_finite(check.f, check.g))
        if stop == Stop.DIVERGED:
            return UNBOUNDED if check.f < first_value - UNBOUNDED_FALL * abs(first_value) else unsolved(stop)
        tol_met = tol is not None and check.optimality() <= tol
        by_ftol = check.test.ftol_met and not tol_met
        finding = Finding.MINIMIZER if by_ftol else _along_lines(check, tol_met)
        judges_variables = tol is None and not functions.ftol > 0
        if judges_variables and finding == Finding.MINIMIZER and check.falls_along_valley():
            finding = Finding.LOWER_POINT
        was_overlooked = finding == Finding.LOWER_POINT
        if finding == Finding.MINIMIZER and check.is_above_start():
            finding = Finding.LOWER_POINT
        if judges_variables:
            is_first_stop = stop == Stop.CONVERGED and not restarts and functions.differences is None
            if is_first_stop and finding == Finding.MINIMIZER and check.is_near_miss():
                move_to(check.lower)
                continue
            # A method that knows no more than f does gets one chance to finish a variable.
            finding = _by_variables(check, finding, not (functions.relies_on_values and was_unfinished))
            was_unfinished |= finding == Finding.UNFINISHED
        if finding == Finding.MINIMIZER:
            if by_ftol:
                return SOLVED_BY_FTOL
            if tol_met or (tol is None and stop == Stop.CONVERGED):
                return SOLVED
            return SOLVED_TO_NOISE if tol is None or functions.noise_suffices else TOL_BELOW_NOISE
        if finding == Finding.RUNAWAY:
            return RAN_AWAY
        is_stuck = finding == Finding.NOT_STATIONARY and stop == Stop.STALLED
        if restarts == MAX_RESTARTS or (is_stuck and not check.f < stuck_at - check.negligible):
            break
        if finding == Finding.NOT_STATIONARY and stop == Stop.CONVERGED:
            check.test.require(np.zeros(len(check.x)))  # one variable's noise must not excuse another
        if is_stuck:
            stuck_at = check.f
        if is_stuck or was_overlooked or finding == Finding.UNFINISHED:
            rescale(check.curvatures())
        move_to(check.lower)
    return STILL_FALLS if finding == Finding.LOWER_POINT else unsolved(Stop.STALLED)


def _along_lines(check: FinalCheck, tol_met: bool) -> Finding:
    """The noise is measured only where the finding depends on it."""
    finding = check.judge(tol_met)
    if finding == Finding.MINIMIZER and not check.rests_on_noise():
        return finding
    return check.judge(tol_met) if check.objective.measure_noise(check.x, check.f) else finding


def _by_variables(check: FinalCheck, finding: Finding, may_go_on: bool) -> Finding:
    """Look for variables that the lines have missed."""
    if finding == Finding.MINIMIZER and check.is_saddle():
        return Finding.LOWER_POINT
    if finding in (Finding.MINIMIZER, Finding.NOT_STATIONARY) and may_go_on and check.is_unfinished():
        return Finding.UNFINISHED
    return Finding.LOWER_POINT if finding == Finding.MINIMIZER and check.has_hidden_fall() else finding


def _not_finite(f: float, g: Vector) -> str:
    if not np.isfinite(f):
        return f"The objective is {f} at the start."
    i = int(np.isfinite(g).argmin())
    return f"The gradient is not finite at the start: entry {i} is {g[i]}."
