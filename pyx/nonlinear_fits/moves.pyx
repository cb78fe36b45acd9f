"""What the method does with each variable in an iteration. NumPy's calls would outweigh a small fit."""

from libc.math cimport INFINITY, fabs, sqrt

from ..base.checks cimport check_sizes
from ..base.types cimport flag_t

import numpy as np


# All are tuned.
cdef double MEMORY = 0.8  # the share of a column's length that outlasts an iteration
cdef double FIRST_APPROACH = 0.9  # of the way to a bound
cdef double FAINT_SHARE = 0.1  # of a column, relative to the others


def scales_of(
    double[::1] lengths, const double[::1] latest, const double[::1] x, const double[::1] start, double guess
):
    """The `lengths` of the columns, which it brings up to date with the `latest` ones.

    A faint column gets a larger scale, or its variable could leap by many times its size. That size
    is `guess` or more for a variable that starts at 0.
    """
    cdef Py_ssize_t j, n = len(x)
    cdef double effect = 0, longest = 0
    check_sizes(n == len(lengths) == len(latest) == len(start))
    found = np.empty(n)
    cdef double[::1] scales = found
    for j in range(n):
        lengths[j], scales[j] = max(MEMORY * lengths[j], latest[j]), max(fabs(x[j]), fabs(start[j]))
        effect, longest = effect + (lengths[j] * scales[j]) ** 2 / n, max(longest, lengths[j])
    for j in range(n):
        scales[j] = scales[j] if start[j] else max(scales[j], guess)
        scales[j] = max(lengths[j], FAINT_SHARE * min(sqrt(effect) / scales[j], longest)) or 1.0
    return found


def spread_of(const double[::1] lengths, const double[::1] scales):
    """The ratio of the longest scaled column to the shortest one that is not 0."""
    cdef Py_ssize_t j
    cdef double least = INFINITY, most = 0
    check_sizes(len(lengths) == len(scales))
    for j in range(len(lengths)):
        if lengths[j] > 0:
            least, most = min(least, lengths[j] / scales[j]), max(most, lengths[j] / scales[j])
    return most / least


def step_box(const double[::1] x, const double[::1] lb, const double[::1] ub, const flag_t[::1] may_reach):
    """The lower and the upper bounds of a step. Only the marked variables may go all the way to a bound."""
    cdef Py_ssize_t j
    cdef double share
    check_sizes(len(x) == len(lb) == len(ub) == len(may_reach))
    found = np.empty(len(x)), np.empty(len(x))
    cdef double[::1] lower = found[0], upper = found[1]
    for j in range(len(x)):
        share = 1 if may_reach[j] else FIRST_APPROACH
        lower[j], upper[j] = share * (lb[j] - x[j]), share * (ub[j] - x[j])
    return found


def moved(const double[::1] x, const double[::1] step, const double[::1] lb, const double[::1] ub):
    """x + step, in the box, and exactly on a bound that the step reaches. None if it is not finite."""
    cdef Py_ssize_t j
    check_sizes(len(x) == len(step) == len(lb) == len(ub))
    found = np.empty(len(x))
    cdef double[::1] new = found
    for j in range(len(x)):
        if not fabs(x[j] + step[j]) < INFINITY:
            return None
        new[j] = lb[j] if step[j] <= lb[j] - x[j] else ub[j] if step[j] >= ub[j] - x[j] else x[j] + step[j]
        new[j] = min(max(new[j], lb[j]), ub[j])
    return found


def largest_slope(
    const double[::1] x, const double[::1] g, const double[::1] lb, const double[::1] ub,
    const double[::1] errors,
):
    """The largest entry of the projected gradient, beyond its error."""
    cdef Py_ssize_t j
    cdef double largest = 0
    check_sizes(len(x) == len(g) == len(lb) == len(ub) == len(errors))
    for j in range(len(x)):
        if x[j] > lb[j] if g[j] > 0 else x[j] < ub[j]:
            largest = max(largest, fabs(g[j]) - errors[j])
    return largest
