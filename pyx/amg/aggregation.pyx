"""Aggregates of nodes, and an orthonormal basis of the near-nullspace on each.

P. Vaněk, J. Mandel and M. Brezina (1996), "Algebraic multigrid by smoothed aggregation for second and fourth
order elliptic problems".
"""

from libc.math cimport sqrt

from ..base.checks cimport check_indices, check_sizes
from ..base.csr cimport Csr
from ..base.types cimport index_t, offset_t

import numpy as np


cdef double MIN_COUPLING = 1e-20  # squared, and relative; less is a zero that rounding has left
cdef double DEPENDENT = 1e-8  # a mode that orthogonalization shrinks this much adds nothing to an aggregate


def aggregates(Csr graph):
    """The aggregate of each node, or -1 if it has no neighbours. Entries are the squared norms of blocks.

    A node whose neighbours are all unassigned forms one with them. The rest join their strongest neighbour's.
    """
    graph.require_square()
    cdef const double[::1] diagonal = graph.row_measures()[0]
    cdef index_t[::1] first = np.full(graph.rows, -1, np.int32), label = np.empty(graph.rows, np.int32)
    cdef index_t i, j, count = 0
    cdef offset_t k
    cdef double strength, best
    cdef bint is_root
    with nogil:
        for i in range(graph.rows):
            if first[i] >= 0:
                continue
            is_root = False
            for k in range(graph.indptr[i], graph.indptr[i + 1]):
                j = graph.indices[k]
                if j != i and graph.data[k] > MIN_COUPLING * sqrt(diagonal[i] * diagonal[j]):
                    is_root = first[j] < 0
                    if not is_root:
                        break
            if is_root:
                for k in range(graph.indptr[i], graph.indptr[i + 1]):
                    j = graph.indices[k]
                    if graph.data[k] > MIN_COUPLING * sqrt(diagonal[i] * diagonal[j]):
                        first[j] = count
                count += 1
        for i in range(graph.rows):
            label[i], best = first[i], 0
            for k in range(graph.indptr[i], graph.indptr[i + 1] if first[i] < 0 else 0):
                j = graph.indices[k]
                strength = graph.data[k] / sqrt(diagonal[j]) if first[j] >= 0 else 0
                if strength > best:
                    label[i], best = first[j], strength
    return np.asarray(label), count


def orthonormalize(double[:, :, ::1] modes, const index_t[::1] label, index_t count):
    """Replace the modes, by node, with Q, and return R, of a QR factorization on each aggregate.

    It is Gram–Schmidt, taken twice, on all aggregates at once.
    """
    check_sizes(len(label) == len(modes))
    check_indices(label, count, -1)
    cdef Py_ssize_t i, r, c, e, sweep, width = modes.shape[2]
    cdef double[:, :, ::1] R = np.zeros((count, width, width))
    cdef double[:, ::1] sums = np.empty((count, width))
    cdef double[::1] before = np.empty(count)
    cdef index_t a
    with nogil:
        for c in range(width):
            for sweep in range(3):  # the third only measures the length
                sums[:, :] = 0
                for i in range(modes.shape[0]):
                    for r in range(modes.shape[1] if label[i] >= 0 else 0):
                        for e in range(c + 1):
                            sums[label[i], e] += modes[i, r, e] * modes[i, r, c]
                for a in range(count):
                    before[a] = before[a] if sweep else sums[a, c]
                    for e in range(c if sweep < 2 else 0):
                        R[a, e, c] += sums[a, e]
                for i in range(modes.shape[0] if sweep < 2 else 0):
                    for r in range(modes.shape[1] if label[i] >= 0 else 0):
                        for e in range(c):
                            modes[i, r, c] -= sums[label[i], e] * modes[i, r, e]
            for a in range(count):
                R[a, c, c] = sqrt(sums[a, c]) if sums[a, c] > DEPENDENT * DEPENDENT * before[a] else 0
            for i in range(modes.shape[0]):
                for r in range(modes.shape[1]):
                    a = label[i]
                    modes[i, r, c] = modes[i, r, c] / R[a, c, c] if a >= 0 and R[a, c, c] > 0 else 0
    return np.asarray(R)
