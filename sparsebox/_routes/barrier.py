"""A smooth function with linear constraints."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import scipy.sparse as sp

from sparsebox import _problem
from sparsebox._barrier.answer import answer_at
from sparsebox._barrier.check import LagrangianCheck
from sparsebox._barrier.curvature import Curvature
from sparsebox._barrier.degenerate import fix_forced, is_cramped, mend_multipliers
from sparsebox._barrier.kept_rows import KeptRows
from sparsebox._barrier.lagrangian import Lagrangian
from sparsebox._barrier.method import BarrierMethod
from sparsebox._barrier.slack_form import NEGLIGIBLE_VIOLATION, SlackForm
from sparsebox._barrier.start import feasible_start, has_overshot, tiny_sizes, variable_sizes
from sparsebox._barrier.stopping import BarrierStopping
from sparsebox._callables.evaluator import Evaluator
from sparsebox._core.base.monitor import CutShort
from sparsebox._core.methods.projected_lbfgs import default_pairs
from sparsebox._options import DEFAULTS, Options
from sparsebox._probing.probed_hessian import probed_hessian
from sparsebox._problem import QuadraticProblem, box_problem, changed
from sparsebox._result import Status, Verdict, unsolved
from sparsebox._routes.task import SmoothTask
from sparsebox._types import Vector
from sparsebox._verify.candidate import Answer
from sparsebox._verify.smooth import run_until_accepted, solve_from_nearby

METHOD = "barrier"
# All are tuned.
PUSH = 1e-2  # of the caller's start, away from the bounds
FEASIBLE_PUSH = 1e-6  # and of one that an LP has found

ROWS_VIOLATED = Verdict(
    Status.NUMERICAL, "Rounding leaves a constraint violated. Rescale the variables, or start nearer."
)


def run(task: SmoothTask) -> Answer:
    return solve_from_nearby(partial(_solve_from, task), _problem.start(task.problem, task.x0), task.options)


def _solve_from(task: SmoothTask, x0: Vector, options: Options, rejected: Evaluator | None = None) -> Answer:
    """`rejected` has shown that the sizes guessed for the zeros of x0 are far too large."""
    problem, monitor = task.problem, task.monitor
    pairs = options.parameters.get("maxcor", default_pairs(problem.n))
    polyhedron = box_problem(problem.lb, problem.ub, P=sp.csr_array((problem.n,) * 2), q=np.zeros(problem.n))
    if problem.m:
        polyhedron = changed(polyhedron, A=problem.A, row_lb=problem.row_lb, row_ub=problem.row_ub)

    def solve_qp(subproblem: QuadraticProblem) -> Answer:
        return task.solve(subproblem, DEFAULTS, monitor.nested())

    feasible_point = cache(partial(solve_qp, polyhedron))

    with np.errstate(all="ignore"):  # a trial step may overflow; it is then shortened
        form = SlackForm(polyhedron, np.broadcast_to(problem.keep_feasible, problem.m))
        sizes = (variable_sizes if rejected is None else tiny_sizes)(form, x0)
        iterate = feasible_start(form, x0, sizes, PUSH, monitor)
        if iterate is None or not form.is_feasible(iterate.v, sizes) or is_cramped(iterate, sizes):
            if (found := feasible_point()).verdict.status != Status.SOLVED:
                return _without_feasible_point(task, found)
            fix_forced(form, found.x, sizes, solve_qp)
            if form.has_forced:
                iterate = feasible_start(form, x0, sizes, PUSH, monitor)
            if iterate is None or not form.is_feasible(iterate.v, sizes):
                sizes = variable_sizes(form, found.x)
                iterate = feasible_start(form, found.x, sizes, FEASIBLE_PUSH, monitor)
            if iterate is None:
                return _without_feasible_point(task, found)
        domain = KeptRows(form, iterate.v, sizes, monitor, solve_qp) if len(form.kept) else None
        functions = Evaluator(problem, x0, monitor, domain)
        if (earlier := rejected or task.earlier_calls) is not None:
            functions.nfev, functions.njev, functions.nhev = earlier.nfev, earlier.njev, earlier.nhev
            task.earlier_calls = None
        lagrangian = Lagrangian(functions, form, iterate.v, sizes)
        stopping = BarrierStopping(lagrangian, options)
        probed = probed_hessian(functions, options, task.sparsity)
        method = BarrierMethod(stopping, iterate, sizes, Curvature(functions, pairs, probed), monitor)
        try:
            lagrangian.evaluate(iterate.v)
            if rejected is None and has_overshot(lagrangian, PUSH, monitor):
                return _solve_from(task, x0, options, functions)
            verdict = run_until_accepted(
                method.run,
                lambda: LagrangianCheck(stopping, method.face.system.project),
                method.move_to,
                method.rescale,
                functions,
                options.tol,
            )
        except CutShort:
            verdict = unsolved(monitor.limit)
        x = lagrangian.v[: problem.n]
        violation = task.violation(x)
        if violation > NEGLIGIBLE_VIOLATION and verdict.status not in (Status.LIMIT, Status.STOPPED):
            if (found := feasible_point()).verdict.status == Status.INFEASIBLE:  # a large x hid that
                return _without_feasible_point(task, found)
            if verdict.status == Status.SOLVED and not form.meets_rows(x, lagrangian.scales()[: problem.n]):
                verdict = ROWS_VIOLATED
        if verdict.status == Status.SOLVED and not mend_multipliers(stopping, solve_qp):
            verdict = unsolved(monitor.limit)
        return answer_at(lagrangian, verdict, METHOD, violation)


def _without_feasible_point(task: SmoothTask, found: Answer) -> Answer:
    """`found` is the answer of the search for a feasible point."""
    task.monitor.within_limits()
    verdict = found.verdict if found.verdict.status == Status.INFEASIBLE else unsolved(task.monitor.limit)
    return replace(task.at_start(verdict, found.x), optimality=found.optimality, farkas=found.farkas)
