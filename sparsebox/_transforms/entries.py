"""An operator's entries, found column by column, so that a route that factors can take its problem."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from sparsebox._core.base.monitor import Monitor
from sparsebox._types import Sparse, Vector


def entries(product: Callable[[Vector], Vector], shape: tuple[int, int], monitor: Monitor) -> Sparse:
    rows, values, unit = [], [], np.zeros(shape[1])
    for j in range(shape[1]):
        monitor.check_time()
        unit[j] = 1
        column = product(unit)
        rows.append(np.flatnonzero(column != 0))
        values.append(column[rows[-1]])
        unit[j] = 0
    indptr = np.cumsum([0, *map(len, rows)])
    return sp.csc_array((np.concatenate(values), np.concatenate(rows), indptr), shape).tocsr()
