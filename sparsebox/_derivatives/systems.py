"""The linear systems of faces. A small one is factored, and the driver solves a large one as a QP."""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from sparsebox import _costs as costs
from sparsebox._callables.entries import entries
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import CutShort, Monitor
from sparsebox._derivatives.face import Sides
from sparsebox._derivatives.factored import FactoredFaces
from sparsebox._driver import Memory, find_answer
from sparsebox._methods.face_inverse import FaceInverse
from sparsebox._options import DEFAULTS, Options
from sparsebox._problem import QuadraticProblem, changed
from sparsebox._result import Status
from sparsebox._transforms.permutation import back, forward
from sparsebox._types import Mask, Vector
from sparsebox._verify.hessian import Hessian
from sparsebox._verify.tolerance import DEFAULT_RTOL

MAX_BORROWED_STEPS = 200  # with the solve's multigrid cycle, before the face gets a setup of its own
STEPS_PER_UNKNOWN = 20  # of the driver; CG would take one without rounding


class FaceSystems:
    """With C for the rows of [I; A] that are active, they are Pu + Cᵀw = f and Cu = g.

    There is one for each row of `sides`. `memory` is that of the solve.
    """

    def __init__(
        self,
        problem: QuadraticProblem,
        hessian: Hessian,
        A: Csr,
        sides: Sides,
        options: Options,
        memory: Memory,
    ) -> None:
        self.problem, self.hessian, self.A, self.sides = problem, hessian, A, sides
        self.options, self.setups = options, memory.setups
        is_used = np.logical_or.reduce(sides)
        is_used[: problem.n] = ~np.logical_and.reduce(sides[:, : problem.n])
        self.used = is_used.nonzero()[0]
        is_dear = hessian.is_operator and problem.n > costs.MAX_FACTORED_FACE
        self.is_factored = not len(self.used) or (len(self.used) <= costs.MAX_FACTORED_FACE and not is_dear)

    def solve(self, f: Vector, g: Vector) -> tuple[Vector, Vector]:
        """(u, w), with a row for each system. g and w have an entry for each variable and each row of A."""
        if not self.is_factored and len(self.sides) > 1:
            u, w = zip(*(self._member(k).solve(f[[k]], g[[k]]) for k in range(len(f))), strict=True)
            return np.concatenate(u), np.concatenate(w)
        if not self.is_factored and (found := self._by_driver(f[0], g[0])) is not None:
            return found
        return self._factored.solve(self.sides, f, g)

    def _member(self, k: int) -> "FaceSystems":
        memory = Memory(setups=self.setups)
        return FaceSystems(self.problem, self.hessian, self.A, self.sides[[k]], self.options, memory)

    @cached_property
    def _factored(self) -> FactoredFaces:
        hessian, n = self.hessian, self.problem.n
        if not hessian.is_operator:
            return FactoredFaces(hessian.csr, self.A, self.used)
        if n > costs.MAX_ENTRIES_SIZE:
            raise np.linalg.LinAlgError(
                "the derivative's system is singular or ill-conditioned, so it needs P as a matrix"
            )
        P = entries(hessian.product, (n, n), Monitor())
        return FactoredFaces(Csr((P + P.T) / 2), self.A, self.used)

    def _by_driver(self, f: Vector, g: Vector) -> tuple[Vector, Vector] | None:
        """The system is the optimality conditions of a QP, and the verifier checks them. None if it fails."""
        n, is_active = self.problem.n, self.sides[0] != 0
        size = max(abs(f).max(), abs(g).max(where=is_active, initial=0)) or 1.0
        lower, upper = np.where(is_active, g / size, -np.inf), np.where(is_active, g / size, np.inf)
        bounds = {"lb": lower[:n], "ub": upper[:n], "row_lb": lower[n:], "row_ub": upper[n:]}
        qp = changed(self.problem, q=np.where(is_active[:n], 0, f / -size), x0=None, **bounds)
        for options, monitor, memory in self._attempts:
            monitor.restart()
            answer = find_answer(qp, options, monitor, None, memory)
            if answer.verdict.status == Status.SOLVED:
                w = size * np.append(answer.z_box, answer.y)
                w[:n] += f
                return size * answer.x[None], (w * is_active)[None]
            if answer.verdict.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                break
        return None

    @cached_property
    def _attempts(self) -> list[tuple[Options, Monitor, Memory]]:
        given, hessian = self.options, copy(self.hessian)
        hessian.is_convex = True  # on this face
        parameters = {"assume_convex": True, "rtol": min(given.parameters.get("rtol", 1), DEFAULT_RTOL)}
        if "near_nullspace" in given.parameters:
            parameters["near_nullspace"] = given.parameters["near_nullspace"]
        own = given.preconditioner if given.preconditioner_name == "supplied" else "auto"
        attempts = [(own, STEPS_PER_UNKNOWN * len(self.used))]
        if (cycle := _borrowed_cycle(self.setups, self.hessian, self.sides[0] != 0)) is not None:
            attempts.insert(0, (cycle, MAX_BORROWED_STEPS))
        return [
            (
                Options(preconditioner=inverse, threads=given.threads, parameters=parameters),
                Monitor(steps),
                Memory(is_reused=True, hessian=hessian),
            )
            for inverse, steps in attempts
        ]


def _borrowed_cycle(
    setups: dict[str, Any], hessian: Hessian, is_active: Mask
) -> Callable[[Vector], Vector] | None:
    """The multigrid cycle of the solve, adapted to the face."""
    owner = setups.get("box") or setups.get("projected-cg")
    if owner is None or owner.hessian is not hessian:
        return None
    setup = getattr(owner, "solver", owner)
    if setup.preconditioner not in ("multigrid", "aggregation"):
        return None
    order, objective = setup.order, setup.task.objective
    options = DEFAULTS.changed(preconditioner=getattr(setup, "cycle", None))
    weights = 1 / np.asarray(objective.scale)
    inverse = FaceInverse(setup.preconditioner, options, objective, weights, setup.hierarchy, Monitor())
    setup.task.monitor.restart()  # the levels still watch the time limit of the solve
    try:
        inverse.prepare(forward(~is_active[: hessian.size], order))
    except CutShort:
        return None
    return lambda r: back(inverse.solve(forward(r, order)), order)
