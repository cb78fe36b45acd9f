"""Minimizes a smooth function in a box, and judges the answer."""

from dataclasses import replace

import numpy as np

from sparsebox import _problem
from sparsebox._core.csr import Csr
from sparsebox._core.monitor import Monitor, Stop
from sparsebox._core.objective import Callables
from sparsebox._descent import Descent, Task
from sparsebox._functions import Functions
from sparsebox._models import Models
from sparsebox._optimality import bound_multipliers, optimality
from sparsebox._options import Options
from sparsebox._problem import SmoothProblem
from sparsebox._result import SOLVED, Result, Status, make_result, unsolved
from sparsebox._survey import Survey, wants_multilevel
from sparsebox._types import Sparse, Vector


def solve_smooth(problem: SmoothProblem, options: Options, monitor: Monitor) -> Result:
    x, lb, ub = _problem.start(problem, options.x0), problem.lb, problem.ub
    start_size = np.abs(x).max(initial=0)
    functions = Functions(problem, x)
    objective = Callables(functions, problem.n)
    options = functions.configure(options, objective)
    H = None if options.preconditioner_name == "none" else functions.hessian(x)
    task = Task(objective, x, lb, ub, monitor, H)
    descent: Descent | Models
    if wants_multilevel(options, None if H is None else Survey(H, Csr(H))):
        descent = Models(task, _without_maxcor(options), functions.hessian)
    else:
        descent = Descent(task, _choose_method(options, H))
    descent.run()

    f, g = descent.point.f, np.array(descent.point.g)  # as the caller's functions gave them at x
    z_box = bound_multipliers(x, g, lb, ub)
    measure = optimality(x, g, lb, ub)
    if monitor.stop == Stop.NOT_FINITE:
        verdict = Status.NUMERICAL, _not_finite(f, g)
    elif monitor.stop == Stop.DIVERGED and f < functions.first_value - 1e6 * abs(functions.first_value):
        verdict = Status.UNBOUNDED, "The objective falls without limit."
    elif options.tol is not None:
        verdict = SOLVED if measure <= options.tol and monitor.stop == Stop.CONVERGED else unsolved(monitor)
    elif monitor.stop == Stop.STALLED and _at_rounding_level(problem, functions, x, f, g, start_size):
        verdict = SOLVED
    else:
        verdict = SOLVED if monitor.stop == Stop.CONVERGED else unsolved(monitor)
    estimates = {} if functions.secants is None else {"hess_inv": functions.secants.inverse_hessian()}
    return make_result(
        *verdict,
        descent.method,
        monitor,
        x=x,
        fun=f,
        jac=g,
        optimality=measure,
        z_box=z_box,
        nfev=functions.nfev,
        njev=objective.njev,
        nhev=functions.nhev,
        preconditioner=descent.preconditioner,
        **estimates,
    )


def _choose_method(options: Options, H: Sparse | None) -> Options:
    """Resolve "auto" from what the caller supplies; docs/methods.md gives the reasons."""
    if options.method == "auto":
        if H is None:
            options = replace(options, method="projected-lbfgs")
        else:
            options = replace(options, method="asa-bcp", parameters={"lookback": 0, **options.parameters})
    return options if options.method == "projected-lbfgs" else _without_maxcor(options)


def _without_maxcor(options: Options) -> Options:
    """A program written for L-BFGS-B may give it to a method that keeps no pairs."""
    return replace(options, parameters={k: v for k, v in options.parameters.items() if k != "maxcor"})


def _not_finite(f: float, g: Vector) -> str:
    if not np.isfinite(f):
        return f"The objective is {f} at the start."
    i = int(np.isfinite(g).argmin())
    return f"The gradient is not finite at the start: entry {i} is {g[i]}."


def _at_rounding_level(
    problem: SmoothProblem, functions: Functions, x: Vector, f: float, g: Vector, start_size: float
) -> bool:
    """Whether each residual is as small as a change in the ninth digit of x would make it.

    The gradient is sampled at a thousand times that distance. At a kink, or with a gradient that is
    wrong, it does not change by a thousand times the residual. Where the residual promises a change in f
    that would show, as along a very narrow valley, it takes the twelfth digit.
    """
    residual = np.abs(g + bound_multipliers(x, g, problem.lb, problem.ub))
    share = 1e-3 if residual @ np.abs(x) <= 1e-4 * abs(f) else 1e-6
    noise = 0 if functions.differences is None else functions.differences.noise.copy()
    size = max(np.abs(x).max(), 1e-3 * start_size) or 1.0
    reach = 1e-6 * np.maximum(np.abs(x), 1e-3 * size)
    random, response = np.random.default_rng(0), np.zeros(len(x))
    for _ in range(3):
        step = reach * random.standard_normal(len(x))
        for sign in (1, -1):
            nearby = np.clip(x + sign * step, problem.lb, problem.ub)
            functions.value(nearby)
            change = np.abs(functions.gradient(nearby) - g)
            response = np.maximum(response, np.where(np.isfinite(change), change, 0))
            if (residual <= share * response + noise).all():
                return True
    return False
