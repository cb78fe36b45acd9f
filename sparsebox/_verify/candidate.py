"""What a method hands back: a candidate before it has been verified, and an answer afterwards."""

from dataclasses import dataclass
from typing import Any

from sparsebox._result import Verdict
from sparsebox._types import Vector


@dataclass(eq=False, kw_only=True, slots=True)
class Candidate:
    """A primal-dual point with the signs of ∇f + Aᵀy + z_box = 0. Change it only by `dataclasses.replace`.

    A multiplier is negative at a lower bound and positive at an upper one.
    """

    x: Vector
    y: Vector  # one entry for each constraint
    z_box: Vector
    vertex: bool = False  # whether x, y and z_box are the solution of one basis
    ray: Vector | None = None  # claims that no bound stops this direction, along which the cost falls
    farkas: Vector | None = None  # claims weights for the constraints that prove them infeasible
    pivots: int = 0


@dataclass(eq=False, kw_only=True, slots=True)
class Answer(Candidate):
    """What a route returns. The fields have the meanings of those of a `Result`."""

    verdict: Verdict
    method: str
    fun: float
    optimality: float
    conflict: float = 0  # if known: the least by which some row fails at any point, as `farkas` shows
    attempt: str | None = None
    preconditioner: str = "none"
    nfev: int = 0
    njev: int = 0
    nhev: int = 0
    own: dict[str, Any] | None = None  # the further fields of a smooth function or a fit
