"""Patterns that are made of diagonals, as those of grids are."""

import numpy as np
import scipy.sparse as sp

from sparsebox._types import Indices, Mask, Sparse

PERIOD = 6  # of the entries along a diagonal, for fields of up to three interleaved components
MIN_FILLED_SHARE = 0.05  # of a diagonal's columns of one remainder (tuned)


def band(n: int, offsets: Indices, is_filled: Mask | None = None) -> Sparse:
    """The pattern of these diagonals. `is_filled` picks each one's columns by their remainders."""
    period = np.ones((len(offsets), PERIOD), bool) if is_filled is None else is_filled
    return sp.dia_array((np.tile(period, n // PERIOD + 1)[:, :n], offsets), (n, n)).tocsr()


def filled(H: Sparse) -> Sparse:
    """H's pattern, with the gaps in its diagonals closed. Most gaps are entries that were 0 by chance."""
    n = H.shape[0]
    offsets = H.indices - np.repeat(np.arange(n), np.diff(H.indptr))
    counts = np.bincount((offsets + n) * PERIOD + H.indices % PERIOD, minlength=2 * n * PERIOD)
    is_filled = counts.reshape(-1, PERIOD) > MIN_FILLED_SHARE * n / PERIOD
    kept = np.flatnonzero(is_filled.any(axis=1))
    return sp.csr_array(band(n, kept - n, is_filled[kept]) + (H != 0))
