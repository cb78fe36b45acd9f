"""The coarse matrix PᵀAP: whole, or a row at a time with some of A's variables left out."""

cimport cython
from libc.math cimport isfinite

import numpy as np


@cython.final
cdef class Galerkin(RowAssembly):
    def __init__(self, Csr P, int threads=1):
        super().__init__(P.columns, P.columns, threads)
        self.P, self.R = P, P.transposed()
        fine, coarse = (self.parts, P.rows + 1), (self.parts, P.columns + 1)
        self.fine_row, self.coarse_row = np.zeros(fine), np.zeros(coarse)
        self.fine_seen, self.coarse_seen = np.zeros(fine, np.uint8), np.zeros(coarse, np.uint8)
        self.fine_pattern, self.coarse_pattern = np.empty(fine, np.int32), np.empty(coarse, np.int32)

    def product(self, Csr A, offset_t room):
        """PᵀAP with sorted rows, or None if it has more than `room` entries."""
        self.A, self.all_live = A, np.ones(A.rows, np.uint8)
        return self.assemble(room)

    cdef index_t gather(self, int part, index_t row, Csr A, const flag_t* live) noexcept nogil:
        """Form a row of PᵀAP, over A's live variables, in `coarse_row`. Returns the length of its pattern."""
        cdef Py_ssize_t i, j, p, fine = 0, coarse = 0
        cdef offset_t k, m
        cdef double weight
        # Pointers, since a store to a flag would make the compiler reload every array's address.
        cdef const index_t* columns = &A.indices[0]
        cdef const double* entries = &A.data[0]
        cdef double* values = &self.fine_row[part, 0]
        cdef index_t* pattern = &self.fine_pattern[part, 0]
        cdef flag_t* seen = &self.fine_seen[part, 0]
        for k in range(self.R.indptr[row], self.R.indptr[row + 1]):
            i, weight = self.R.indices[k], self.R.data[k]
            if live[i]:
                for m in range(A.indptr[i], A.indptr[i + 1]):
                    j = columns[m]
                    pattern[fine] = <index_t>j  # kept only if it is new; no branch to mispredict
                    fine += 1 - seen[j]
                    seen[j] = 1
                    values[j] += weight * entries[m]
        columns, entries = &self.P.indices[0], &self.P.data[0]
        values, pattern = &self.coarse_row[part, 0], &self.coarse_pattern[part, 0]
        seen = &self.coarse_seen[part, 0]
        for p in range(fine):
            i = self.fine_pattern[part, p]
            weight = self.fine_row[part, i] * live[i]
            self.fine_row[part, i], self.fine_seen[part, i] = 0, 0
            for m in range(self.P.indptr[i], self.P.indptr[i + 1]):
                j = columns[m]
                pattern[coarse] = <index_t>j
                coarse += 1 - seen[j]
                seen[j] = 1
                values[j] += weight * entries[m]
        for p in range(coarse):
            seen[pattern[p]] = 0
        return <index_t>coarse

    cdef offset_t make_row(self, int part, index_t row, offset_t start, offset_t limit) noexcept nogil:
        cdef index_t j, p, count = self.gather(part, row, self.A, &self.all_live[0])
        cdef offset_t k
        if start + count > limit or count > 2000:
            for p in range(count):
                self.coarse_row[part, self.coarse_pattern[part, p]] = 0
            return -1
        for p in range(count):  # an insertion sort: the pattern comes nearly in order
            j, k = self.coarse_pattern[part, p], start + p
            while k > start and self.indices[k - 1] > j:
                self.indices[k] = self.indices[k - 1]
                k -= 1
            self.indices[k] = j
        for k in range(start, start + count):
            self.data[k] = self.coarse_row[part, self.indices[k]]
            self.coarse_row[part, self.indices[k]] = 0
        return start + count

    cdef void recompute(
        self, int part, index_t row, Csr A, const flag_t* live, Csr pattern, double* data
    ) noexcept nogil:
        """Write a row of PᵀAP into `data`, on the pattern that `product` found."""
        cdef offset_t k
        self.gather(part, row, A, live)
        for k in range(pattern.indptr[row], pattern.indptr[row + 1]):
            data[k] = self.coarse_row[part, pattern.indices[k]]
            self.coarse_row[part, pattern.indices[k]] = 0

    def interpolate(
        self, const double[::1] coarse_x, const Py_ssize_t[::1] coarse, const double[::1] lb,
        const double[::1] ub, double[::1] x,
    ):
        """x += P coarse_x, except that a variable whose parents all sit on a bound goes to its own."""
        cdef signed char[::1] side = np.empty(self.P.columns, np.int8)
        cdef Py_ssize_t i, sides, parents
        cdef offset_t k
        cdef double total, bound
        with nogil:
            for i in range(self.P.columns):
                side[i] = (coarse_x[i] >= ub[coarse[i]]) - (coarse_x[i] <= lb[coarse[i]])
            for i in range(self.P.rows):
                total, sides, parents = x[i], 0, self.P.indptr[i + 1] - self.P.indptr[i]
                for k in range(self.P.indptr[i], self.P.indptr[i + 1]):
                    total += self.P.data[k] * coarse_x[self.P.indices[k]]
                    sides += side[self.P.indices[k]]
                bound = ub[i] if sides > 0 else lb[i]
                x[i] = bound if max(sides, -sides) == parents > 0 and isfinite(bound) else total
