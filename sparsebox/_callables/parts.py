"""The independent parts of an operator, as far as they differ greatly in size.

An operator does not show its pattern. But a set of variables is independent of the rest if the product with
a random vector on that set vanishes elsewhere, and the sets worth trying lie on either side of a wide gap in
the sizes of the data.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from sparsebox._core.base.csr import Csr
from sparsebox._types import Mask, Vector

MIN_GAP = 6  # in powers of two
MAX_GAPS = 2
MAX_PRODUCTS = 4  # in which a set may gather its neighbours


def independent_parts(product: Callable[[Vector], Vector], sizes: Vector) -> Csr | None:
    """A matrix with the variables of one part in each row, or None if no part was found.

    The product is with a symmetric matrix. A size of 0 says nothing about its variable.
    """
    exponents, is_known = np.frexp(sizes)[1], sizes > 0
    if not is_known.any():
        return None
    least = exponents[is_known].min()
    taken = least + np.flatnonzero(np.bincount(exponents[is_known] - least))
    gaps, labels = np.diff(taken), np.zeros(len(sizes), int)
    for gap in np.argsort(-gaps, kind="stable")[: min(MAX_GAPS, np.count_nonzero(gaps > MIN_GAP))]:
        sides = is_known & (exponents <= taken[gap]), is_known & (exponents > taken[gap])
        for side in sorted(sides, key=np.count_nonzero):
            if (part := _closure(product, side)) is not None:
                labels = 2 * labels + part
                break
    if not labels.any():
        return None
    return Csr(sp.csr_array((np.ones(len(sizes)), (labels, np.arange(len(sizes))))))


def _closure(product: Callable[[Vector], Vector], part: Mask) -> Mask | None:
    """The set with all that is linked to it, unless that is everything or is not reached soon."""
    random = np.random.default_rng(0)
    for _ in range(MAX_PRODUCTS):
        neighbours = (product(random.standard_normal(len(part)) * part) != 0) & ~part
        if not neighbours.any():
            return part
        if (part := part | neighbours).all():
            break
    return None
