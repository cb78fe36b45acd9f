"""By how much the constraints, weighted by y, fail in the whole box (Farkas's lemma).

`lower` and `upper` hold the bounds of the variables, and then those of the rows.
"""

from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memset

from ..base.checks cimport check_sizes
from .products cimport Product, add_transposed
from .sizes cimport ROUNDING

import numpy as np


cdef double ZERO = 1e-12  # relative to its terms, a smaller sum in a certificate is zero
CERTIFICATE_ZERO = ZERO
# Data may be what remains of larger numbers, whose rounding their own terms do not show. That explains at
# most this conflict, both in the caller's units and beside its terms.
cdef double MAX_INHERITED_ROUNDING = 1e-10
cdef double MAX_GROWTH = 10  # of an x whose rounding is excused, over the size that the bounds force


def conflict(
    Scales scales, const double[::1] lower, const double[::1] upper, const double[::1] y, const double[::1] x
):
    check_sizes(len(x) == scales.A.columns and len(y) == scales.A.rows)
    check_sizes(len(lower) == len(upper) == len(x) + len(y))
    if not len(y):
        return 0.0, 0.0
    cdef double[::1] scratch = np.empty(3 * len(x) + 1)
    found = measure_conflict(scales, &lower[0], &upper[0], &y[0], &x[0] if len(x) else NULL, &scratch[0])
    return found.size, found.violation


def forced_sizes(Scales scales, const double[::1] lower, const double[::1] upper):
    """For each variable, the distance from the origin that the bounds of its block force."""
    check_sizes(len(lower) == len(upper) == scales.A.columns + scales.A.rows)
    cdef double[::1] sizes = np.empty(scales.A.columns)
    if len(sizes):
        find_forced_sizes(scales, &lower[0], &upper[0], &sizes[0])
    return np.asarray(sizes)


cdef Conflict measure_conflict(
    Scales scales, const double* lower, const double* upper, const double* y, const double* x, double* scratch
) noexcept nogil:
    """x is the most nearly feasible point known. `scratch` has three entries for each variable."""
    cdef Py_ssize_t i, j, n = scales.A.columns
    cdef double bound, weight, extent
    cdef double shortfall = 0, size = 0, total = 0, heaviest = 0, widest = 0, ignored = 0
    cdef double* terms = scratch + n
    cdef double* forced = scratch + 2 * n
    memset(scratch, 0, n * sizeof(double))
    add_transposed(scales.A, y, Product(scratch, terms, forced))
    find_forced_sizes(scales, lower, upper, forced)
    for j in range(n):
        weight, extent = -scratch[j], min(fabs(x[j]), MAX_GROWTH * forced[j])
        if fabs(weight) <= ZERO * terms[j]:
            weight, ignored = 0, ignored + fabs(weight) * extent
        bound = faced(weight, lower[j], upper[j])
        shortfall -= weight * bound
        size += max(fabs(bound), extent) * terms[j]
        widest += max(finite_size(lower[j]), finite_size(upper[j])) * terms[j]
    for i in range(scales.A.rows):
        bound = faced(y[i], lower[n + i], upper[n + i])
        shortfall -= y[i] * bound
        size, total, heaviest = size + fabs(bound * y[i]), total + fabs(y[i]), max(heaviest, fabs(y[i]))
    cdef double inherited = MAX_INHERITED_ROUNDING * size + ROUNDING * (widest + total)
    cdef double rounding = ROUNDING * size + min(inherited, MAX_INHERITED_ROUNDING * total)
    if not rounding + 2 * ignored < shortfall < INFINITY:
        return Conflict(0, 0)
    return Conflict(shortfall / min(heaviest, size), shortfall / total)


cdef void find_forced_sizes(
    Scales scales, const double* lower, const double* upper, double* sizes
) noexcept nogil:
    cdef Py_ssize_t block, k
    cdef double forced
    for block in range(scales.blocks.count):
        k, forced = scales.blocks.first[block], 0
        while k >= 0:
            k, forced = scales.blocks.following[k], max(forced, max(lower[k], -upper[k]) / scales.unit[k])
        k = scales.blocks.first[block]
        while 0 <= k < scales.A.columns:
            sizes[k] = forced * scales.unit[k]
            k = scales.blocks.following[k]


cdef inline double faced(double weight, double lower, double upper) noexcept nogil:
    return upper if weight > 0 else lower if weight < 0 else 0


cdef inline double finite_size(double bound) noexcept nogil:
    return fabs(bound) if isfinite(bound) else 0
