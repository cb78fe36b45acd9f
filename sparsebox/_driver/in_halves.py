"""Solves the independent blocks of an LP, QP or fit apart, when they could not be solved together."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sparsebox import _checks
from sparsebox._core.verifier.blocks import Blocks
from sparsebox._fits.fit import residuals
from sparsebox._monitor.observer import log, shown_as
from sparsebox._problem import Problem, changed, compiled_rows
from sparsebox._result import INFEASIBLE, SOLVED, Status
from sparsebox._routes.task import FitTask, QpTask, Task
from sparsebox._transforms.halves import Half, halves
from sparsebox._types import Indices, Vector
from sparsebox._verify.candidate import Answer


def solve_in_halves(task: Task, failed: Answer) -> Answer | None:
    """None if the problem is one block, or if an option has been given for the whole of it."""
    options = task.options
    if options.preconditioner_name == "supplied" or options.parameters.get("near_nullspace") is not None:
        return None
    if isinstance(task, QpTask):
        return _solve_qp(task, failed)
    return _solve_fit(task, failed) if isinstance(task, FitTask) else None


def _solve_qp(task: QpTask, failed: Answer) -> Answer | None:
    problem, verifier = task.problem, task.hessian.verifier(task.problem)

    def objective(half: Half) -> Problem:
        variables = half.variables
        P = _checks.symmetric(_part(task.hessian.matrix, variables, variables), "P", len(variables))
        return changed(half.problem, P=P, q=problem.q[variables])

    if verifier.blocks.count < 2:
        return None
    sizes = verifier.gradient(failed.x).g_terms * abs(failed.x)
    whole = _solve_each(task, failed, verifier.blocks, sizes, objective, problem.fun)
    check = verifier.check(whole.x, whole.y, whole.z_box)
    return replace(whole, fun=check.f, optimality=check.optimality)


def _solve_fit(task: FitTask, failed: Answer) -> Answer | None:
    problem, fit = task.problem, task.fit

    def objective(half: Half) -> Problem:
        is_inside = np.isin(np.arange(problem.n), half.variables)
        rows = np.flatnonzero(
            problem.design.times(np.random.default_rng(0).standard_normal(problem.n) * is_inside)
        )
        matrix, ridge = _part(problem.matrix, rows, half.variables), problem.ridge[half.variables]
        part = changed(half.problem, matrix=matrix, b=problem.b[rows], ridge=ridge)
        del vars(part)["design"], vars(part)["links"]
        return part

    if (blocks := Blocks(compiled_rows(problem), None, problem.links)).count < 2:
        return None
    sizes = problem.design.lengths * abs(failed.x)
    whole = _solve_each(
        task, failed, blocks, sizes, objective, lambda x: 0.5 * residuals(fit.problem, x)[2] ** 2
    )
    fit.move_to(whole.x, only_if_better=False, is_stable=whole.verdict is SOLVED)
    fit.y, fit.z_box = whole.y, whole.z_box
    fit.method, fit.preconditioner = whole.method, whole.preconditioner
    fit.conflict = whole if whole.verdict is INFEASIBLE else None
    return fit.answer(False, verdict=whole.verdict)


def _part(matrix: Any, rows: Indices, columns: Indices) -> Any:
    if not isinstance(matrix, LinearOperator):
        return matrix[rows][:, columns]
    left, right = (
        aslinearoperator(sp.eye_array(size, format="csr")[kept])
        for size, kept in zip(matrix.shape, (rows, columns), strict=True)
    )
    return left @ matrix @ right.T


def _solve_each(
    task: Task,
    failed: Answer,
    blocks: Blocks,
    sizes: Vector,
    with_objective: Callable[[Half], Problem],
    fun: Callable[[Vector], float],
) -> Answer:
    def shown(half: Half, x: Vector, _f: float) -> tuple[Vector, float]:
        x = half.back_point(x, whole.x)
        return x, fun(x)

    log(task.monitor, "no answer was verified: solving the independent blocks apart")
    whole, options = replace(failed, verdict=SOLVED, vertex=True), task.options.changed(x0=None)
    for half in halves(task.problem, blocks.labels(), sizes):
        x0 = None if task.x0 is None else task.x0[half.variables]
        with shown_as(task.monitor, partial(shown, half)):
            whole = half.back(task.solve(with_objective(half), options, task.monitor, x0), whole)
        if whole.verdict.status not in (Status.SOLVED, Status.UNBOUNDED):  # or each block might fail in turn
            break
    return replace(whole, vertex=whole.vertex and whole.verdict is SOLVED)
