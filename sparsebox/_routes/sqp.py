"""A small smooth problem with linear constraints. Whatever it cannot solve is left to the barrier method."""

import numpy as np

from sparsebox import _problem
from sparsebox._barrier.answer import answer_at
from sparsebox._barrier.lagrangian import Lagrangian
from sparsebox._barrier.slack_form import NEGLIGIBLE_VIOLATION, SlackForm
from sparsebox._barrier.sqp import PUSHES, SqpMethod, make_model, nearest_start
from sparsebox._barrier.start import has_overshot, variable_sizes
from sparsebox._barrier.stopping import BarrierStopping
from sparsebox._callables.evaluator import Evaluator
from sparsebox._core.base.monitor import CutShort
from sparsebox._core.base.reductions import max_abs
from sparsebox._result import Status, unsolved
from sparsebox._routes.task import SmoothTask
from sparsebox._verify.candidate import Answer
from sparsebox._verify.smooth import MAX_SHRINKAGE, run_until_accepted

METHOD = "sqp"


def run(task: SmoothTask) -> Answer | None:
    problem, options, monitor = task.problem, task.options, task.monitor
    x0 = _problem.start(problem, task.x0)
    if not (problem.n and problem.m) or np.any(problem.keep_feasible) or max_abs(x0) > MAX_SHRINKAGE:
        return None
    with np.errstate(all="ignore"):  # a trial step may overflow; it is then shortened
        form = SlackForm(problem, is_small=True)
        sizes = variable_sizes(form, x0)
        model = make_model(form, sizes, monitor)
        if (v := nearest_start(model, form, x0, sizes)) is None:
            return None
        functions = task.earlier_calls = Evaluator(problem, x0, monitor)
        lagrangian = Lagrangian(functions, form, v, sizes)
        stopping = BarrierStopping(lagrangian, options)
        try:
            if not lagrangian.evaluate(v) or has_overshot(lagrangian, PUSHES[0], monitor):
                return None
            method = SqpMethod(stopping, model, monitor)
            verdict = run_until_accepted(
                method.run, method.final_check, method.move_to, model.reset, functions, options.tol
            )
            if verdict.status == Status.SOLVED and method.check.may_fall_off_bounds():
                return None
        except CutShort:
            verdict = unsolved(monitor.limit)
        violation = task.violation(lagrangian.v[: problem.n])
        is_solved = verdict.status == Status.SOLVED and violation <= NEGLIGIBLE_VIOLATION
        if not (is_solved or verdict.status in (Status.LIMIT, Status.STOPPED)):
            return None
        return answer_at(lagrangian, verdict, METHOD, violation)
