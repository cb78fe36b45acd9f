"""The elimination tree of a symmetric matrix and the size of its factor, in about the time of reading it.

Liu, "The role of elimination trees in sparse factorization", 1990. Gilbert, Ng and Peyton, "An efficient
algorithm to compute row and column counts for sparse Cholesky factorization", 1994.
"""

cimport cython

from ..base.checks cimport invert
from ..base.monitor cimport Monitor, poll

import numpy as np


cdef index_t POLL_ROWS = 1024  # between checks of the monitor


@cython.final
cdef class EliminationTree:
    """Of a full symmetric matrix, with any diagonal. It keeps a postorder with the given order's fill."""

    def __init__(self, Pattern K, const index_t[::1] order, Monitor monitor):
        cdef index_t[:, ::1] work = np.empty((8, K.rows), np.int32)
        cdef index_t[::1] rank = work[0], parent = work[1], place = work[2], sizes = work[3]
        cdef index_t k
        K.require_symmetric()
        invert(order, rank)
        self.size, self.matrix = K.rows, K.without_values()
        self.order, self.parent, self.counts = np.empty((3, K.rows), np.int32)
        with nogil:
            find_parents(K, order, rank, parent, work[4], monitor)
            postorder(parent, place, sizes)
            for k in range(K.rows):
                self.order[place[k]], rank[order[k]] = order[k], place[k]
                self.parent[place[k]] = NONE if parent[k] == NONE else place[parent[k]]
            count_columns(self, K, rank, work[4:], monitor)
            for k in range(K.rows):
                self.entries += self.counts[k] + 1
                self.flops += 0.5 * self.counts[k] * self.counts[k]

    def pivot_order(self):
        """The variables in the order of their elimination."""
        return np.array(self.order)


cdef int find_parents(
    Pattern K, const index_t[::1] order, const index_t[::1] rank, index_t[::1] parent, index_t[::1] ancestor,
    Monitor monitor,
) except -1 nogil:
    cdef index_t i, j, following
    cdef offset_t k
    for i in range(K.rows):
        if i % POLL_ROWS == 0:
            poll(monitor)
        parent[i] = ancestor[i] = NONE
        for k in range(K.indptr[order[i]], K.indptr[order[i] + 1]):
            j = rank[K.indices[k]]
            while j != NONE and j < i:
                following, ancestor[j] = ancestor[j], i
                if following == NONE:
                    parent[j] = i
                j = following
    return 0


cdef void postorder(const index_t[::1] parent, index_t[::1] place, index_t[::1] sizes) noexcept nogil:
    """The place of each node of a forest whose parents follow their children. Siblings keep their order."""
    cdef index_t k, size, n = parent.shape[0], unplaced = n
    for k in range(n):
        sizes[k] = 1
    for k in range(n):
        if parent[k] != NONE:
            sizes[parent[k]] += sizes[k]
    for k in reversed(range(n)):  # once a node is placed, sizes[k] is the end of the room left below it
        size = sizes[k]
        if parent[k] == NONE:
            place[k], unplaced = unplaced - 1, unplaced - size
        else:
            place[k] = sizes[parent[k]] - 1
            sizes[parent[k]] -= size
        sizes[k] = place[k]


cdef int count_columns(
    EliminationTree tree, Pattern K, const index_t[::1] rank, index_t[:, ::1] work, Monitor monitor
) except -1 nogil:
    """Row i of the factor is a subtree with root i, and a column's count is how many of those hold it.

    So sum, from the leaves up, 1 for each leaf of a row's subtree and -1 where two of its branches meet.
    """
    cdef index_t[::1] first = work[0], last_seen = work[1], last_leaf = work[2], ancestor = work[3]
    cdef index_t[::1] counts = tree.counts, parent = tree.parent
    cdef index_t i, j, meeting
    cdef offset_t k
    for j in range(tree.size):
        first[j], last_seen[j], last_leaf[j], ancestor[j], counts[j] = j, NONE, NONE, j, 0
    for j in range(tree.size):
        if j % POLL_ROWS == 0:
            poll(monitor)
        for k in range(K.indptr[tree.order[j]], K.indptr[tree.order[j] + 1]):
            i = rank[K.indices[k]]
            if i > j:
                if last_seen[i] < first[j]:  # no descendant of j is in row i
                    meeting = i if last_leaf[i] == NONE else root(ancestor, last_leaf[i])
                    counts[j] += 1
                    counts[meeting] -= 1
                    last_leaf[i] = j
                last_seen[i] = j
        if parent[j] != NONE:
            ancestor[j], first[parent[j]] = parent[j], min(first[parent[j]], first[j])
            counts[parent[j]] += counts[j]
    return 0


cdef inline index_t root(index_t[::1] ancestor, index_t j) noexcept nogil:
    while ancestor[j] != j:
        ancestor[j] = ancestor[ancestor[j]]
        j = ancestor[j]
    return j
