"""A QP with a dense P and few constraints or none: run the method, and then test the curvature."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparsebox._core.base.monitor import CutShort, Stop
from sparsebox._dense.active_set import ActiveSet
from sparsebox._dense.curvature import DenseCurvature
from sparsebox._dense.lagrangian import row_scales
from sparsebox._dense.method import DenseMethod
from sparsebox._problem import changed
from sparsebox._result import NOT_CONVEX, SOLVED
from sparsebox._routes.task import QpTask
from sparsebox._types import Sparse, Vector
from sparsebox._verify.candidate import Answer
from sparsebox._verify.convexity import face_at, is_convex_on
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
        curvature = DenseCurvature(task.hessian, method.work + setup.P.size, monitor)
        if not (monitor.limit or curvature.is_proved(problem.m > 0)):
            if problem.m and curvature.is_indefinite():
                incumbent.withdraw(start)
                return incumbent.answer(METHOD, Stop.STALLED, NOT_CONVEX)
            if incumbent.verdict is SOLVED and not _is_minimizer(task, incumbent, method, curvature):
                incumbent.withdraw(incumbent.best, incumbent.check)
                if problem.m:
                    return incumbent.answer(METHOD, Stop.STALLED, NOT_CONVEX)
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


def _is_minimizer(task: QpTask, incumbent: Incumbent, method: DenseMethod, curvature: DenseCurvature) -> bool:
    """The method's own factor may show it, since that includes a penalty on leaving the constraints."""
    problem, point, active_set = task.problem, incumbent.best, method.active_set
    face = face_at(problem, problem.A.toarray(), task.hessian.scale, point, method.point.g[: problem.n])
    is_factored = np.zeros(problem.n + problem.m, bool)
    is_factored[active_set.face.variables] = True
    shift = active_set.shift * method.point.curvature(active_set.penalty)[: problem.n]
    is_slight = shift <= task.hessian.least_rounding * task.hessian.diagonal
    if is_factored[np.append(face.movable, ~face.held_rows)].all() and is_slight[face.movable].all():
        return True
    return is_convex_on(task.hessian, problem.A, face, task.monitor, curvature.passes)
