"""Measurements on a sample of the rows of a symmetric matrix."""

from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t

from .checks cimport require
from .csr cimport Csr
from .types cimport index_t, offset_t

import numpy as np


cdef index_t ROWS_PER_SAMPLE = 8
cdef index_t MIN_ROWS = 50  # in the sample
cdef index_t MAX_ROWS = 1000
cdef int PAGE_BITS = 8  # so many variables, as a power of 2, count as close in memory
cdef index_t MAX_NODE_SIZE = 3  # adjacent rows of a vector field, which have one pattern in any numbering


cdef inline index_t sample_size(Csr H) noexcept:
    return min(max(H.rows // ROWS_PER_SAMPLE, MIN_ROWS), MAX_ROWS, H.rows)


cdef inline index_t sampled_row(Csr H, int64_t k) noexcept:
    """By the golden ratio, which no period of the numbering can follow."""
    return <index_t>((k + 1) * 0.6180339887498949 % 1 * H.rows)


def couplings(Csr H, double quantile):
    """(This quantile of Σⱼ|hᵢⱼ| / √(hᵢᵢhⱼⱼ) off the diagonal, the mean share of its positive terms)"""
    H.require_square()
    require(0 <= quantile <= 1, "the quantile must be between 0 and 1")
    cdef const double[::1] scale = H.scale
    sizes = np.zeros(max(sample_size(H), 1))
    cdef double[::1] size = sizes
    cdef double entry, positive, share = 0
    cdef index_t s, i, j
    cdef offset_t k
    for s in range(sample_size(H)):
        i, positive = sampled_row(H, s), 0
        for k in range(H.indptr[i], H.indptr[i + 1]):
            if (j := H.indices[k]) != i:
                entry = H.data[k] / (sqrt(scale[i]) * sqrt(scale[j]))
                size[s] += fabs(entry)
                positive += max(entry, 0.0)
        share += positive / size[s] if positive > 0 else 0
    sizes.sort()
    return size[<index_t>(quantile * (size.shape[0] - 1))], share / size.shape[0]


def locality(Csr H):
    """The share of the entries that lie close in memory to one in the row of the next node."""
    cdef index_t s, i, later
    cdef offset_t k, m, end, close = 0, entries = 0
    for s in range(sample_size(H) if H.rows > MAX_NODE_SIZE else 0):
        later = max(sampled_row(H, s), MAX_NODE_SIZE)
        i, m, end = later - MAX_NODE_SIZE, H.indptr[later], H.indptr[later + 1]
        for k in range(H.indptr[i], H.indptr[i + 1]):
            while m < end and H.indices[m] >> PAGE_BITS < H.indices[k] >> PAGE_BITS:
                m += 1
            close += m < end and H.indices[m] >> PAGE_BITS == H.indices[k] >> PAGE_BITS
            entries += 1
    return <double>close / entries if entries else 1.0


def row_lengths(Csr H):
    """(The greatest length, the sum of the squared lengths) of all rows."""
    cdef index_t i
    cdef double length, longest = 0, squares = 0
    for i in range(H.rows):
        length = H.indptr[i + 1] - H.indptr[i]
        longest, squares = max(longest, length), squares + length * length
    return longest, squares
