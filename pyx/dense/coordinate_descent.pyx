"""Coordinate descent on the augmented Lagrangian of a dense QP, with a multiplier step after each sweep.

R. Sun, Z.-Q. Luo and Y. Ye (2020), "On the efficiency of random permutation for ADMM and coordinate
descent". A step costs a row of P and a look at a variable next to nothing, so a sweep skips the short steps.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport uint64_t

from ..base.checks cimport check_sizes
from ..base.monitor cimport Monitor
from .matrix cimport axpy

import numpy as np


cdef double MIN_STEP = 0.3  # tuned: relative to the longest step of the last sweep


def sweep(problem, double penalty, double tolerance, double budget, Monitor monitor):
    """Improve a `DenseLagrangian` in place until its errors are within `tolerance`. Returns the work done.

    It stops sooner at a limit, or after `budget` entries of P have been read.
    """
    cdef const double[:, ::1] P = problem.P, columns = problem.columns
    cdef const double[::1] lb = problem.lb, ub = problem.ub, curvature = problem.curvature(penalty)
    cdef double[::1] x = problem.x, g = problem.g, y = problem.y, residual = problem.residual()
    cdef Py_ssize_t[::1] order = np.arange(x.shape[0])
    cdef Py_ssize_t i, j, k, n = P.shape[0], m = y.shape[0]
    cdef double slope, moved, step, length, violation, work = 0, longest, shortest = INFINITY
    cdef uint64_t seed = 1
    check_sizes(n == P.shape[1] <= len(x) == len(g) == len(lb) == len(ub) == len(curvature) == len(columns))
    check_sizes(m == len(residual) == columns.shape[1])
    with nogil:
        while work < budget and not monitor.interrupted():
            shuffle(order, &seed)
            longest = violation = 0
            for k in range(order.shape[0]):
                j = order[k]
                slope = g[j]
                for i in range(m):
                    slope += columns[j, i] * y[i]
                moved = min(max(x[j] - slope / curvature[j], lb[j]), ub[j])
                step = moved - x[j]
                length = step * step * curvature[j]
                longest = max(longest, length)
                if length > shortest or (step != 0 and (j >= n or moved == lb[j] or moved == ub[j])):
                    x[j] = moved
                    for i in range(m):
                        residual[i] += step * columns[j, i]
                        y[i] += penalty * step * columns[j, i]
                    if j < n:
                        axpy(n, step, &P[j, 0], &g[0])
                        work += n
            for i in range(m):
                y[i] += penalty * residual[i]
                violation = max(violation, fabs(residual[i]))
            work += order.shape[0] * (m + 10)
            shortest = MIN_STEP * MIN_STEP * longest
            if not max(sqrt(longest), violation) > tolerance:
                break
    return work


cdef void shuffle(Py_ssize_t[::1] order, uint64_t* seed) noexcept nogil:
    cdef Py_ssize_t j, k
    for k in range(1, order.shape[0]):
        seed[0] = seed[0] * 6364136223846793005ULL + 1442695040888963407ULL  # Knuth's generator
        j = ((seed[0] >> 32) * <uint64_t>(k + 1)) >> 32
        order[j], order[k] = order[k], order[j]
