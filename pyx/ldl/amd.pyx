"""The approximate minimum degree (AMD) ordering of a symmetric matrix.

Amestoy, Davis and Duff, "An approximate minimum degree ordering algorithm", 1996. A node is a variable until
it is eliminated, and then an element, which stands for the clique of its neighbours.
"""

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint64_t

from ..base.buckets cimport Buckets
from ..base.csr cimport Pattern
from ..base.monitor cimport Monitor, poll
from ..base.types cimport index_t, offset_t

import numpy as np


cdef enum:
    NONE = -1
    POLL_PIVOTS = 64  # between checks of the monitor
    DENSE_FACTOR = 10  # a row is dense if it has more than this times √n entries (as in the AMD package),
    MIN_DENSE = 16  # and more than this many
    ABSORBED = 0  # the mark of an element that another has absorbed


def minimum_degree(Pattern K, Monitor monitor, bint by_fill=False):
    """The variables of a full symmetric matrix, in the order in which to eliminate them.

    `by_fill` ranks them by the fill that they cause (Rothberg and Eisenstat 1998), and not by degree.
    """
    cdef QuotientGraph graph = QuotientGraph(K)
    cdef index_t pivot
    graph.by_fill = by_fill
    with nogil:
        while graph.remaining:
            if graph.pivot_count % POLL_PIVOTS == 0:
                poll(monitor)
            pivot = graph.take_pivot()
            graph.form_element(pivot)
            graph.measure_overlaps(pivot)
            graph.update_neighbours(pivot)
            graph.merge_indistinguishable(pivot)
            graph.finish_degrees(pivot)
    return graph.postorder()


@cython.final
cdef class QuotientGraph:
    cdef index_t size, remaining, least_degree, pivot_count
    cdef index_t[::1] pool, spare  # the list of each node: its elements, if any, then its variables
    cdef offset_t[::1] start
    cdef offset_t used
    cdef index_t[::1] count, elements  # the length of each list, and how much of it is elements
    cdef index_t[::1] weight  # how many variables a node stands for; negated while in the newest element
    cdef index_t[::1] degree  # of a variable: its approximate degree; of an element: its list's weight
    cdef index_t[::1] parent  # the node that absorbed this one
    cdef index_t[::1] pivots
    cdef index_t[::1] key, first_with_key, next_with_key  # variables by a hash of their lists
    cdef int64_t[::1] mark  # those below `stamp` are out of date
    cdef int64_t stamp
    cdef Buckets by_degree
    cdef bint by_fill

    def __init__(self, Pattern K):
        K.require_symmetric()
        self.size = K.rows
        self.pool, self.spare = np.empty((2, 2 * K.nnz + K.rows), np.int32)
        self.start, self.mark = np.ones((2, K.rows), np.int64)
        self.count, self.elements, self.weight, self.degree = np.zeros((4, K.rows), np.int32)
        self.pivots, self.key, self.next_with_key = np.zeros((3, K.rows), np.int32)
        self.parent, self.first_with_key = np.full((2, K.rows), NONE, np.int32)
        self.stamp, self.by_degree = 2, Buckets(K.rows)
        with nogil:
            self.read_matrix(K)

    cdef void read_matrix(self, Pattern K) noexcept nogil:
        """Dense rows would make each step slow. They are left out, and come last in the order."""
        cdef index_t i, j
        cdef offset_t k
        cdef double dense = max(<double>MIN_DENSE, DENSE_FACTOR * sqrt(self.size))
        self.by_degree.clear()
        for i in range(self.size):
            self.weight[i] = K.indptr[i + 1] - K.indptr[i] <= dense
        for i in range(self.size):
            if self.weight[i]:
                self.start[i] = self.used
                for k in range(K.indptr[i], K.indptr[i + 1]):
                    j = K.indices[k]
                    if j != i and self.weight[j]:
                        self.pool[self.used] = j
                        self.used += 1
                self.count[i] = self.degree[i] = <index_t>(self.used - self.start[i])
                self.by_degree.place(i, self.degree[i])
                self.remaining += 1

    cdef inline offset_t end(self, index_t i) noexcept nogil:
        return self.start[i] + self.count[i]

    cdef inline void absorb(self, index_t i, index_t parent) noexcept nogil:
        self.parent[i], self.count[i], self.weight[i], self.mark[i] = parent, 0, 0, ABSORBED

    cdef index_t take_pivot(self) noexcept nogil:
        while self.by_degree.after[self.size + self.least_degree] >= self.size:
            self.least_degree += 1
        cdef index_t pivot = self.by_degree.after[self.size + self.least_degree]
        self.by_degree.discard(pivot)
        self.remaining -= self.weight[pivot]
        self.weight[pivot] = 0
        self.pivots[self.pivot_count] = pivot
        self.pivot_count += 1
        return pivot

    cdef void form_element(self, index_t pivot) noexcept nogil:
        """List the pivot's neighbours, direct or through its elements, and absorb those elements."""
        if self.used + self.remaining > self.pool.shape[0]:
            self.compact()
        cdef offset_t k, first = self.used, variables = self.start[pivot] + self.elements[pivot]
        self.degree[pivot] = 0
        for k in range(self.start[pivot], variables):
            self.gather(pivot, self.start[self.pool[k]], self.end(self.pool[k]))
            self.absorb(self.pool[k], pivot)
        self.gather(pivot, variables, self.end(pivot))
        self.start[pivot], self.count[pivot] = first, <index_t>(self.used - first)

    cdef inline void gather(self, index_t pivot, offset_t first, offset_t last) noexcept nogil:
        cdef offset_t k
        cdef index_t i
        for k in range(first, last):
            i = self.pool[k]
            if self.weight[i] > 0:
                self.degree[pivot] += self.weight[i]
                self.weight[i] = -self.weight[i]
                self.pool[self.used] = i
                self.used += 1

    cdef void compact(self) noexcept nogil:
        """Close the gaps in the pool. What is left is never longer than the lists of the matrix were."""
        cdef index_t i, k
        self.used = 0
        for i in range(self.size):
            for k in range(self.count[i]):
                self.spare[self.used + k] = self.pool[self.start[i] + k]
            self.start[i] = self.used
            self.used += self.count[i]
        self.pool[:self.used] = self.spare[:self.used]

    cdef void measure_overlaps(self, index_t pivot) noexcept nogil:
        """For each element that meets the new one, make mark - stamp the weight of its other variables."""
        cdef offset_t k, p
        cdef index_t i, e
        for k in range(self.start[pivot], self.end(pivot)):
            i = self.pool[k]
            for p in range(self.start[i], self.start[i] + self.elements[i]):
                e = self.pool[p]
                if self.mark[e] >= self.stamp:
                    self.mark[e] += self.weight[i]
                elif self.mark[e] != ABSORBED:
                    self.mark[e] = self.stamp + self.degree[e] + self.weight[i]

    cdef void update_neighbours(self, index_t pivot) noexcept nogil:
        cdef offset_t k
        for k in range(self.start[pivot], self.end(pivot)):
            self.update(self.pool[k], pivot)
        self.stamp += self.size + 1

    cdef inline void update(self, index_t i, index_t pivot) noexcept nogil:
        """Prune the list of a neighbour of the pivot, and bound its degree outside the new element."""
        cdef offset_t p, first = self.start[i], kept = first, variables
        cdef int64_t outside = 0
        cdef uint64_t total = 0
        cdef index_t j
        for p in range(first, first + self.elements[i]):
            j = self.pool[p]
            if self.mark[j] > self.stamp:
                outside, total = outside + self.mark[j] - self.stamp, total + j
                self.pool[kept] = j
                kept += 1
            elif self.mark[j] != ABSORBED:  # aggressive absorption: it lies inside the new element
                self.absorb(j, pivot)
        variables = kept
        for p in range(first + self.elements[i], self.end(i)):
            j = self.pool[p]
            if self.weight[j] > 0:
                outside, total = outside + self.weight[j], total + j
                self.pool[kept] = j
                kept += 1
        if outside == 0:  # mass elimination: it goes with the pivot, and causes no fill
            self.degree[pivot] += self.weight[i]
            self.remaining += self.weight[i]
            self.absorb(i, pivot)
            return
        # The new element goes first. There is room: the pivot, or an element of it, has left the list.
        self.pool[kept] = self.pool[variables]
        self.pool[variables] = self.pool[first]
        self.pool[first] = pivot
        self.elements[i], self.count[i] = <index_t>(variables - first + 1), <index_t>(kept - first + 1)
        self.degree[i] = <index_t>min(self.degree[i], outside)
        self.key[i] = <index_t>(total % <uint64_t>self.size)
        self.next_with_key[i] = self.first_with_key[self.key[i]]
        self.first_with_key[self.key[i]] = i

    cdef void merge_indistinguishable(self, index_t pivot) noexcept nogil:
        """Variables with the same list will be eliminated together, so they become one supervariable."""
        cdef offset_t k
        cdef index_t i
        for k in range(self.start[pivot], self.end(pivot)):
            if self.weight[self.pool[k]] == 0:
                self.by_degree.discard(self.pool[k])
                continue
            i = self.first_with_key[self.key[self.pool[k]]]
            self.first_with_key[self.key[self.pool[k]]] = NONE
            while i != NONE and self.next_with_key[i] != NONE:
                self.merge_into(i)
                i = self.next_with_key[i]

    cdef inline void merge_into(self, index_t i) noexcept nogil:
        cdef offset_t p
        cdef index_t previous = i, j = self.next_with_key[i]
        for p in range(self.start[i] + 1, self.end(i)):
            self.mark[self.pool[p]] = self.stamp
        while j != NONE:
            if self.count[j] == self.count[i] and self.elements[j] == self.elements[i] and self.is_marked(j):
                self.weight[i] += self.weight[j]
                self.absorb(j, i)
                self.by_degree.discard(j)
                self.next_with_key[previous] = self.next_with_key[j]
            else:
                previous = j
            j = self.next_with_key[j]
        self.stamp += 1

    cdef inline bint is_marked(self, index_t i) noexcept nogil:
        cdef offset_t p
        for p in range(self.start[i] + 1, self.end(i)):
            if self.mark[self.pool[p]] != self.stamp:
                return False
        return True

    cdef void finish_degrees(self, index_t pivot) noexcept nogil:
        """Complete the degrees of the variables that are left in the new element, and drop the others."""
        cdef offset_t k
        cdef index_t i, score
        self.used = self.start[pivot]
        for k in range(self.start[pivot], self.end(pivot)):
            i = self.pool[k]
            if self.weight[i]:
                self.weight[i] = -self.weight[i]
                self.degree[i] = min(self.degree[i] + self.degree[pivot], self.remaining) - self.weight[i]
                score = self.score(i, pivot)
                self.by_degree.place(i, score)
                self.least_degree = min(self.least_degree, score)
                self.pool[self.used] = i
                self.used += 1
        self.count[pivot] = <index_t>(self.used - self.start[pivot])

    cdef inline index_t score(self, index_t i, index_t pivot) noexcept nogil:
        if not self.by_fill:
            return self.degree[i]
        cdef double degree = self.degree[i], clique = self.degree[pivot] - self.weight[i]
        return <index_t>sqrt(max(degree * degree - clique * clique, 0.0) / sqrt(self.weight[i]))

    cdef postorder(self):
        """Each node follows those that it absorbed, so that columns which share their rows are adjacent."""
        cdef index_t[::1] nodes = self.pivots, sibling = self.next_with_key, is_pivot = self.key
        cdef index_t[::1] child = np.empty(self.size + 1, np.int32)  # the last is that of a common root
        cdef index_t[::1] order = np.empty(self.size, np.int32)
        cdef index_t i, k, node = self.size, listed = self.pivot_count
        is_pivot[:], child[:] = 0, NONE
        for k in range(self.pivot_count):
            is_pivot[nodes[k]] = 1
        for i in range(self.size):
            if not is_pivot[i]:
                nodes[listed] = i
                listed += 1
        for k in reversed(range(self.size)):
            i = nodes[k]
            if self.parent[i] == NONE:
                self.parent[i] = self.size
            sibling[i], child[self.parent[i]] = child[self.parent[i]], i
        for k in range(self.size):
            while child[node] != NONE:
                node = child[node]
            order[k] = node
            child[self.parent[node]] = sibling[node]
            node = self.parent[node]
        return np.asarray(order)
