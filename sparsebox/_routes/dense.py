"""A QP with a dense P and few constraints or none: run the method, and then test the curvature."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparsebox._box.second_order import SLIGHT_MULTIPLIER
from sparsebox._core.base.monitor import CutShort, Stop
from sparsebox._dense.active_set import ActiveSet
from sparsebox._dense.lagrangian import row_scales
from sparsebox._dense.method import DenseMethod
from sparsebox._problem import changed
from sparsebox._result import NOT_CONVEX, SOLVED
from sparsebox._routes.task import QpTask
from sparsebox._types import Sparse, Vector
from sparsebox._verify.candidate import Answer
from sparsebox._verify.convexity import DATA_ROUNDING, SADDLE_CURVATURE, Convexity, convexity
from sparsebox._verify.incumbent import Incumbent

METHOD = "dense"


class DenseSetup(NamedTuple):
    P: Vector
    A: Sparse
    scales: Vector  # of the rows of A
    active_set: ActiveSet  # with its factor


def run(task: QpTask) -> Answer | None:
    problem, monitor = task.problem, task.monitor
    if task.hessian.is_operator or not task.hessian.dense.array.diagonal().any():
        return None
    setup, start = _take_setup(task), task.start()
    incumbent = task.incumbent(start if task.earlier is None else replace(start, y=task.earlier.y))
    method = DenseMethod(problem, setup.P, setup.scales, incumbent.start, setup.active_set, monitor)
    is_decided = False
    with suppress(CutShort):
        is_decided = _search(method, incumbent)
        if not is_decided:
            incumbent.withdraw(method.candidate())
        if problem.m and not monitor.limit and not _is_convex(task, incumbent, method):
            incumbent.withdraw(start)
            return incumbent.answer(METHOD, Stop.STALLED, NOT_CONVEX)
        if not problem.m and incumbent.verdict is SOLVED and not _is_minimizer(task, incumbent, method):
            incumbent.withdraw(incumbent.best, incumbent.check)
    if monitor.limit:
        incumbent.withdraw(incumbent.best if is_decided else method.candidate())
    if incumbent.verdict is SOLVED:  # any other solve may have left the factor half updated
        task.memory.setups[METHOD], task.memory.solution = setup, incumbent.best
    return incumbent.answer(METHOD, monitor.limit or Stop.STALLED)


def _take_setup(task: QpTask) -> DenseSetup:
    P, A, setup = task.hessian.dense.array, task.problem.A, task.memory.setups.pop(METHOD, None)
    if (
        setup is not None
        and setup.P is P
        and (setup.A is A or (setup.A.shape == A.shape and not (setup.A - A).nnz))
    ):
        return setup
    return DenseSetup(P, A, row_scales(task.problem, P), ActiveSet())


def _search(method: DenseMethod, incumbent: Incumbent) -> bool:
    """Whether it has reached a final verdict."""
    for candidate in method.answers():
        if incumbent.accepts(candidate, METHOD, METHOD):
            return True
        if incumbent.ray is not None:  # it still needs a feasible point, and without q there is a minimum
            bounded, P = changed(method.problem, q=np.zeros(method.problem.n)), method.point.P
            second = DenseMethod(bounded, P, method.scales, incumbent.start, ActiveSet(), method.monitor)
            return any(incumbent.accepts(point, METHOD, METHOD) for point in second.answers())
    return False


def _is_convex(task: QpTask, incumbent: Incumbent, method: DenseMethod) -> bool:
    """The variables with the smallest multipliers are the likeliest to move, so they are tested best."""
    order, work = np.argsort(abs(incumbent.best.z_box)), method.work + method.point.P.size
    return convexity(task.hessian, DATA_ROUNDING, task.monitor, work, order) is not Convexity.REFUTED


def _is_minimizer(task: QpTask, incumbent: Incumbent, method: DenseMethod) -> bool:
    """With bounds alone a local minimizer will do, so only the variables that can move are tested."""
    problem, active_set, check = task.problem, method.active_set, incumbent.check
    assert check is not None and check.gradient is not None
    is_loose = abs(check.z_box) <= SLIGHT_MULTIPLIER * check.gradient.g_terms
    movable = np.flatnonzero(is_loose & (problem.lb < problem.ub))
    if active_set.shift <= SADDLE_CURVATURE and np.isin(movable, active_set.face.variables).all():
        return True
    work = method.work + method.point.P.size
    return convexity(task.hessian, SADDLE_CURVATURE, task.monitor, work, movable) is not Convexity.REFUTED
