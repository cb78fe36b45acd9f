"""The forms in which SciPy's `minimize` and `linprog` take bounds."""

from collections.abc import Iterable, Sized
from typing import Any

import numpy as np
from numpy import inf, ndarray
from scipy.optimize import Bounds

from sparsebox._checks import box, real_array, without_none
from sparsebox._types import Vector

NONNEGATIVE = (0, None)  # the default bounds of `linprog`
_BOUND_NAMES = ("bounds.lb", "bounds.ub")


def bound_pairs(bounds: Any, size: int) -> tuple[Vector, Vector]:
    """The `bounds` of SciPy's `minimize`: None, a `Bounds`, one (low, high) pair, or one per variable."""
    return box(*_unzipped(bounds, size), size, _BOUND_NAMES)


def linprog_bounds(bounds: Any, size: int) -> tuple[Vector, Vector]:
    """As `bound_pairs`, with the rules of `linprog`: x ≥ 0 by default, and NaN for no bound."""
    is_empty = isinstance(bounds, list | tuple | ndarray) and not any(map(_is_given, bounds))
    if bounds is None or bounds is NONNEGATIVE or is_empty:
        return box(*NONNEGATIVE, size)
    low, high = np.broadcast_arrays(*map(real_array, _unzipped(bounds, size), _BOUND_NAMES))
    low, high = np.fmax(low, -inf), np.fmin(high, inf)
    empty = (low == inf) | (high == -inf)  # infeasible, so they become finite bounds that cross
    return box(np.where(empty, 1, low), np.where(empty, 0, high), size, _BOUND_NAMES)


def _is_given(entry: Any) -> bool:
    return not isinstance(entry, Sized) or len(entry) > 0


def _unzipped(bounds: Any, size: int) -> tuple[Any, Any]:
    """SciPy's `bounds` as lower and upper values, with None replaced by an infinity."""
    if bounds is None:
        return -inf, inf
    if isinstance(bounds, Bounds):
        return bounds.lb, bounds.ub
    if not isinstance(bounds, Iterable):
        raise TypeError(f"bounds must be (low, high) pairs or a Bounds, not {type(bounds).__name__}")
    pairs = np.asarray(bounds) if hasattr(bounds, "__array__") else np.array(list(bounds), dtype=object)
    if pairs.shape not in ((2,), (1, 2), (2, 1), (size, 2), (1, 2, 1), (size, 2, 1)):
        raise ValueError(f"bounds must be one (low, high) pair or {size} of them, not shape {pairs.shape}")
    low, high = pairs.reshape(-1, 2).T
    return (without_none(low, -inf), without_none(high, inf)) if pairs.dtype == object else (low, high)
