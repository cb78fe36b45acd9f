"""How far each cost and each bound can move, alone, before an optimal basis stops being so.

Each limit is a ratio test (Chvátal, "Linear Programming", 1983, chapter 10).
"""

from libc.math cimport INFINITY, fabs

from ..base.monitor cimport poll
from ..base.types cimport index_t
from .tableau cimport Tableau

import numpy as np


cdef double SMALLEST_PIVOT = 1e-9


def cost_ranges(Tableau t):
    """The least and the greatest change of each cost."""
    cdef double[:, ::1] changes = np.tile([-np.inf, np.inf], (t.basis.size, 1))
    cdef index_t j, k, other
    with nogil:
        for j in range(t.basis.size):
            if t.basis.position[j] < 0:
                keep_sign(t, j, 1, &changes[j, 0])
                continue
            poll(t.basis.monitor)
            t.basis.load_row(t.basis.position[j])
            for k in range(t.basis.row.count):
                other = t.basis.row.index[k]
                keep_sign(t, other, -t.basis.row.value[other], &changes[j, 0])
    return np.asarray(changes)


def value_ranges(Tableau t):
    """The least and the greatest move of each nonbasic variable that keeps the basic ones feasible."""
    cdef double[:, ::1] changes = np.tile([-np.inf, np.inf], (t.basis.size, 1))
    cdef index_t j, k, p, other
    with nogil:
        for j in range(t.basis.size):
            if t.basis.position[j] >= 0:
                continue
            poll(t.basis.monitor)
            t.basis.load_column(j)
            for k in range(t.basis.column.count):
                p = t.basis.column.index[k]
                other = t.basis.basic[p]
                narrow(t.x[other] - t.lower[other], -t.basis.column.value[p], &changes[j, 0])
                narrow(t.upper[other] - t.x[other], t.basis.column.value[p], &changes[j, 0])
    return np.asarray(changes)


cdef inline void keep_sign(Tableau t, index_t j, double rate, double* interval) noexcept nogil:
    """Of the reduced cost of nonbasic variable j, which changes at this rate."""
    if t.x[j] < t.upper[j]:
        narrow(t.d[j], rate, interval)
    if t.x[j] > t.lower[j]:
        narrow(-t.d[j], -rate, interval)


cdef inline void narrow(double room, double rate, double* interval) noexcept nogil:
    """To the changes with room + change * rate ≥ 0."""
    if fabs(rate) <= SMALLEST_PIVOT or room == INFINITY:
        return
    if rate > 0:
        interval[0] = max(interval[0], -max(room, 0.0) / rate)
    else:
        interval[1] = min(interval[1], -max(room, 0.0) / rate)
