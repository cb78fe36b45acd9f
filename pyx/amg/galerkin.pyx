"""The coarse matrix PᵀAP: whole, or a row at a time with some of A's variables left out."""

cimport cython
from libc.math cimport isfinite

import numpy as np


cdef index_t MAX_COARSE_ROW_LENGTH = 2000  # a longer row ends the hierarchy, since sorting it is quadratic


cdef struct Row:  # a sparse accumulator; it needs no clearing, since `columns` validates `place`
    index_t* place
    index_t* columns
    double* values


cdef inline Row scratch(index_t[:, :, ::1] links, double[:, ::1] values, int part) noexcept nogil:
    return Row(&links[part, 0, 0], &links[part, 1, 0], &values[part, 0])


cdef inline Py_ssize_t add(Row row, Py_ssize_t count, index_t column, double value) noexcept nogil:
    """Add to an entry of a row that has `count` so far. Returns the new count."""
    cdef Py_ssize_t p = row.place[column]
    if p < count and row.columns[p] == column:
        row.values[p] += value
        return count
    row.place[column], row.columns[count], row.values[count] = <index_t>count, column, value
    return count + 1


@cython.final
cdef class Galerkin(RowBuilder):
    def __init__(self, Csr P, int threads=1):
        super().__init__(P.columns, P.columns, threads)
        self.P, self.R = P, P.transposed()
        self.fine_links = np.zeros((self.parts, 2, P.rows), np.int32)
        self.coarse_links = np.zeros((self.parts, 2, P.columns), np.int32)
        self.fine_values = np.empty((self.parts, P.rows))
        self.coarse_values = np.empty((self.parts, P.columns))

    def product(self, Csr A, offset_t capacity):
        """PᵀAP with sorted rows, or None if it has more than `capacity` entries."""
        self.A, self.all_live = A, np.ones(A.rows, np.uint8)
        return self.assemble(capacity)

    cdef index_t gather(self, int part, index_t row, Csr A, const flag_t* live) noexcept nogil:
        """Form a row of PᵀAP, over A's live variables, in the part's scratch. Returns its length."""
        cdef Py_ssize_t i, p, fine = 0, coarse = 0
        cdef offset_t k, m
        cdef double weight
        cdef Row RA = scratch(self.fine_links, self.fine_values, part)
        cdef Row RAP = scratch(self.coarse_links, self.coarse_values, part)
        for k in range(self.R.indptr[row], self.R.indptr[row + 1]):
            i, weight = self.R.indices[k], self.R.data[k]
            if live[i]:
                for m in range(A.indptr[i], A.indptr[i + 1]):
                    fine = add(RA, fine, A.indices[m], weight * A.data[m])
        for p in range(fine):
            i, weight = RA.columns[p], RA.values[p]
            if live[i]:
                for m in range(self.P.indptr[i], self.P.indptr[i + 1]):
                    coarse = add(RAP, coarse, self.P.indices[m], weight * self.P.data[m])
        return <index_t>coarse

    cdef offset_t make_row(self, int part, index_t row, offset_t start, offset_t max_end) noexcept nogil:
        cdef index_t j, p, count = self.gather(part, row, self.A, &self.all_live[0])
        cdef Row RAP = scratch(self.coarse_links, self.coarse_values, part)
        cdef offset_t k
        if start + count > max_end or count > MAX_COARSE_ROW_LENGTH:
            return -1
        for p in range(count):  # an insertion sort: the columns come nearly in order
            j, k = RAP.columns[p], start + p
            while k > start and self.indices[k - 1] > j:
                self.indices[k] = self.indices[k - 1]
                k -= 1
            self.indices[k] = j
        for k in range(start, start + count):
            self.data[k] = RAP.values[RAP.place[self.indices[k]]]
        return start + count

    cdef void recompute(
        self, int part, index_t row, Csr A, const flag_t* live, Csr pattern, double* data
    ) noexcept nogil:
        """Write a row of PᵀAP into `data`, on the pattern that `product` found."""
        cdef index_t p, count = self.gather(part, row, A, live)
        cdef Row RAP = scratch(self.coarse_links, self.coarse_values, part)
        cdef offset_t k
        for k in range(pattern.indptr[row], pattern.indptr[row + 1]):
            p = RAP.place[pattern.indices[k]]
            data[k] = RAP.values[p] if p < count and RAP.columns[p] == pattern.indices[k] else 0

    def interpolate(
        self, const double[::1] coarse_x, const Py_ssize_t[::1] coarse, const double[::1] lb,
        const double[::1] ub, double[::1] x,
    ):
        """x += P coarse_x, except that a variable whose parents are all at a bound goes to its bound."""
        cdef signed char[::1] at_bound = np.empty(self.P.columns, np.int8)
        cdef Py_ssize_t i, net_at_bound, parents
        cdef offset_t k
        cdef double total, bound
        with nogil:
            for i in range(self.P.columns):
                at_bound[i] = (coarse_x[i] >= ub[coarse[i]]) - (coarse_x[i] <= lb[coarse[i]])
            for i in range(self.P.rows):
                total, net_at_bound, parents = x[i], 0, self.P.indptr[i + 1] - self.P.indptr[i]
                for k in range(self.P.indptr[i], self.P.indptr[i + 1]):
                    total += self.P.data[k] * coarse_x[self.P.indices[k]]
                    net_at_bound += at_bound[self.P.indices[k]]
                bound = ub[i] if net_at_bound > 0 else lb[i]
                x[i] = bound if max(net_at_bound, -net_at_bound) == parents > 0 and isfinite(bound) else total
