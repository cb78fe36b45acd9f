"""The one driver. Every entry point builds a problem, and hands it to `solve` with checked options."""

import math
from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from sparsebox._callables.entries import entries
from sparsebox._core.base.monitor import CutShort, Monitor
from sparsebox._core.base.reductions import max_abs
from sparsebox._costs import needs_entries
from sparsebox._driver.in_halves import solve_in_halves
from sparsebox._driver.options import check_options
from sparsebox._driver.results import make_result
from sparsebox._driver.table import is_operator, routes_for, row_limit
from sparsebox._fits.design_matrix import SparseMatrix
from sparsebox._fits.problem import FitProblem
from sparsebox._monitor.blas import limit_blas
from sparsebox._monitor.observer import log, shown_as
from sparsebox._options import DEFAULTS, Options
from sparsebox._problem import Problem, QuadraticProblem, SmoothProblem, changed
from sparsebox._result import Result, Status, Verdict, unsolved
from sparsebox._routes import factored, normal_equations, small
from sparsebox._routes.task import Batch, Memory, Task, task_class
from sparsebox._transforms.minimization import Minimization
from sparsebox._transforms.singleton_rows import rows_as_bounds
from sparsebox._transforms.widened_rows import widened_rows
from sparsebox._types import Vector
from sparsebox._verify.candidate import Answer
from sparsebox._verify.tolerance import tolerance_of

__all__ = ["Memory", "check_options", "make_result", "solve", "solve_batch", "unstarted"]


def solve(
    problem: Problem, options: Options, monitor: Monitor, x0: Vector | None, memory: Memory | None = None
) -> Result:
    """`x0` is the caller's start, or the last solution."""
    resolver: Any = memory and memory.resolver
    kernel = resolver.kernel if resolver and not resolver.blas_threads else None
    # A tiny solve would notice the general way to the same kernel.
    if kernel and (result := kernel.result(problem, _blank_result(resolver.__class__), monitor)):
        return result
    answer = find_answer(problem, options, monitor, x0, memory)
    if answer.farkas is not None and answer.conflict <= 2 * tolerance_of(options, problem.m).rtol:
        answer = _despite_rounding(problem, answer.farkas, options, monitor, x0) or answer
    return make_result(answer, monitor)


@cache
def _blank_result(kind: Any) -> Result:
    """What all the solutions from a class of `Resolver` share."""
    return make_result(kind.answer(), Monitor())


def solve_batch(
    problem: Any, batch: Batch, members: range, options: Options, monitor: Monitor, memory: Memory
) -> Result | None:
    """The stacked results of the first members, as far as a kernel solves them in turn.

    They have the P and A of `problem`, which the memory has just served.
    """
    resolver = memory.resolver
    if resolver is None or resolver.kernel is None or monitor.observer is not None:
        return None
    transform = memory.minimization if problem.maximize or problem.constant else None
    if not resolver.kernel.fits(problem if transform is None else transform.problem):
        return None
    with limit_blas(resolver.blas_threads):
        first, tolerance = members.start, tolerance_of(options, problem.m)
        part = slice(first, resolver.kernel.solve_batch(batch, first, members.stop, tolerance, monitor))
    answer = resolver.answer(
        batch.x[part], batch.y[part], batch.z_box[part], batch.fun[part], batch.optimality[part]
    )
    answer.own = {"nit": batch.nit[part], "pivots": batch.pivots[part]}
    return make_result(answer if transform is None else transform.back(answer), monitor)


def unstarted(problem: Problem, options: Options, monitor: Monitor) -> Result:
    """The result if a limit is reached while the entry point is still building the problem."""
    task = task_class(problem)(problem, options, monitor, options.x0, Memory(), find_answer)
    return make_result(task.at_start(unsolved(monitor.limit)), monitor)


def find_answer(
    problem: Any, options: Options, monitor: Monitor, x0: Vector | None = None, memory: Memory | None = None
) -> Answer:
    answer = None
    if isinstance(problem, QuadraticProblem):
        if problem.maximize or problem.constant:
            return _as_minimization(problem, options, monitor, x0, memory or Memory())
        if memory is not None and memory.resolver is not None:
            answer = memory.resolver.solve(problem, options, monitor)
        answer = answer or small.try_first(problem, options, monitor, x0, memory)
        answer = answer or factored.try_first(problem, options, monitor, x0, memory)
    elif isinstance(problem, FitProblem) and options is DEFAULTS:
        answer = normal_equations.try_first(problem, monitor, small.try_first)
    if answer is not None:
        return answer
    # What overflows fails its tests. A smooth function is the caller's, and so are its warnings.
    quiet = nullcontext() if isinstance(problem, SmoothProblem) else np.errstate(all="ignore")
    with limit_blas(options.threads, _blas_size(problem)), quiet:
        reduction = rows_as_bounds(problem, row_limit(problem, options)) if problem.m else None
        problem = problem if reduction is None else reduction.problem
        task = task_class(problem)(problem, options, monitor, x0, memory or Memory(), find_answer)
        try:
            answer = _crossed_bounds(task) or _follow(task)
        except CutShort:  # in a setup, before there was any other point
            answer = task.at_start(unsolved(monitor.limit))
        return answer if reduction is None else reduction.back(answer)


def _despite_rounding(
    problem: Problem, farkas: Vector, options: Options, monitor: Monitor, x0: Vector | None
) -> Answer | None:
    """The solution of an infeasible problem whose constraints need only be moved within the tolerance."""
    rtol, tol, _ = tolerance_of(options, problem.m)
    for is_general in (False, True):
        with np.errstate(all="ignore"):
            widened = widened_rows(problem, farkas, rtol if tol is None else min(rtol, tol), is_general)
        if widened is None:
            break
        log(monitor, "the conflict is within the tolerance: widening the constraints")
        answer = find_answer(widened, options, monitor, x0)
        if answer.verdict.status in (Status.SOLVED, Status.STOPPED):
            values = problem.A @ answer.x
            violation = max_abs(values - np.clip(values, problem.row_lb, problem.row_ub))
            return replace(answer, optimality=max(answer.optimality, violation))
        if answer.farkas is None:
            break
        farkas = answer.farkas
    return None


def _as_minimization(
    problem: QuadraticProblem, options: Options, monitor: Monitor, x0: Vector | None, memory: Memory
) -> Answer:
    memory.minimization = transform = Minimization(problem, memory.minimization)
    if monitor.observer is None:  # a tiny solve would notice the context
        return transform.back(find_answer(transform.problem, options, monitor, x0, memory))
    with shown_as(monitor, transform.back_iterate):
        return transform.back(find_answer(transform.problem, options, monitor, x0, memory))


def _follow(task: Task[Any]) -> Answer:
    """The first answer that has a verdict or has met a limit. Without a verdict, the best point is kept."""
    task.problem, best = _with_entries(task.problem, task.options, task.monitor), None
    for route in routes_for(task.problem, task.options):
        if task.options.method not in route.methods:  # the route that was named has handed over
            task.options = task.options.changed(method="auto")
        if best is not None:
            log(task.monitor, f"no answer was verified: changing to the route {route.name!r}")
        if (answer := route.run(task)) is None:
            continue
        status = answer.verdict.status
        if status in (Status.NUMERICAL, Status.LIMIT) and best and not answer.optimality <= best.optimality:
            answer = replace(best, verdict=answer.verdict)
        if status != Status.NUMERICAL:
            return answer
        if (apart := solve_in_halves(task, answer)) is not None:
            return apart
        best = answer
    assert best is not None  # the table ends each list with a route that answers
    return best


def _with_entries(problem: Any, options: Options, monitor: Monitor) -> Any:
    """A fit's operator, if it has many constraints."""
    is_hidden = isinstance(problem, FitProblem) and isinstance(problem.matrix, LinearOperator)
    if not (is_hidden and options.method == "auto" and needs_entries(problem.n, problem.m)):
        return problem
    A = entries(problem.design.times, problem.matrix.shape, monitor)
    return changed(problem, matrix=A, design=SparseMatrix(A, problem.ridge))


def _crossed_bounds(task: Task[Any]) -> Answer | None:
    """The answer, if a lower bound exceeds its upper one."""
    problem = task.problem
    for kind, lower, upper, field in (
        ("variable", problem.lb, problem.ub, "variable_names"),
        ("constraint", problem.row_lb, problem.row_ub, "row_names"),
    ):
        if lower is not None and np.count_nonzero(crossed := lower > upper):
            names, first = getattr(problem, field, None), int(crossed.argmax())
            message = (
                f"The problem is infeasible: the bounds of {kind} {names[first] if names else first!r} cross."
            )
            return task.at_start(Verdict(Status.INFEASIBLE, message))
    return None


def _blas_size(problem: Any) -> float:
    """The caller's own functions may use the BLAS at any size."""
    if isinstance(problem, FitProblem) and problem.has_entries:
        return problem.n + len(problem.b)
    is_matrix = isinstance(problem, QuadraticProblem) and not is_operator(problem)
    return problem.n + problem.m if is_matrix else math.inf
