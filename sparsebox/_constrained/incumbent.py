"""Keeps the best of the answers that the methods propose, with the verifier's verdict on it."""

from dataclasses import replace
from math import inf

from sparsebox._constrained.candidate import Candidate
from sparsebox._result import Status
from sparsebox._types import Vector
from sparsebox._verifier import Errors, Verifier

MAX_PROVISIONAL_ROUNDING = 1e-5  # of the objective; with more, the point may lie on a ray that was not found


class Incumbent:
    """Two verdicts are provisional, and the search goes on for a better one.

    A solution may lie so far out that rounding blurs its objective, when a nearer one exists. And a problem
    may be infeasible by so little that a point within the tolerance exists.
    """

    def __init__(self, verifier: Verifier, start: Candidate, tol: float | None, rtol: float) -> None:
        self.verifier, self.tol, self.rtol = verifier, tol, rtol
        self.start = self.best = start
        self.anchor, self._anchor_residual = start, inf  # the best point that has not drifted
        self.verdict: Status | None = None
        self.attempt: str | None = None  # that gave the verdict
        self.method: str | None = None  # likewise
        self.errors: Errors | None = None  # of `best`, if it was proposed as a solution
        self.latest: Errors | None = None  # of the last answer that was
        self.ray: Vector | None = None  # a verified one, which still needs a feasible point
        self._feasible: Candidate | None = None
        self._untested = [start]  # for feasibility, which is seldom asked about

    def accepts(self, answer: Candidate, attempt: str, method: str) -> bool:
        """Whether the answer ends the search."""
        self._source = attempt, method
        if answer.farkas is not None:
            return self._check_farkas(answer, answer.farkas)
        if answer.ray is not None:
            if not self.verifier.proves_unbounded(answer.ray, self.anchor.x):
                return False
            self.ray = answer.ray
        self._untested[1:] = [*self._untested[1:][-2:], answer]
        return self._check_solution(answer) if self.ray is None else self._check_ray()

    def may_hide_ray(self) -> bool:
        """Whether the solution lies so far out that a slope, if there is one, has passed for rounding."""
        return (
            self.verdict == Status.SOLVED and self.errors is not None and self.errors.hidden_slope > self.rtol
        )

    def has_feasible_point(self) -> bool:
        while self._feasible is None and self._untested:
            if self.verifier.is_feasible((point := self._untested.pop()).x):
                self._feasible = point
        return self._feasible is not None

    def _check_farkas(self, answer: Candidate, farkas: Vector) -> bool:
        spread = self.errors.spread if self.verdict == Status.SOLVED and self.errors else inf
        infeasibility = self.verifier.infeasibility(farkas, answer.x, spread)
        is_final = infeasibility > (self.rtol if self.ray is None else 0)
        if is_final or (infeasibility > 0 and self.verdict != Status.SOLVED):
            self._decide(Status.INFEASIBLE, answer)
        return is_final

    def _check_ray(self) -> bool:
        if self.verdict != Status.INFEASIBLE:
            self.verdict = None
            if self.has_feasible_point() and self._feasible is not None:
                self._decide(Status.UNBOUNDED, replace(self._feasible, ray=self.ray))
        return self.verdict is not None

    def _check_solution(self, answer: Candidate) -> bool:
        known = self.errors
        errors = self.latest = self.verifier.errors(answer.x, answer.y, answer.z_box)
        if errors.drift == 0 and errors.hidden_slope <= self.rtol and errors.residual < self._anchor_residual:
            self.anchor, self._anchor_residual = answer, errors.residual
        if not (errors.relative <= self.rtol and (self.tol is None or errors.residual <= self.tol)):
            if self.verdict is None and (known is None or errors.relative <= known.relative):
                self.best, self.errors = replace(answer, vertex=False), errors
            return False
        farkas = self.best.farkas
        if farkas is not None and self.verifier.infeasibility(farkas, answer.x, errors.spread) > self.rtol:
            return True
        is_final = errors.drift <= self.rtol
        is_nearer = self.verdict is None or (known is not None and errors.drift < known.drift)
        if is_final or (is_nearer and errors.objective_rounding <= MAX_PROVISIONAL_ROUNDING):
            self._decide(Status.SOLVED, answer, errors)
        return is_final

    def _decide(self, verdict: Status, answer: Candidate, errors: Errors | None = None) -> None:
        self.verdict, self.best, self.errors = verdict, answer, errors
        self.attempt, self.method = self._source
