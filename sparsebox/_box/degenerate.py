"""Finishes a degenerate box QP, many of whose variables are at a bound with next to no multiplier.

Guesses at the active set then cycle, though each misses by very little. What they leave is a local error,
which projected Gauss–Seidel removes at a fraction of the cost of another factorization.
"""

import numpy as np

from sparsebox._core.amg.projected_gauss_seidel import relax
from sparsebox._methods.runner import BoxTask
from sparsebox._problem import box_problem
from sparsebox._types import Vector
from sparsebox._verifier import Verifier

# Both are tuned.
SWEEPS = (20, 60, 200, 0)  # between the tests
MAX_ERROR = 20  # relative to the tolerance; sweeps gain about this much before they slow down


def relax_to_solution(task: BoxTask, x: Vector) -> bool:
    """Move x into the box and relax it, in place. Returns whether the verifier then accepts it."""
    objective, _, lb, ub, monitor, P = task
    q = np.asarray(objective.q)
    verifier = Verifier(box_problem(lb, ub, P=P, q=q), objective.H)
    np.clip(x, lb, ub, out=x)
    for sweeps in SWEEPS:
        error = verifier.check_box(x).error(None)
        if not (1 < error < MAX_ERROR and monitor.within_limits()):
            break
        relax(objective.H, q, lb, ub, x, sweeps)
    return error <= 1
