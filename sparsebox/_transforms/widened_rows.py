"""Constraints that conflict only by the rounding of their data, as totals in single precision do."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsebox._core.base.csr import Csr
from sparsebox._core.verifier.blocks import Blocks
from sparsebox._problem import Problem, changed, no_compiled_rows
from sparsebox._types import Mask, Vector
from sparsebox._verify.certificates import farkas_terms

MAX_DECIMALS = 9  # of a number that has been printed
ROOM = 1.25  # the widening over the least that ends the conflict, so that the constraints have an interior


def widened_rows(problem: Problem, y: Vector, rtol: float, is_general: bool) -> Any:
    """The problem with the rows of the certificate y moved apart, or None if one would move too far.

    A row may move by `rtol` of its terms, and by `rtol` in the caller's units. The terms of a problem far
    from its origin excuse nothing. So a variable of the row must have a bound at 0, or the data must show
    that they were rounded. With `is_general`, as for many separate conflicts, all such rows move by half.
    """
    n, (weights, bounds) = problem.n, farkas_terms(problem, Csr(problem.A).transposed(), y)
    if -(weights @ bounds) > 2 * rtol * abs(y).sum():  # the test below would fail, after much work
        return None
    sizes, lb, ub = abs(problem.A), problem.lb, problem.ub
    if is_general:
        own, totals = np.clip(0, lb, ub), _finite(problem.row_lb, _finite(problem.row_ub, 0))
    else:
        own, totals = bounds[:n], bounds[n:]
    terms = sizes @ abs(own)
    is_rounded = (_is_short(totals) & (totals != 0)) | ((sizes @ ~_is_short(own) == 0) & (terms > 0))
    may_move = is_rounded | (sizes @ ((lb == 0) | (ub == 0)) > 0)
    allowed = rtol * np.minimum(terms + abs(totals), 1) * may_move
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


def _finite(values: Vector, otherwise: Vector | float) -> Vector:
    return np.where(np.isfinite(values), values, otherwise)


def _is_short(values: Vector) -> Mask:
    return (values.astype(np.float32) == values) | (values.round(MAX_DECIMALS) == values)
