"""Reductions of vectors. A tiny solve makes dozens, for which NumPy's call overhead is too high."""
# build: reorder sums

from libc.math cimport INFINITY, fabs
from libc.stdint cimport INT64_MAX, int64_t
from libc.string cimport memcpy

from .checks cimport check_sizes, require
from .threads cimport vectorized

import numpy as np


cdef double NEGLIGIBLE_ENTRY = 1e-11  # relative to min(1, the largest); likely rounding error (tuned)


def inner(const double[:] u, const double[:] v):
    """uᵀv. NumPy's product would wake the BLAS's threads, which then spin and compete with ours."""
    cdef double total = 0
    cdef Py_ssize_t i
    check_sizes(len(u) == len(v))
    for i in range(u.shape[0]):
        total += u[i] * v[i]
    return total


def abs_inner(const double[::1] u, const double[::1] v):
    """|u|ᵀ|v|"""
    cdef double total = 0
    cdef Py_ssize_t i
    check_sizes(len(u) == len(v))
    for i in range(u.shape[0]):
        total += fabs(u[i] * v[i])
    return total


def max_abs(values):
    """max |vᵢ|; NaN if an entry is NaN, and 0 if there are no entries."""
    cdef const double[::1] entries = values.ravel()
    cdef int64_t bits = 0
    cdef double largest = 0
    if entries.shape[0]:
        largest_bits(&entries[0], entries.shape[0], &bits)
        memcpy(&largest, &bits, sizeof(double))
    return largest


cdef vectorized largest_bits(const double* values, Py_ssize_t n, int64_t* out) noexcept nogil:
    """Without its sign, a float is ordered like its bits, and NaN comes last. Such a loop vectorizes."""
    cdef int64_t bits = 0, largest = 0
    cdef Py_ssize_t i
    for i in range(n):
        memcpy(&bits, values + i, sizeof(double))
        largest = max(largest, bits & INT64_MAX)
    out[0] = largest
    return 0


def settle_bounds(double[::1] bounds, double missing, double infinite):
    """Replace the entries beyond ±`infinite`, on the side of `missing`. Whether none is NaN or -`missing`."""
    cdef Py_ssize_t i
    cdef double sign = 1 if missing > 0 else -1
    for i in range(bounds.shape[0]):
        if not sign * bounds[i] > -INFINITY:
            return False
        if sign * bounds[i] >= infinite:
            bounds[i] = missing
    return True


def first_above(const double[::1] u, const double[::1] v):
    """The first i with uᵢ > vᵢ, or -1."""
    cdef Py_ssize_t i
    for i in range(min(u.shape[0], v.shape[0])):
        if u[i] > v[i]:
            return i
    return -1


def abs_quantile(values, double share=0.5):
    """A quantile of the finite |vᵢ| that are not zero or negligible. 0 if there are none."""
    require(0 <= share <= 1, "the share must be between 0 and 1")
    result = np.abs(values).ravel()
    cdef double[::1] sizes = result
    cdef double largest = 0
    cdef Py_ssize_t i, rank, count = 0
    for i in range(sizes.shape[0]):
        if largest < sizes[i] < INFINITY:
            largest = sizes[i]
    for i in range(sizes.shape[0]):
        if NEGLIGIBLE_ENTRY * min(largest, 1) < sizes[i] < INFINITY:
            sizes[count] = sizes[i]
            count += 1
    if count == 0:
        return 0.0
    rank = <Py_ssize_t>((count - 1) * share)
    result[:count].partition(rank)
    return sizes[rank]
