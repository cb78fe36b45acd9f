"""The sizes of an array's entries. A small solve asks for them dozens of times, so NumPy is too slow."""
# build: reorder sums

from libc.math cimport INFINITY, fabs

import numpy as np


def inner(const double[:] u, const double[:] v):
    """uᵀv. NumPy's wakes the BLAS's threads, which then spin for a while on the cores that ours need."""
    cdef double total = 0
    cdef Py_ssize_t i
    if u.shape[0] != v.shape[0]:
        raise ValueError("the vectors differ in length")
    for i in range(u.shape[0]):
        total += u[i] * v[i]
    return total


def max_abs(values):
    """The largest size; NaN if there is one, and 0 if there are no entries."""
    cdef const double[::1] entries = values.ravel()
    cdef double most = 0
    cdef Py_ssize_t i
    for i in range(entries.shape[0]):
        if entries[i] != entries[i]:
            return entries[i]
        most = max(most, fabs(entries[i]))
    return most


def abs_quantile(values, double share=0.5):
    """A quantile of the finite sizes, without zeros and what rounding left of zeros. 0 if there are none."""
    result = np.abs(values).ravel()
    cdef double[::1] sizes = result
    cdef double most = 0
    cdef Py_ssize_t i, rank, count = 0
    for i in range(sizes.shape[0]):
        if most < sizes[i] < INFINITY:
            most = sizes[i]
    for i in range(sizes.shape[0]):
        if 1e-11 * min(most, 1) < sizes[i] < INFINITY:
            sizes[count] = sizes[i]
            count += 1
    if count == 0:
        return 0.0
    rank = <Py_ssize_t>((count - 1) * share)
    result[:count].partition(rank)
    return sizes[rank]
