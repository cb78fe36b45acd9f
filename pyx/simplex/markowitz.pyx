"""Sparse Gaussian elimination that leaves out dependent columns.

Singletons go first. The nucleus that remains is eliminated by Markowitz's rule with threshold pivoting.
Its dense columns wait until the others are done, since each update would take their whole length.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from ..base.types cimport offset_t
from .pool cimport Pool
from .sparse_lists cimport append, end, find, negligible, remove, reserve


cdef double THRESHOLD = 0.1  # of a pivot, relative to the largest entry of its column
cdef int SEARCHED = 4  # rows and columns that are compared for one pivot
cdef double DENSE = 10  # the length of a dense row or column, over the root of the nucleus's size (tuned)


@cython.final
cdef class Elimination:
    """The workspace and the result of factoring up to m columns of length m."""

    def __init__(self, Pool pool, index_t m, entries):
        self.m = m
        self.lower, self.upper, self.columns, self.rows = [Lists(pool, m, entries) for _ in range(4)]
        self.columns_by_count, self.rows_by_count = Buckets(m), Buckets(m)
        self.order, self.column_of, self.row_of = pool.indices(m), pool.indices(m), pool.indices(m)
        self.column_count, self.row_count = pool.indices(m), pool.indices(m)
        self.queue, self.seen = pool.indices(m), pool.indices(m)
        self.diagonal, self.scale = pool.values(m), pool.values(m)
        self.largest, self.multiplier = pool.values(m), pool.values(m)

    cdef int run(
        self, Csr matrix, const index_t[::1] chosen, double tolerance, bint strict, Monitor monitor
    ) except -1 nogil:
        """Factor the columns `chosen` of a CSC matrix, with -eᵢ for each row i that gets no pivot.

        A column that shrinks to `tolerance` times its size is dependent. A row singleton causes no growth,
        but a small one makes a poor basis: `strict` holds it to the threshold too.
        """
        cdef index_t k, first, waiting
        self.given, self.tolerance, self.rank = chosen.shape[0], tolerance, 0
        self.load(matrix, chosen)
        self.column_singletons()
        self.row_singletons(THRESHOLD if strict else tolerance)
        first, waiting = self.rank, self.open_nucleus()
        if self.eliminate_nucleus(monitor) and waiting:
            for k in range(waiting):
                self.restore_column(self.queue[k], first)
            self.eliminate_nucleus(monitor)
        self.close()
        return 0

    cdef int load(self, Csr matrix, const index_t[::1] chosen) except -1 nogil:
        cdef index_t i, j
        cdef offset_t e, first, last
        self.lower.clear()
        self.upper.clear()
        self.columns.clear()
        for j in range(self.given):
            first, last = matrix.indptr[chosen[j]], matrix.indptr[chosen[j] + 1]
            self.columns.move(j, last - first)
            self.scale[j] = 0
            for e in range(first, last):
                append(self.columns, j, matrix.indices[e], matrix.data[e])
                self.scale[j] = max(self.scale[j], fabs(matrix.data[e]))
        self.columns.transpose(self.rows)
        for i in range(self.m):
            self.row_of[i] = -1
            self.column_of[i] = -1
            self.column_count[i] = self.columns.count[i]
            self.row_count[i] = self.rows.count[i]
        return 0

    cdef void record(self, index_t i, index_t j, double pivot) noexcept nogil:
        self.order[self.rank] = i
        self.column_of[i] = j
        self.row_of[j] = i
        self.diagonal[i] = pivot
        self.rank += 1

    cdef int column_singletons(self) except -1 nogil:
        """Each gives a row of U as it stands. Of two in one row, the column given first wins."""
        cdef index_t i, j, other, taken = 0, queued = 0
        cdef offset_t e
        for j in range(self.given):
            if self.column_count[j] == 1:
                self.queue[queued] = j
                queued += 1
        while taken < queued:
            j = self.queue[taken]
            taken += 1
            if self.column_count[j] == 0:
                continue
            e = self.columns.start[j]
            while self.column_of[self.columns.index[e]] >= 0:
                e += 1
            if fabs(self.columns.value[e]) <= self.tolerance * self.scale[j]:
                continue
            i = self.columns.index[e]
            self.record(i, j, self.columns.value[e])
            reserve(self.upper, i, self.rows.count[i] - 1)
            for e in range(self.rows.start[i], end(self.rows, i)):
                other = self.rows.index[e]
                if other != j:
                    append(self.upper, i, other, self.rows.value[e])
                    self.column_count[other] -= 1
                    if self.column_count[other] == 1:
                        self.queue[queued] = other
                        queued += 1
        return 0

    cdef int row_singletons(self, double threshold) except -1 nogil:
        """Each gives a column of L."""
        cdef index_t i, j, other, taken = 0, queued = 0
        cdef offset_t e
        for i in range(self.m):
            if self.row_count[i] == 1 and self.column_of[i] < 0:
                self.queue[queued] = i
                queued += 1
        while taken < queued:
            i = self.queue[taken]
            taken += 1
            if self.row_count[i] == 0:
                continue
            e = self.rows.start[i]
            while self.row_of[self.rows.index[e]] >= 0:
                e += 1
            j = self.rows.index[e]
            if fabs(self.rows.value[e]) <= threshold * self.scale[j]:
                continue
            self.record(i, j, self.rows.value[e])
            reserve(self.lower, i, self.column_count[j] - 1)
            for e in range(self.columns.start[j], end(self.columns, j)):
                other = self.columns.index[e]
                if self.column_of[other] < 0:
                    append(self.lower, i, other, self.columns.value[e] / self.diagonal[i])
                    self.row_count[other] -= 1
                    if self.row_count[other] == 1:
                        self.queue[queued] = other
                        queued += 1
        return 0

    cdef index_t open_nucleus(self) noexcept nogil:
        """Strike the singletons from the lists, and file the rest by their counts.

        The dense columns go to `queue` instead. Returns their number.
        """
        cdef index_t i, j, waiting = 0
        cdef offset_t e
        self.columns_by_count.clear()
        self.rows_by_count.clear()
        self.dense_length = DENSE * sqrt(self.m - self.rank)
        for j in range(self.given):
            self.largest[j] = 0
            if self.row_of[j] < 0:
                for e in reversed(range(self.columns.start[j], end(self.columns, j))):
                    if self.column_of[self.columns.index[e]] >= 0:
                        remove(self.columns, j, e)
                if self.columns.count[j] > self.dense_length:
                    self.queue[waiting] = j
                    waiting += 1
                else:
                    self.largest[j] = 1
        for i in range(self.m):
            if self.column_of[i] < 0:
                self.purge_row(i)
                self.row_count[i] = self.rows.count[i]
                self.rows_by_count.place(i, self.row_count[i])
        for j in reversed(range(self.given)):
            if self.largest[j]:
                self.file_column(j)
        return waiting

    cdef bint eliminate_nucleus(self, Monitor monitor) except -1 nogil:
        """False if the monitor stops it, which leaves the factors of a smaller set of columns."""
        while self.search():
            self.eliminate(self.pivot_row, self.pivot_column)
            if (self.lower.count[self.pivot_row] > 64 or self.rank % 256 == 0) and monitor.interrupted():
                return False
        return True

    cdef int restore_column(self, index_t j, index_t first) except -1 nogil:
        """Apply to a dense column the pivots from the `first` on, and return what is left to the nucleus."""
        cdef index_t i, k
        cdef offset_t e
        cdef double entry
        for e in range(self.columns.start[j], end(self.columns, j)):
            self.multiplier[self.columns.index[e]] = self.columns.value[e]
        for k in range(first, self.rank):
            i = self.order[k]
            entry, self.multiplier[i] = self.multiplier[i], 0
            if not negligible(entry):
                reserve(self.upper, i, 1)
                append(self.upper, i, j, entry)
                for e in range(self.lower.start[i], end(self.lower, i)):
                    self.multiplier[self.lower.index[e]] -= entry * self.lower.value[e]
        self.columns.count[j] = 0
        for i in range(self.m):
            entry, self.multiplier[i] = self.multiplier[i], 0
            if not negligible(entry):
                reserve(self.columns, j, 1)
                append(self.columns, j, i, entry)
                reserve(self.rows, i, 1)
                append(self.rows, i, j, 0)
                self.row_count[i] += 1
                self.rows_by_count.place(i, self.row_count[i])
        self.file_column(j)
        return 0

    cdef void purge_row(self, index_t i) noexcept nogil:
        cdef offset_t e
        for e in reversed(range(self.rows.start[i], end(self.rows, i))):
            if self.largest[self.rows.index[e]] == 0:
                remove(self.rows, i, e)

    cdef void file_column(self, index_t j) noexcept nogil:
        """File a column that has changed, or drop it if it has become dependent."""
        cdef index_t i
        cdef offset_t e
        cdef double largest = 0
        for e in range(self.columns.start[j], end(self.columns, j)):
            largest = max(largest, fabs(self.columns.value[e]))
        self.largest[j] = largest
        if self.tolerance * self.scale[j] < largest < INFINITY:
            self.columns_by_count.place(j, self.columns.count[j])
            return
        self.columns_by_count.discard(j)
        self.largest[j] = 0
        for e in range(self.columns.start[j], end(self.columns, j)):
            i = self.columns.index[e]
            self.row_count[i] -= 1
            self.rows_by_count.place(i, self.row_count[i])

    cdef bint search(self) noexcept nogil:
        """Find a stable pivot with little fill in the shortest columns and rows. False if none is left."""
        cdef index_t count, i, j, following, searched = 0
        cdef offset_t e
        cdef double size, fill, least = INFINITY
        for count in range(1, self.m - self.rank + 1):
            j = self.columns_by_count.after[self.m + count]
            while j < self.m:
                for e in range(self.columns.start[j], end(self.columns, j)):
                    i, size = self.columns.index[e], fabs(self.columns.value[e]) / self.largest[j]
                    fill = (count - 1.0) * (self.row_count[i] - 1) - 0.5 * size  # size breaks ties
                    if size >= THRESHOLD and fill < least:
                        least, self.pivot_row, self.pivot_column = fill, i, j
                searched += 1
                if searched >= SEARCHED or least <= (count - 1.0) * (count - 1.0):
                    return True
                j = self.columns_by_count.after[j]
            i = self.rows_by_count.after[self.m + count]
            while i < self.m:
                following = self.rows_by_count.after[i]
                self.purge_row(i)
                for e in range(self.rows.start[i], end(self.rows, i)):
                    j = self.rows.index[e]
                    fill = (count - 1.0) * (self.columns.count[j] - 1)
                    if fill < least:
                        size = fabs(self.columns.value[find(self.columns, j, i)]) / self.largest[j]
                        if size >= THRESHOLD:
                            least, self.pivot_row, self.pivot_column = fill - 0.5 * size, i, j
                searched += 1
                if least == INFINITY:
                    self.rows_by_count.discard(i)  # not worth another look until it changes
                elif searched >= SEARCHED or least <= count * (count - 1.0):
                    return True
                i = following
        return least < INFINITY

    cdef int eliminate(self, index_t i, index_t j) except -1 nogil:
        cdef index_t other
        cdef offset_t e
        cdef double entry
        self.record(i, j, remove(self.columns, j, find(self.columns, j, i)))
        self.largest[j] = 0
        self.purge_row(i)
        self.columns_by_count.discard(j)
        self.rows_by_count.discard(i)
        reserve(self.lower, i, self.columns.count[j])
        reserve(self.upper, i, self.rows.count[i])
        for e in range(self.columns.start[j], end(self.columns, j)):
            other = self.columns.index[e]
            self.multiplier[other] = self.columns.value[e] / self.diagonal[i]
            self.seen[other] = -1
            append(self.lower, i, other, self.multiplier[other])
            self.row_count[other] -= 1
        for e in range(self.rows.start[i], end(self.rows, i)):
            other = self.rows.index[e]
            entry = remove(self.columns, other, find(self.columns, other, i))
            append(self.upper, i, other, entry)
            if self.lower.count[i]:
                self.subtract(i, other, entry)
            self.file_column(other)
        for e in range(self.lower.start[i], end(self.lower, i)):
            other = self.lower.index[e]
            self.multiplier[other] = 0
            self.rows_by_count.place(other, self.row_count[other])
        return 0

    cdef int subtract(self, index_t i, index_t j, double factor) except -1 nogil:
        """column j -= factor * (column i of L), which is scattered in `multiplier`"""
        cdef index_t row
        cdef offset_t e
        for e in reversed(range(self.columns.start[j], end(self.columns, j))):
            row = self.columns.index[e]
            self.columns.value[e] -= factor * self.multiplier[row]
            self.seen[row] = j
            if negligible(self.columns.value[e]) and self.row_count[row] <= self.dense_length:
                remove(self.columns, j, e)
                remove(self.rows, row, find(self.rows, row, j))
                self.row_count[row] -= 1
        for e in range(self.lower.start[i], end(self.lower, i)):
            row = self.lower.index[e]
            if self.seen[row] != j:
                reserve(self.columns, j, 1)
                append(self.columns, j, row, -factor * self.lower.value[e])
                reserve(self.rows, row, 1)
                append(self.rows, row, j, 0)
                self.row_count[row] += 1
        return 0

    cdef void close(self) noexcept nogil:
        """Name the columns of U by the rows of their pivots, and fill the rows that have none."""
        cdef index_t i, k = self.rank
        cdef offset_t e
        for i in range(self.m):
            for e in reversed(range(self.upper.start[i], end(self.upper, i))):
                self.upper.index[e] = self.row_of[self.upper.index[e]]
                if self.upper.index[e] < 0:
                    remove(self.upper, i, e)
            if self.column_of[i] < 0:
                self.order[k] = i
                self.diagonal[i] = -1
                k += 1
