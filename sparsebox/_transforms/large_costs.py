"""Costs so large that they probably hold their variables on a bound, as the penalty on a slack does.

They set the scale of a method, which then loses the digits of the true objective. So the problem is first
solved with those costs capped: if the variables stay on their bounds, that is a solution of the given one.
"""

from dataclasses import replace

import numpy as np

from sparsebox._core.base.reductions import max_abs
from sparsebox._problem import all_bounds, changed
from sparsebox._types import Vector
from sparsebox._verify.candidate import Candidate
from sparsebox._verify.verifier import Verifier

MIN_RATIO = 1e3  # of a large cost to all other forces
CAP = 300  # likewise, of a capped one


class CappedCosts:
    description = "capping the large costs"

    def __init__(self, verifier: Verifier, q: Vector) -> None:
        self.problem, self._removed = changed(verifier.problem, q=q), verifier.problem.q - q

    def back(self, candidate: Candidate) -> Candidate:
        return replace(candidate, z_box=candidate.z_box - self._removed, ray=None)


def with_capped_costs(verifier: Verifier) -> CappedCosts | None:
    """None if it has none."""
    problem, units = verifier.problem, np.asarray(verifier.scales.unit)
    q, own = problem.q, units[: problem.n]
    lower, upper = all_bounds(problem)
    spring = max_abs(own * verifier.curvature * own) * max_abs(np.clip(0, lower, upper) / units)
    costs, is_penalty = abs(q) * own, np.where(q > 0, problem.lb >= 0, problem.ub <= 0)
    forces = np.append(costs[is_penalty], max(max_abs(costs[~is_penalty]), spring))
    forces = np.sort(forces[(forces >= forces[-1]) & (forces > 0)])
    gaps = np.flatnonzero(forces[1:] > MIN_RATIO * forces[:-1])
    if not len(gaps):
        return None
    largest = forces[gaps[-1]]
    return CappedCosts(verifier, np.where(costs > largest, np.copysign(CAP * largest / own, q), q))
