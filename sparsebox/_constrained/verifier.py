"""The verdict on the answers that the methods for rows put forward."""

from dataclasses import replace

from sparsebox._constrained.candidate import Candidate
from sparsebox._constrained.optimality import DEFAULT_RTOL, Errors, KktConditions
from sparsebox._result import Status


class Verifier:
    """Judges answers by the caller's data. It keeps the latest that passes, or else the best."""

    def __init__(self, conditions: KktConditions, first: Candidate, tol: float | None, rtol: float) -> None:
        self.conditions, self.tol, self.rtol = conditions, tol, rtol
        self.best = first
        self.errors: Errors | None = None  # of `best`, once a method has given one
        self.verdict: Status | None = None

    def accepts(self, answer: Candidate) -> bool:
        if answer.farkas is not None and not self.conditions.proves_infeasible(answer.farkas):
            return False
        if answer.ray is not None and not self.conditions.proves_unbounded(answer.ray):
            return False
        errors = self.conditions.errors(answer.x, answer.y, answer.z_box)
        if answer.farkas is not None:
            self.verdict = Status.INFEASIBLE
        elif answer.ray is not None and errors.primal <= DEFAULT_RTOL:
            self.verdict = Status.UNBOUNDED
        elif answer.ray is None and errors.within(self.tol, self.rtol):
            self.verdict = Status.SOLVED
        else:
            if self.verdict is None and (self.errors is None or errors.relative < self.errors.relative):
                self.best, self.errors = replace(answer, ray=None, vertex=False), errors
            return False
        self.best, self.errors = answer, errors
        return True
