"""Minimizes a smooth function subject to linear constraints, and judges the answer."""

from collections.abc import Callable

import numpy as np

from sparsebox import _checks, _problem
from sparsebox._barrier.lagrangian import Lagrangian, LagrangianCheck
from sparsebox._barrier.method import BarrierMethod
from sparsebox._barrier.slack_form import SlackForm
from sparsebox._barrier.start import feasible_start, variable_sizes
from sparsebox._box.smooth import run_until_accepted
from sparsebox._callables.evaluator import Evaluator
from sparsebox._constrained.driver import solve_constrained
from sparsebox._core.base.monitor import Monitor
from sparsebox._options import Options
from sparsebox._problem import QuadraticProblem, SmoothProblem
from sparsebox._result import Result, Status, make_result

PUSH = 1e-2


def solve_barrier(problem: SmoothProblem, polyhedron: QuadraticProblem, options: Options, monitor: Monitor) -> Result:
    with np.errstate(all="ignore"):
        x0 = _problem.start(problem, options.x0)
        functions, form = Evaluator(problem, x0), SlackForm(polyhedron)
        sizes = variable_sizes(form, x0)
        iterate = feasible_start(form, x0, sizes, PUSH, monitor)
        if not form.is_feasible(iterate.v, sizes):
            found = solve_constrained(polyhedron, Options(), monitor.nested())
            print("LP", found.status, end=" ")
            if not found.success:
                return found
            sizes = variable_sizes(form, found.x)
            iterate = feasible_start(form, found.x, sizes, 1e-6, monitor)
        lagrangian = Lagrangian(functions, form, iterate.v, sizes, options.tol)
        options = functions.configure(options, lagrangian.objective)
        lagrangian.evaluate(iterate.v)
        method = BarrierMethod(lagrangian, iterate, sizes, min(max(50_000 // problem.n, 10), 100), monitor)
        verdict = run_until_accepted(method.run, lambda: LagrangianCheck(lagrangian, method.face), method.move_to, functions, options.tol)
        n = problem.n
        return make_result(*verdict, "barrier", monitor, x=lagrangian.v[:n].copy(), fun=lagrangian.f, jac=lagrangian.g[:n],
            optimality=lagrangian.optimality(), y=form.multipliers(lagrangian.y), z_box=-lagrangian.reduced_gradient()[:n], nfev=functions.nfev, njev=functions.njev, nhev=functions.nhev)
