"""The one rule that turns the verifier's measurements into "solved"."""

from math import inf
from typing import NamedTuple

from sparsebox._options import Options
from sparsebox._verify.verifier import Check

DEFAULT_RTOL = 5e-7
MAX_BLUR = 1e-3  # beyond this, rounding hides the objective
MARGIN = 10  # by which a refinement aims below what is needed, and a small problem below the tolerance


class Tolerance(NamedTuple):
    rtol: float = DEFAULT_RTOL  # on the relative errors
    tol: float | None = None  # on the optimality
    is_absolute: bool = False  # `tol` replaces `rtol`, as in the papers on problems with bounds alone

    def error(self, check: Check) -> float:
        """Relative to the tolerance. Up to 1 the point is a solution."""
        rtol, tol, is_absolute = self
        errors = check.errors
        if errors.blur > MAX_BLUR:
            return inf
        if is_absolute:
            return 0.0 if check.optimality <= (tol or 0) else inf
        relative = errors.relative
        error = relative / rtol if rtol else inf if relative else 0.0
        if tol is None or check.optimality == 0:
            return error
        return max(error, check.optimality / tol if tol else inf)


DEFAULT_TOLERANCE = Tolerance()


def tolerance_of(options: Options, constraints: int) -> Tolerance:
    tol, rtol = options.tol, options.parameters.get("rtol")
    if rtol is not None:
        return Tolerance(rtol, tol)
    return (
        DEFAULT_TOLERANCE if tol is None else Tolerance(min(max(tol, DEFAULT_RTOL), 1), tol, not constraints)
    )
