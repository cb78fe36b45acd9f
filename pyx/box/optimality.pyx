"""The optimality conditions in a box, from plain arrays: the check on what the methods claim.

It shares no code with them, and a NaN anywhere in x or g makes both measures NaN.
"""

from libc.math cimport fabs, sqrt

import numpy as np


def conditions(const double[:] x, const double[:] g, const double[:] lb, const double[:] ub, scale=None):
    """(z_box, ‖P(x - g) - x‖∞, ‖(g + z_box) / √scale‖). z_box is -g where a bound takes it up."""
    cdef Py_ssize_t i, n = x.shape[0]
    cdef const double[:] divisor = scale
    cdef bint scaled = scale is not None
    cdef double step, worst = 0, squares = 0
    if not n == g.shape[0] == lb.shape[0] == ub.shape[0] or scaled and divisor.shape[0] != n:
        raise ValueError("the vectors differ in length")
    z_box = np.zeros(n)
    cdef double[::1] z = z_box
    for i in range(n):
        if x[i] != x[i] or g[i] != g[i]:
            worst = squares = x[i] + g[i]
        elif x[i] <= lb[i] if g[i] > 0 else x[i] >= ub[i]:
            z[i] = 0 - g[i]
        else:
            squares += g[i] * (g[i] / divisor[i] if scaled else g[i])
        step = fabs(min(max(g[i], x[i] - ub[i]), x[i] - lb[i]))  # in this form a large x cannot swallow g
        if step > worst:
            worst = step
    return z_box, worst, sqrt(squares)


def optimality(x, g, lb, ub):
    return conditions(x, g, lb, ub)[1]


def bound_multipliers(x, g, lb, ub):
    return conditions(x, g, lb, ub)[0]
