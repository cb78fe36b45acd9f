"""A smooth function with bounds alone."""

from functools import partial

import numpy as np

from sparsebox import _problem
from sparsebox._callables.evaluator import Evaluator
from sparsebox._core.base.monitor import CutShort
from sparsebox._core.objectives.objective import Callables
from sparsebox._core.verifier.optimality import bound_multipliers, optimality
from sparsebox._methods.runner import BoxTask
from sparsebox._options import Options
from sparsebox._result import Verdict, unsolved
from sparsebox._routes.task import SmoothTask
from sparsebox._smooth.strategy import SmoothStrategy
from sparsebox._types import Vector
from sparsebox._verify.candidate import Answer
from sparsebox._verify.final_check import FinalCheck
from sparsebox._verify.smooth import run_until_accepted, solve_from_nearby


def run(task: SmoothTask) -> Answer:
    return solve_from_nearby(partial(_solve_from, task), _problem.start(task.problem, task.x0), task.options)


def _solve_from(task: SmoothTask, start: Vector, options: Options) -> Answer:
    problem, monitor = task.problem, task.monitor
    x, lb, ub = start.copy(), problem.lb, problem.ub
    functions = Evaluator(problem, start, monitor)
    objective = Callables(functions, problem.n)
    functions.configure(options, objective)
    strategy = SmoothStrategy(BoxTask(objective, x, lb, ub, monitor), functions, options, task.sparsity)
    try:
        verdict = _run(strategy, functions, options.tol)
        f, g = strategy.point.f, np.array(strategy.point.g)  # as the caller's functions gave them at x
    except CutShort:  # within an iteration, which may have moved x
        verdict, (x, f, g) = unsolved(monitor.limit), functions.best
    functions.estimate = functions.try_estimate = None  # a cycle would keep their matrices in memory

    measure, z_box = optimality(x, g, lb, ub), bound_multipliers(x, g, lb, ub)
    functions.mark_unknown(g, z_box)
    hess_inv = None if functions.secants is None else functions.secants.inverse_hessian()
    return Answer(
        verdict=verdict,
        method=strategy.current.method,
        preconditioner=strategy.current.preconditioner,
        x=x,
        y=np.empty(0),
        z_box=z_box,
        fun=f,
        optimality=measure,
        nfev=functions.nfev,
        njev=functions.njev,
        nhev=functions.nhev,
        own={"jac": g, "hess_inv": hess_inv, "constr_violation": 0.0},
    )


def _run(strategy: SmoothStrategy, functions: Evaluator, tol: float | None) -> Verdict:
    point, test, task = strategy.point, strategy.test, strategy.task
    test.gradient_noise = functions.noise.gradient
    functions.set_ftol(test)

    def final_check() -> FinalCheck:
        return FinalCheck(functions, task.objective, test, task.x, point.f, point.g, task.lb, task.ub)

    def rescale(curvatures: Vector) -> None:
        with np.errstate(over="ignore"):  # it clips the scales
            test.rescale(np.sqrt(curvatures))

    return run_until_accepted(strategy.run, final_check, partial(np.copyto, task.x), rescale, functions, tol)
