"""The tolerances of the one rule that turns the verifier's measurements into "solved"."""

from typing import NamedTuple

from sparsebox._core.verifier.judge import tolerance_error
from sparsebox._options import DEFAULTS, Options
from sparsebox._verify.verifier import Check

DEFAULT_RTOL = 5e-7
MARGIN = 10  # by which a refinement aims below what is needed, and a small problem below the tolerance


class Tolerance(NamedTuple):
    rtol: float = DEFAULT_RTOL  # on the relative errors
    tol: float | None = None  # on the optimality
    is_absolute: bool = False  # `tol` replaces `rtol`, as in the papers on problems with bounds alone

    def error(self, check: Check) -> float:
        """Relative to the tolerance. Up to 1 the point is a solution."""
        return tolerance_error(self, check.errors.relative, check.errors.blur, check.optimality)


DEFAULT_TOLERANCE = Tolerance()


def tolerance_of(options: Options, constraints: int) -> Tolerance:
    if options is DEFAULTS:  # a tiny solve would notice the rest
        return DEFAULT_TOLERANCE
    tol, rtol = options.tol, options.parameters.get("rtol")
    if rtol is not None:
        return Tolerance(rtol, tol)
    return (
        DEFAULT_TOLERANCE if tol is None else Tolerance(min(max(tol, DEFAULT_RTOL), 1), tol, not constraints)
    )
