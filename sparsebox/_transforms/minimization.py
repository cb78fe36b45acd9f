"""The routes minimize, and know no constant term."""

from dataclasses import replace
from typing import Any

from sparsebox._checks import DenseSymmetric
from sparsebox._core.dense.matrix import survey
from sparsebox._problem import QuadraticProblem, changed, stored_hessian
from sparsebox._types import Vector
from sparsebox._verify.candidate import Answer


class Minimization:
    def __init__(self, given: QuadraticProblem, earlier: "Minimization | None" = None) -> None:
        """It shares −P with an `earlier` transform of the same P, so that the setups for it stay valid."""
        self.given, self.sign = given, -1.0 if given.maximize else 1.0
        P: Any = stored_hessian(given)
        if earlier is not None and stored_hessian(earlier.given) is P:
            P = stored_hessian(earlier.problem)
        elif given.maximize and isinstance(P, DenseSymmetric):
            P = DenseSymmetric(array := -P.array, survey(array, 1.0)[1])
        elif given.maximize:
            P = -P
        q = -given.q if given.maximize else given.q
        self.problem: QuadraticProblem = changed(given, P=P, q=q, constant=0.0, maximize=False)

    def back_iterate(self, x: Vector, f: float) -> tuple[Vector, float]:
        return x, self.sign * f + self.given.constant

    def back(self, answer: Answer) -> Answer:
        if self.given.maximize:
            answer = replace(answer, y=0.0 - answer.y, z_box=0.0 - answer.z_box)
        answer.fun = self.back_iterate(answer.x, answer.fun)[1]
        return answer
