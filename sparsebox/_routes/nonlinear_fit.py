"""A nonlinear fit: the Levenberg–Marquardt method, until the final check of a smooth function accepts."""

from dataclasses import replace
from functools import cache

import numpy as np
import scipy.sparse as sp

from sparsebox import _problem
from sparsebox._barrier.check import LagrangianCheck
from sparsebox._barrier.lagrangian import Lagrangian
from sparsebox._barrier.newton import BarrierEquations, Breakdown, HessianModel
from sparsebox._barrier.slack_form import SlackForm
from sparsebox._barrier.start import variable_sizes
from sparsebox._barrier.stopping import BarrierStopping
from sparsebox._core.base.monitor import CutShort, Monitor, Stop
from sparsebox._core.box.point import Point
from sparsebox._core.box.stopping import SmoothTest
from sparsebox._core.objectives.objective import Callables
from sparsebox._core.verifier.optimality import bound_multipliers
from sparsebox._costs import ALWAYS_DIRECT_SIZE
from sparsebox._fits.fit import scaled_columns
from sparsebox._nonlinear_fits.damped_model import DampedModel
from sparsebox._nonlinear_fits.functions import FitEvaluator, FitFunctions
from sparsebox._nonlinear_fits.iterate import Iterate
from sparsebox._nonlinear_fits.method import LevenbergMarquardt
from sparsebox._nonlinear_fits.model import DenseModel, Model, suits_qr
from sparsebox._nonlinear_fits.problem import NonlinearFit
from sparsebox._options import DEFAULTS, Options
from sparsebox._problem import Problem, QuadraticProblem, unchecked
from sparsebox._result import Status, Verdict, unsolved
from sparsebox._routes.task import Memory, Task
from sparsebox._transforms.shift import Shift
from sparsebox._types import Vector
from sparsebox._verify.candidate import Answer
from sparsebox._verify.final_check import FinalCheck
from sparsebox._verify.smooth import run_until_accepted

METHOD = "levenberg-marquardt"
RAN_AWAY = Verdict(Status.NUMERICAL, "x grew along a valley until rounding hid the slope. Try another start.")


def run(task: Task[NonlinearFit]) -> Answer:
    problem, monitor, start = task.problem, task.monitor, _problem.start(task.problem, task.x0)
    if problem.m and (nearest := _nearest_feasible(task, start)) is not None:
        if (status := nearest.verdict.status) != Status.SOLVED:
            verdict = nearest.verdict if status == Status.INFEASIBLE else unsolved(monitor.limit)
            return replace(task.at_start(verdict), farkas=nearest.farkas)
        start = nearest.x
    fit = FitFunctions(problem, start, monitor)
    first, functions = fit.first_iterate(), FitEvaluator(fit, start)
    judge = _AlongRows(problem, functions, start) if problem.m else _InBox(functions, start)
    method = LevenbergMarquardt(functions, first, _model(task, first), judge, monitor)
    try:
        verdict = run_until_accepted(
            method.run, method.final_check, method.move_to, lambda _: method.sharpen(), functions, None
        )
    except CutShort:
        verdict = unsolved(monitor.limit or Stop.EVALUATION_LIMIT)
    if verdict.status == Status.SOLVED and method.has_run_away():
        verdict = RAN_AWAY
    if method.met and verdict.status != Status.STOPPED:
        verdict = Verdict(Status.SOLVED, f"The caller's {' and '.join(method.met)} ended the solve.")
    point = method.point
    z_box = bound_multipliers(point.x, method.gradient(), problem.lb, problem.ub)
    if fit.differences is not None:  # they cannot move a fixed variable
        z_box[problem.lb == problem.ub] = np.nan
    return Answer(
        verdict=verdict,
        method=METHOD,
        x=point.x.copy(),
        y=method.y,
        z_box=z_box,
        fun=point.cost,
        optimality=method.optimality(),
        nfev=fit.residuals.nfev,
        njev=fit.njev,
        own={"point": point, "met": method.met, "constr_violation": task.violation(point.x)},
    )


def _model(task: Task[NonlinearFit], first: Iterate) -> Model:
    problem = task.problem
    if not problem.m and suits_qr(first):
        return DenseModel(len(first.residuals), problem.n, task.monitor)
    memory = Memory(is_reused=problem.m > 0)  # the factored route then keeps its analysis and active set

    def solve(subproblem: Problem, options: Options, monitor: Monitor) -> Answer:
        return task.solve(subproblem, options, monitor, None, memory)

    return DampedModel(problem, solve, task.options.threads, task.monitor)


def _nearest_feasible(task: Task[NonlinearFit], x: Vector) -> Answer | None:
    """Relative to the sizes of the variables. None if x meets the constraints."""
    problem, n = task.problem, len(x)
    low, high = Shift(problem, x).row_bounds()
    if (low <= 0).all() and (high >= 0).all():
        return None
    sizes = variable_sizes(SlackForm(problem), x)[:n]
    shift, rows = (
        Shift(problem, x, sizes),
        {"A": scaled_columns(problem.A, sizes), "row_lb": low, "row_ub": high},
    )
    P = sp.eye_array(n, format="csr")
    distance = unchecked(QuadraticProblem, P=P, q=np.zeros(n), lb=shift.lb, ub=shift.ub, **rows)
    answer = task.solve(distance, Options(threads=task.options.threads), task.monitor.nested())
    return replace(answer, x=shift.back_point(answer.x))


class _InBox:
    """Shows the method's points to the test for a box."""

    def __init__(self, functions: FitEvaluator, start: Vector) -> None:
        self.functions, self.lb, self.ub = functions, functions.problem.lb, functions.problem.ub
        self.objective, point = Callables(functions, len(start)), Point(start.copy(), self.lb, self.ub)
        self.x, self.g = np.asarray(point.x), np.asarray(point.g)
        self.test = SmoothTest(self.objective, point)
        self.test.gradient_noise = functions.noise.gradient

    def show(self, point: Iterate, y: Vector) -> None:
        self.x[:], self.g[:] = point.x, point.gradient
        self.test.take_point(point.cost, self.functions.noise_scale(point.x, point.cost))
        self.test.note_point()

    def final_check(self) -> FinalCheck:
        f = self.functions.point.cost
        return FinalCheck(self.functions, self.objective, self.test, self.x, f, self.g, self.lb, self.ub)


class _AlongRows:
    """Likewise to the test of the Lagrangian."""

    def __init__(self, problem: NonlinearFit, functions: FitEvaluator, start: Vector) -> None:
        self.form = form = SlackForm(problem, is_small=problem.n + problem.m <= ALWAYS_DIRECT_SIZE)
        self.lagrangian = Lagrangian(functions, form, self._with_slacks(start), variable_sizes(form, start))
        self.stopping = BarrierStopping(self.lagrangian, DEFAULTS)
        self.test = self.stopping.test

    def _with_slacks(self, x: Vector) -> Vector:
        return np.clip(self.form.extended(x), self.form.lb, self.form.ub)

    def show(self, point: Iterate, y: Vector) -> None:
        form, lagrangian = self.form, self.lagrangian
        g = np.append(point.gradient, np.zeros(len(form.inequalities)))
        lagrangian.state = self._with_slacks(point.x), point.cost, g, y[form.rows] * form.lengths
        np.maximum(lagrangian.largest_gradient, np.abs(g), out=lagrangian.largest_gradient)
        self.stopping.publish()
        self.test.note_point()

    def final_check(self) -> LagrangianCheck:
        form, lagrangian = self.form, self.lagrangian
        v, scales, zeros = lagrangian.v, lagrangian.scales(), np.zeros(len(lagrangian.v))

        @cache
        def face() -> BarrierEquations:
            system = BarrierEquations(form.B, (form.lb < v) & (v < form.ub), lagrangian.functions.monitor)
            system.factor(HessianModel(scales**-2), zeros, zeros)
            return system

        def project(d: Vector, rounding: Vector) -> Vector:
            try:
                return face().project(d, rounding)
            except Breakdown:
                return zeros.copy()

        return LagrangianCheck(self.stopping, project)
