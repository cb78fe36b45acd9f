"""Constraints that conflict only by the rounding of their data, as totals in single precision do."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsebox._core.base.csr import Csr
from sparsebox._core.verifier.blocks import Blocks
from sparsebox._problem import Problem, changed, no_compiled_rows
from sparsebox._types import Vector
from sparsebox._verify.certificates import farkas_terms

ROOM = 1.25  # the widening over the least that ends the conflict, so that the constraints have an interior


def widened_rows(problem: Problem, y: Vector, rtol: float, is_general: bool) -> Any:
    """The problem with the rows of the certificate y moved apart, or None if one would move too far.

    A row may move by `rtol` of its terms, and by `rtol` in the caller's units. Terms show the precision of
    the data only if the origin is not arbitrary: the variables must be fixed, or some have a bound at 0.
    With `is_general`, as for many separate conflicts, all such rows move by half of that.
    """
    n, (weights, bounds, _) = problem.n, farkas_terms(problem, Csr(problem.A).transposed(), y)
    sizes, lb, ub = abs(problem.A), problem.lb, problem.ub
    has_origin = (sizes @ ((lb == 0) | (ub == 0)) > 0) | (sizes @ (lb < ub) == 0)
    if is_general:
        ends = np.nan_to_num([problem.row_lb, problem.row_ub], posinf=0, neginf=0)
        terms = abs(ends).max(axis=0) + sizes @ abs(np.clip(0, lb, ub))
    else:
        terms = abs(bounds[n:]) + sizes @ abs(bounds[:n])
    allowed = rtol * np.minimum(terms, 1) * has_origin
    # The certificate may be a sum of separate conflicts.
    labels = Blocks(Csr(sp.diags_array(y) @ problem.A), None, no_compiled_rows(n)).labels()
    shortfalls, rows = -np.bincount(labels, weights * bounds), labels[n:]
    heaviest = np.zeros(len(shortfalls))
    np.maximum.at(heaviest, rows, abs(y))
    shares = np.where(
        shortfalls > 0, ROOM * shortfalls / np.bincount(rows, abs(y) * allowed, len(heaviest)), 0
    )
    if not (0 < shares.max() <= 1 and (shortfalls <= 2 * rtol * heaviest).all()):
        return None
    down, up = [allowed / 2] * 2 if is_general else shares[rows] * allowed * [y < 0, y > 0]
    return changed(problem, row_lb=problem.row_lb - down, row_ub=problem.row_ub + up)
