"""A problem whose blocks are independent, as two problems.

A method has one scale for all that it solves, and so may miss the digits of a block that is far smaller than
another. The verifier judges each block alone, so the verdicts on the halves give that on the whole.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebox._problem import Problem, changed
from sparsebox._result import Status
from sparsebox._types import Indices, Vector
from sparsebox._verify.candidate import Answer

# The verdict on the whole is the first of these that a half has.
PRECEDENCE = (
    Status.STOPPED,
    Status.INFEASIBLE,
    Status.NOT_CONVEX,
    Status.LIMIT,
    Status.NUMERICAL,
    Status.UNBOUNDED,
    Status.SOLVED,
)


class Half:
    """Its `problem` still needs the objective of its `variables`."""

    def __init__(self, given: Problem, is_member: NDArray[np.bool_]) -> None:
        self.variables = variables = np.flatnonzero(is_member[: given.n])
        self.rows = rows = np.flatnonzero(is_member[given.n :])
        self.problem: Any = changed(
            given,
            A=given.A[rows][:, variables],
            row_lb=given.row_lb[rows],
            row_ub=given.row_ub[rows],
            lb=given.lb[variables],
            ub=given.ub[variables],
            x0=None,
            variable_names=None,
            row_names=None,
        )

    def back_point(self, x: Vector, whole: Vector) -> Vector:
        """The other half's variables keep their values in `whole`."""
        return _placed(x, self.variables, whole)

    def back(self, answer: Answer, whole: Answer) -> Answer:
        """`whole` holds the other half's point and verdict. The objective is left to the caller."""
        is_decisive = PRECEDENCE.index(answer.verdict.status) < PRECEDENCE.index(whole.verdict.status)
        if is_decisive:
            whole = replace(
                whole,
                verdict=answer.verdict,
                ray=None if answer.ray is None else _placed(answer.ray, self.variables, 0 * whole.x),
                farkas=None if answer.farkas is None else _placed(answer.farkas, self.rows, 0 * whole.y),
            )
        if 2 * (len(self.variables) + len(self.rows)) >= len(whole.x) + len(whole.y):
            whole = replace(
                whole, method=answer.method, attempt=answer.attempt, preconditioner=answer.preconditioner
            )
        return replace(
            whole,
            x=self.back_point(answer.x, whole.x),
            y=_placed(answer.y, self.rows, whole.y),
            z_box=_placed(answer.z_box, self.variables, whole.z_box),
            vertex=whole.vertex and answer.vertex,
            pivots=whole.pivots + answer.pivots,
            nfev=whole.nfev + answer.nfev,
            njev=whole.njev + answer.njev,
            nhev=whole.nhev + answer.nhev,
        )


def halves(problem: Problem, labels: Indices, sizes: Vector) -> tuple[Half, Half]:
    """Those with the smaller and the larger blocks, by the sum of their variables' `sizes`.

    `labels` gives the block of each variable and then of each constraint. There are at least two blocks.
    """
    members = np.bincount(labels)
    order = np.argsort(np.bincount(labels[: problem.n], sizes, len(members)), kind="stable")
    count = 1 + abs(np.cumsum(members[order])[:-1] - len(labels) / 2).argmin()
    is_small = np.isin(labels, order[:count])
    return Half(problem, is_small), Half(problem, ~is_small)


def _placed(values: Vector, places: Indices, others: Vector) -> Vector:
    whole = others.copy()
    whole[places] = values
    return whole
