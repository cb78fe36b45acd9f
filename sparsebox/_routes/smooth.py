"""A smooth function with bounds alone."""

from functools import partial

import numpy as np

from sparsebox import _problem
from sparsebox._callables.evaluator import Evaluator
from sparsebox._callables.units import inverse_units
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import CutShort
from sparsebox._core.box.stopping import SmoothTest
from sparsebox._core.objectives.objective import Callables
from sparsebox._core.verifier.optimality import bound_multipliers, optimality
from sparsebox._methods.preconditioners import require_entries
from sparsebox._methods.runner import BoxSolver, BoxTask, MethodRunner
from sparsebox._multilevel.newton import MultilevelNewton
from sparsebox._options import Options
from sparsebox._planning.iteration_cost import wants_multilevel
from sparsebox._planning.matrix_stats import MatrixStats
from sparsebox._result import Verdict, unsolved
from sparsebox._routes.task import SmoothTask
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
    needs_hessian = options.preconditioner_name != "none" or options.method == "multilevel"
    H = functions.hessian(x) if needs_hessian else None
    if H is None:
        require_entries(options)
    with np.errstate(all="ignore"):  # statistics of a huge Hessian may overflow
        solver = _plan(BoxTask(objective, x, lb, ub, monitor, H), functions, options)
    try:
        verdict = _run(solver, functions, options.tol)
        f, g = solver.point.f, np.array(solver.point.g)  # as the caller's functions gave them at x
    except CutShort:  # within an iteration, which may have moved x
        verdict, (x, f, g) = unsolved(monitor.limit), functions.best

    measure, z_box = optimality(x, g, lb, ub), bound_multipliers(x, g, lb, ub)
    functions.mark_unknown(g, z_box)
    hess_inv = None if functions.secants is None else functions.secants.inverse_hessian()
    return Answer(
        verdict=verdict,
        method=solver.method,
        preconditioner=solver.preconditioner,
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


def _plan(task: BoxTask, functions: Evaluator, options: Options) -> BoxSolver:
    """Resolve "auto" from what the caller supplies."""
    H = task.H
    if wants_multilevel(options, None if H is None else MatrixStats(H, Csr(H))):
        return MultilevelNewton(task, options, functions.hessian)
    if options.method == "auto" and H is None:
        options = options.changed(method="projected-lbfgs")
    elif options.method == "auto":
        options = options.changed(method="asa-bcp", parameters={"lookback": 0, **options.parameters})
    return MethodRunner(task, options)


def _run(solver: BoxSolver, functions: Evaluator, tol: float | None) -> Verdict:
    point, test, task = solver.point, solver.test, solver.task
    assert isinstance(test, SmoothTest)
    test.gradient_noise = functions.noise.gradient
    functions.set_ftol(test)
    with np.errstate(all="ignore"):
        if task.H is None and (inverses := inverse_units(functions, task.x)) is not None:
            test.rescale(inverses)

    def final_check() -> FinalCheck:
        return FinalCheck(functions, task.objective, test, task.x, point.f, point.g, task.lb, task.ub)

    def rescale(curvatures: Vector) -> None:
        with np.errstate(over="ignore"):  # it clips the scales
            test.rescale(np.sqrt(curvatures))

    return run_until_accepted(solver.run, final_check, partial(np.copyto, task.x), rescale, functions, tol)
