"""Whether the variables are in very different units, as far as the start shows."""

import numpy as np

from sparsebox._callables.evaluator import Evaluator
from sparsebox._types import Vector

# All are tuned.
MIN_START_SPREAD = 1e3  # between the entries of a start that may be in different units
MIN_SLOPE_SPREAD = 30  # the geometric standard deviation of a gradient whose entries may be
PROBE = 1e-3  # the change in f, relative to f


def inverse_units(functions: Evaluator, x: Vector) -> Vector | None:
    """Up to a common factor, and 0 where unknown. None if the units seem alike."""
    sizes = np.abs(x)
    if not len(x) or sizes.min() >= sizes.max() / MIN_START_SPREAD > 0:
        return None
    f, g = functions.look_ahead(x)
    slopes = np.abs(g)
    if not (np.isfinite(slopes).all() and slopes.any()):
        return None
    if sizes.all():  # the slopes must differ inversely
        return sizes.min() / sizes if _spread(slopes * sizes) < np.sqrt(_spread(slopes)) else None
    if functions.differences is not None:
        return slopes if functions.differences.has_found_units else None
    if not _spread(slopes[x == 0]) > MIN_SLOPE_SPREAD:
        return None
    # A slope may be small by chance, but then its change over a step is not.
    step = PROBE * (abs(f) or 1.0) / slopes.sum() * (2 + np.cos(np.arange(len(x)))) / 3
    domain = functions.domain
    step *= np.where(domain.ub - x >= x - domain.lb, 1, -1)
    changes = np.abs(functions.exact_gradient(np.clip(x + step, domain.lb, domain.ub)) - g)
    inverses = np.maximum(slopes / slopes.max(), changes / changes.max())
    return inverses if np.isfinite(inverses).all() and _spread(inverses) > MIN_SLOPE_SPREAD else None


def _spread(values: Vector) -> float:
    """The geometric standard deviation of those that are not 0."""
    return float(np.exp(np.std(np.log(values[values > 0])))) if values.any() else 1.0
