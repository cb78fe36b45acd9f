"""The pattern of a sparse LDLᵀ factor, as dense panels of columns that share their rows.

The short columns at the bottom of the elimination tree come first, and stay single. The very first are its
leaves, whose columns of the factor are those of the matrix. In an interior-point method they are most of the
variables, and eliminating them forms the normal equations.
"""

cimport cython

from ..base.checks cimport require
from ..base.monitor cimport poll
from .tree cimport NONE

import numpy as np


cdef double MAX_PADDING = 0.15  # the fraction of explicit zeros in a relaxed supernode
cdef double SUBTREES = 64  # the work is divided into about so many, within the limits below
cdef double MIN_TASK_WORK = 3e5  # multiplications
cdef double MAX_TASK_WORK = 2e8
cdef double ENTRY_WORK = 50  # of an entry of a panel, apart from its arithmetic
cdef index_t POLL_ROWS = 256  # between checks of the monitor

cdef enum:  # the kinds of pivot
    SINGLE, LEAF, IN_PANEL


@cython.final
cdef class Supernodes:
    """Analyses a full symmetric matrix, with any diagonal."""

    def __init__(self, Csr K, EliminationTree tree, Monitor monitor):
        cdef index_t[:, ::1] vectors = np.zeros((6, K.rows + 1), np.int32)
        cdef index_t[::1] parent = vectors[0], counts = vectors[1]
        require(K.has_pattern_of(tree.matrix), "the tree is that of another pattern")
        self.size, self.flops, self.matrix = K.rows, tree.flops, tree.matrix
        self.order, self.rank = vectors[2, :K.rows], vectors[3]
        self.owner, self.first = vectors[4], vectors[5]
        self.number_pivots(tree, parent, counts)
        self.group_columns(parent, counts)
        self.allocate(counts)
        self.list_rows(K, parent, monitor)
        self.list_updates()
        self.divide_work(parent)

    cdef void number_pivots(self, EliminationTree tree, index_t[::1] parent, index_t[::1] counts) noexcept:
        """The leaves in the order of the variables, and then the other two kinds in the tree's postorder."""
        cdef index_t[::1] kind = self.rank  # by variable, for now
        cdef index_t j, k, wanted, placed
        for k in range(self.size):
            j = tree.order[k]
            if k == 0 or tree.parent[k - 1] != k:
                kind[j] = LEAF if tree.counts[k] <= MAX_LEAF_ENTRIES else IN_PANEL
            elif tree.counts[k] > MAX_COLUMN_ENTRIES:
                kind[j] = IN_PANEL
            if kind[j] == IN_PANEL and tree.parent[k] != NONE:
                kind[tree.order[tree.parent[k]]] = IN_PANEL
        for j in range(self.size):
            if kind[j] == LEAF:
                self.order[self.leaves] = j
                self.leaves += 1
        placed = self.leaves
        for wanted in (SINGLE, IN_PANEL):
            self.singles = placed
            for k in range(self.size):
                if kind[tree.order[k]] == wanted:
                    self.order[placed] = tree.order[k]
                    placed += 1
        for k in range(self.size):
            self.rank[self.order[k]] = k
        for k in range(self.size):
            j = self.rank[tree.order[k]]
            parent[j] = NONE if tree.parent[k] == NONE else self.rank[tree.order[tree.parent[k]]]
            counts[j] = tree.counts[k]

    cdef void group_columns(self, const index_t[::1] parent, const index_t[::1] counts) noexcept:
        """Add each column to the previous one's supernode, if that is its child with nearly its pattern."""
        cdef index_t j, width = 0
        cdef double zeros = 0
        for j in range(self.singles, self.size):
            if width:
                zeros += width * <double>(counts[j] + 1 - counts[j - 1])
                if parent[j - 1] != j or width == MAX_WIDTH:
                    width = 0
                elif zeros > MAX_PADDING * (width + 1) * (counts[j] + 1 + 0.5 * width):
                    width = 0
            if width == 0:
                self.first[self.count] = j
                self.count += 1
                zeros = 0
            width += 1
            self.owner[j] = self.count - 1
        self.first[self.count] = self.size

    cdef int allocate(self, const index_t[::1] counts) except -1:
        cdef index_t s, width, height
        cdef offset_t[:, ::1] starts = np.zeros((3, self.count + 2), np.int64)
        self.row_start, self.panel_start, self.update_start = starts[0], starts[1], starts[2]
        self.column_start = np.zeros(self.singles + self.size - self.leaves + 2, np.int64)
        self.link_start = self.column_start[self.singles + 1:]  # indexed from the first pivot that is no leaf
        for s in range(self.singles):
            self.column_start[s + 1] = self.column_start[s] + counts[s]
        for s in range(self.count):
            width = self.first[s + 1] - self.first[s]
            height = width + counts[self.first[s + 1] - 1]
            self.max_height, self.max_width = max(self.max_height, height), max(self.max_width, width)
            self.row_start[s + 1] = self.row_start[s] + height
            self.panel_start[s + 1] = self.panel_start[s] + <offset_t>height * width
        cdef offset_t links = self.column_start[self.singles]
        self.entries = self.panel_start[self.count] + self.singles + links
        self.rows = np.empty(self.row_start[self.count] + 1, np.int32)
        self.column_rows, self.link_column = np.empty(links + 1, np.int32), np.empty(links + 1, np.int32)
        self.link_place = np.empty(links + 1, np.uint8)
        return 0

    cdef int list_rows(self, Csr K, const index_t[::1] parent, Monitor monitor) except -1:
        """Enter each row in the single columns and the panels on its paths up the tree."""
        cdef index_t s, i, j
        cdef offset_t k, links = 0
        cdef offset_t[::1] end = np.array(self.row_start)
        cdef flag_t[::1] filled = np.zeros(self.singles, np.uint8)
        with nogil:
            for i in range(self.leaves, self.size):
                if (i - self.leaves) % POLL_ROWS == 0:
                    poll(monitor)
                if i >= self.singles:
                    self.rows[end[self.owner[i]]] = i
                    end[self.owner[i]] += 1
                for k in range(K.indptr[self.order[i]], K.indptr[self.order[i] + 1]):
                    j = self.rank[K.indices[k]]
                    while j < min(i, self.singles):
                        if filled[j] and self.column_rows[self.column_start[j] + filled[j] - 1] == i:
                            break
                        self.column_rows[self.column_start[j] + filled[j]] = i
                        self.link_column[links], self.link_place[links] = j, filled[j]
                        filled[j] += 1
                        links, j = links + 1, parent[j]
                    if not self.singles <= j < i:
                        continue
                    s = self.owner[j]
                    while s < self.owner[i] and self.rows[end[s] - 1] != i:
                        self.rows[end[s]] = i
                        end[s] += 1
                        s = self.owner[parent[self.first[s + 1] - 1]]
                self.link_start[i + 1 - self.leaves] = links
        return 0

    cdef int list_updates(self) except -1:
        """A first pass counts them, and a second enters them."""
        cdef index_t s, r, target, previous
        cdef offset_t place
        cdef Panel p
        cdef int counting
        for counting in range(1, -1, -1):
            for s in range(self.count):
                p, previous = panel(self, s), s
                for r in range(p.width, p.height):
                    target = self.owner[self.rows[p.rows + r]]
                    if target != previous:
                        place, previous = self.update_start[target + 1 + counting], target
                        self.update_start[target + 1 + counting] = place + 1
                        if not counting:
                            self.update_source[place], self.update_top[place] = s, r
            if counting:
                for s in range(self.count):
                    self.update_start[s + 2] += self.update_start[s + 1]
                self.update_source = np.empty(self.update_start[self.count + 1], np.int32)
                self.update_top = np.empty(self.update_start[self.count + 1], np.int32)
        return 0

    cdef int divide_work(self, const index_t[::1] parent) except -1:
        """Tasks of whole subtrees, which are independent, and then the panels above them in turn."""
        cdef double[::1] own = np.empty(self.count), below = np.zeros(self.count + 1)
        cdef index_t[::1] above = np.empty(self.count, np.int32)
        cdef index_t s, start
        cdef double work, limit
        cdef bint is_top, is_complete
        cdef Panel p
        self.task_first, self.task_last = np.empty(self.count, np.int32), np.empty(self.count, np.int32)
        for s in range(self.count):
            p = panel(self, s)
            own[s] = <double>p.width * p.height * (ENTRY_WORK + 0.5 * p.height)
            above[s] = self.owner[parent[p.first + p.width - 1]] if p.height > p.width else self.count
            below[s] += own[s]
            below[above[s]] += below[s]
        limit = min(max(below[self.count] / SUBTREES, MIN_TASK_WORK), MAX_TASK_WORK)
        for is_top in range(2):
            start, work = 0, 0
            for s in range(self.count):
                if (below[s] > limit) != is_top:
                    start, work = s + 1, 0
                    continue
                work += own[s]
                if is_top:
                    is_complete = work >= MIN_TASK_WORK
                else:
                    is_complete = work >= limit / 2 and (above[s] == self.count or below[above[s]] > limit)
                if is_complete or s + 1 == self.count or (below[s + 1] > limit) != is_top:
                    self.task_first[self.tasks], self.task_last[self.tasks] = start, s + 1
                    self.tasks += 1
                    start, work = s + 1, 0
        return 0
