"""The optimality conditions in a box, from plain arrays: the check on what the methods claim.

It shares no code with them, and a NaN anywhere in x or g makes both measures NaN.
"""

from libc.math cimport fabs, sqrt

from ..base.checks cimport check_sizes

import numpy as np


def conditions(const double[:] x, const double[:] g, const double[:] lb, const double[:] ub, scale=None):
    """(z_box, ‖P(x - g) - x‖∞, ‖(g + z_box) / √scale‖). z_box is -g where a bound takes it up."""
    cdef Py_ssize_t n = x.shape[0]
    cdef const double[::1] divisor = None if scale is None else np.ascontiguousarray(scale)
    check_sizes(n == len(g) == len(lb) == len(ub) and (scale is None or len(divisor) == n))
    z_box = np.empty(n)
    worst, norm = find_multipliers(x, g, lb, ub, &divisor[0] if n and scale is not None else NULL, z_box)
    return z_box, worst, norm


cdef (double, double) find_multipliers(
    const double[:] x, const double[:] g, const double[:] lb, const double[:] ub, const double* scale,
    double[::1] z,
) noexcept nogil:
    """Fill z, and return the two measures of `conditions`."""
    cdef Py_ssize_t i
    cdef double step, worst = 0, squares = 0
    for i in range(x.shape[0]):
        z[i] = 0
        if x[i] != x[i] or g[i] != g[i]:
            worst = squares = x[i] + g[i]
        elif x[i] <= lb[i] if g[i] > 0 else x[i] >= ub[i]:
            z[i] = 0 - g[i]
        else:
            squares += g[i] * (g[i] / scale[i] if scale else g[i])
        step = fabs(min(max(g[i], x[i] - ub[i]), x[i] - lb[i]))  # in this form a large x cannot swallow g
        if step > worst:
            worst = step
    return worst, sqrt(squares)


def optimality(x, g, lb, ub):
    return conditions(x, g, lb, ub)[1]


def bound_multipliers(x, g, lb, ub):
    return conditions(x, g, lb, ub)[0]
