"""Keeps the best of the candidates that a route proposes for an LP or QP, with the verdict on it."""

from dataclasses import replace
from math import inf
from typing import Any

from sparsebox._core.base.monitor import Stop
from sparsebox._core.base.reductions import max_abs
from sparsebox._result import INFEASIBLE, SOLVED, UNBOUNDED, Status, Verdict, unsolved
from sparsebox._types import Vector
from sparsebox._verify.candidate import Answer, Candidate
from sparsebox._verify.certificates import infeasibility, proves_unbounded
from sparsebox._verify.tolerance import Tolerance
from sparsebox._verify.verifier import Check, Verifier

# Of the verifier's `drift` and `hidden_slope`, at a point that may stand as a solution (tuned).
MAX_DRIFT = 5e-5
MAX_HIDDEN_SLOPE = 1e-3


class Incumbent:
    """Two verdicts are provisional, and the search may go on for a better one.

    A solution may lie so far out that rounding blurs its objective, when a nearer one exists. And a problem
    may be infeasible by so little that a point within the tolerance exists.
    """

    def __init__(self, verifier: Verifier, start: Candidate, tolerance: Tolerance) -> None:
        self.verifier, self.tolerance, self.rtol = verifier, tolerance, tolerance.rtol
        self.start = self.best = start
        self.anchor, self._anchor_residual = start, inf  # the best point that has not drifted
        self.verdict: Verdict | None = None
        self.attempt: str | None = None  # that gave the verdict
        self.method: str | None = None  # likewise
        self.check: Check | None = None  # of `best`, if it was proposed as a solution
        self.latest: Check | None = None  # of the last candidate that was
        self.ray: Vector | None = None  # a verified one, which still needs a feasible point
        self.is_definite = False  # P is known to curve upward along every ray, beyond its rounding
        self._waiting: tuple[Candidate, Check, tuple[str, str]] | None = None  # for a feasible point
        self._feasible: Candidate | None = None
        self._untested = [start]  # for feasibility, which is seldom asked about

    def accepts(self, candidate: Candidate, attempt: str, method: str, check: Check | None = None) -> bool:
        """Whether the candidate ends the search. Give the verifier's `check` of it, if there is one."""
        self._source = attempt, method
        if candidate.farkas is not None:
            return self._check_farkas(candidate, candidate.farkas)
        if candidate.ray is not None:
            origin = self.anchor if self.verifier.problem.m else candidate
            if not proves_unbounded(self.verifier, candidate.ray, origin.x):
                return False
            self.ray = candidate.ray
        self._untested[1:] = [*self._untested[1:][-2:], candidate]
        return self._check_solution(candidate, check) if self.ray is None else self._check_ray()

    def withdraw(self, best: Candidate, check: Check | None = None) -> None:
        """Report this point without a verdict, as after a limit, or if it may be a saddle point."""
        self.verdict, self.attempt, self.best, self.check = None, None, best, check

    def answer(self, method: str, stop: Stop, verdict: Verdict | None = None, **fields: Any) -> Answer:
        """The best point. Without a verdict, `stop` says why the route ended, and `method` what ran."""
        best = self.best
        check = self.check or self.verifier.check(best.x, best.y, best.z_box)
        is_doubtful = self.verdict is SOLVED and not self._is_final(check)
        is_cut_short = stop == Stop.CALLBACK or (is_doubtful and unsolved(stop).status == Status.LIMIT)
        verdict = verdict or (None if is_cut_short else self.verdict) or unsolved(stop)
        return Answer(
            verdict=verdict,
            method=self.method or method,
            x=best.x.copy(),
            y=best.y + 0.0,
            z_box=best.z_box + 0.0,
            fun=check.f,
            optimality=check.optimality,
            vertex=best.vertex and verdict is SOLVED,
            ray=best.ray if verdict is UNBOUNDED else None,
            farkas=best.farkas if verdict is INFEASIBLE else None,
            attempt=self.attempt,
            **fields,
        )

    def needs_feasible_point(self) -> bool:
        """Whether a ray or a solution lacks only that."""
        return self.verdict is None and (self.ray is not None or self._waiting is not None)

    def has_feasible_point(self) -> bool:
        while self._feasible is None and self._untested:
            if self.verifier.is_feasible((point := self._untested.pop()).x):
                self._feasible = point
        return self._feasible is not None

    def _check_farkas(self, candidate: Candidate, farkas: Vector) -> bool:
        conflict = infeasibility(self.verifier, farkas, candidate.x)
        is_final = conflict > (2 * self.rtol if self.ray is None else 0)
        if is_final or (conflict > 0 and self.verdict is not SOLVED):
            self._decide(INFEASIBLE, replace(candidate, farkas=farkas / max_abs(farkas)))
        return is_final

    def _check_ray(self) -> bool:
        if self.verdict is not INFEASIBLE:
            self.verdict = None
            if self.has_feasible_point() and self._feasible is not None and self.ray is not None:
                self._decide(UNBOUNDED, replace(self._feasible, ray=self.ray / max_abs(self.ray)))
        return self.verdict is not None

    def _check_solution(self, candidate: Candidate, check: Check | None) -> bool:
        known = self.check and self.check.errors
        check = self.latest = check or self.verifier.check(candidate.x, candidate.y, candidate.z_box)
        errors = check.errors
        if errors.growth <= 1 and errors.residual < self._anchor_residual:
            self.anchor, self._anchor_residual = candidate, errors.residual
        if self.tolerance.error(check) <= 1 and not self.is_undecided(check):
            self._waiting = candidate, check, self._source
        elif self.verdict is None and (known is None or errors.relative <= known.relative):
            self.best, self.check = replace(candidate, vertex=False), check
        return self._waiting is not None and self._accepts_solution(*self._waiting)

    def is_undecided(self, check: Check) -> bool:
        """Where x has gone far for nothing, rounding may hide a ray. In an LP it also moves the objective."""
        errors = check.errors
        may_hide = errors.drift > MAX_DRIFT and not self.is_definite
        return may_hide and (errors.hidden_slope > MAX_HIDDEN_SLOPE or not self.verifier.curvature.any())

    def _accepts_solution(self, candidate: Candidate, check: Check, source: tuple[str, str]) -> bool:
        """If the rounding of a large x excuses a violation, it waits until a feasible point is known."""
        errors, known = check.errors, self.check and self.check.errors
        if errors.hidden_violation > self.rtol and not self.has_feasible_point():
            return False
        self._waiting, self._source = None, source
        is_final = self._is_final(check)
        if is_final or self.verdict is None or (known is not None and errors.doubt < known.doubt):
            self._decide(SOLVED, candidate, check)
        return is_final

    def _is_final(self, check: Check) -> bool:
        """If not, a solution stands only once the search for a ray or a nearer one has run to its end."""
        doubt = 0 if self.is_definite else max(check.errors.drift, check.errors.hidden_slope)
        return self.tolerance.is_absolute or doubt <= self.rtol

    def _decide(self, verdict: Verdict, candidate: Candidate, check: Check | None = None) -> None:
        self.verdict, self.best, self.check = verdict, candidate, check
        self.attempt, self.method = self._source
