"""What SciPy's functions for least squares have in common."""

from typing import Any

from scipy.optimize import Bounds

from sparsebox import _checks
from sparsebox._result import Status
from sparsebox._types import Vector

SCIPY_STATUS = {
    Status.SOLVED: 2,
    Status.LIMIT: 0,
    Status.NUMERICAL: -1,
    Status.STOPPED: -2,
    Status.INFEASIBLE: -3,
}


def checked_bounds(bounds: Any, n: int) -> tuple[Vector, Vector]:
    if isinstance(bounds, Bounds):
        bounds = bounds.lb, bounds.ub
    try:
        lb, ub = (None, None) if bounds is None else bounds
    except (TypeError, ValueError):
        raise ValueError("bounds must be (lb, ub) or a Bounds, not a pair for each variable") from None
    lb, ub = _checks.box(lb, ub, n)
    _checks.ordered(lb, ub)
    return lb, ub


def verbosity(verbose: Any) -> int:
    return _checks.count(int(verbose) if isinstance(verbose, bool) else verbose, "verbose", high=2)
