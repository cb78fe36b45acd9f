"""Finishes a degenerate box QP, many of whose variables are at a bound with next to no multiplier.

Guesses at the active set then cycle, though each misses by very little. What they leave is a local error,
which projected Gauss–Seidel removes at a fraction of the cost of another factorization.
"""

import numpy as np

from sparsebox._core.amg.projected_gauss_seidel import relax
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._types import Vector
from sparsebox._verifier import Verifier

# Both are tuned.
SWEEPS = (20, 60, 200, 0)  # between the tests
MAX_ERROR = 20  # relative to the tolerance; sweeps gain about this much before they slow down


def relax_to_solution(H: Csr, verifier: Verifier, monitor: Monitor, x: Vector) -> bool:
    """Move x into the box and relax it, in place. Returns whether the verifier then accepts it."""
    q, lb, ub = verifier.problem.q, verifier.problem.lb, verifier.problem.ub
    np.clip(x, lb, ub, out=x)
    for sweeps in SWEEPS:
        error = verifier.check_box(x).error(None)
        if not (1 < error < MAX_ERROR and monitor.within_limits()):
            break
        relax(H, q, lb, ub, x, sweeps)
    return error <= 1
