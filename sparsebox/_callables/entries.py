"""The matrix of an operator or of a linear function, found column by column."""

from collections.abc import Callable, Iterable

import numpy as np
import scipy.sparse as sp

from sparsebox._core.base.monitor import Monitor
from sparsebox._types import Sparse, Vector


def entries(product: Callable[[Vector], Vector], shape: tuple[int, int], monitor: Monitor) -> Sparse:
    def column(j: int) -> Vector:
        monitor.check_time()
        return product(np.eye(1, shape[1], j)[0])

    return from_columns(map(column, range(shape[1])), shape[0]).tocsr()


def from_columns(columns: Iterable[Vector], height: int) -> Sparse:
    """In CSC form. Only the nonzeros are kept, so a column may reuse the memory of the one before."""
    rows, values = [np.empty(0, np.intp)], [np.empty(0)]
    for column in columns:
        rows.append(np.flatnonzero(column != 0))
        values.append(column[rows[-1]])
    indptr = np.cumsum(list(map(len, rows)))
    return sp.csc_array((np.concatenate(values), np.concatenate(rows), indptr), (height, len(rows) - 1))
