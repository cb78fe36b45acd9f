"""The coarse matrix PᵀAP: whole, or a row at a time with some of A's variables left out."""

cimport cython

from ..base.checks cimport check_sizes, require
from ..base.csr cimport NEAR_AHEAD, Rows, prefetch, prefetch_rows, rows_of, trusted_csr
from ..base.threads cimport part_start, run_tasks

import numpy as np


cdef index_t MAX_COARSE_ROW_LENGTH = 2000  # a longer row ends the hierarchy, since sorting it is quadratic


cdef inline void accumulate(Accumulator* total, double weight, Rows A, Py_ssize_t i) noexcept nogil:
    """It has no branch to mispredict on an irregular mesh."""
    cdef offset_t k
    cdef index_t slot
    for k in range(A.indptr[i], A.indptr[i + 1]):
        slot = A.indices[k] & total.mask
        total.values[slot] += weight * A.data[k]
        total.listed[total.count] = A.indices[k]
        total.count += 1 - total.is_listed[slot]
        total.is_listed[slot] = 1


cdef inline double take(Accumulator total, index_t column) noexcept nogil:
    cdef double value = total.values[column & total.mask]
    total.values[column & total.mask], total.is_listed[column & total.mask] = 0, 0
    return value


cdef index_t widest_span(Csr R, Csr A) noexcept nogil:
    """The greatest distance between two columns in a row of R or RA."""
    cdef Py_ssize_t row
    cdef offset_t k
    cdef index_t i, first, last, span = 0
    for row in range(R.rows):
        first, last = A.columns, 0
        for k in range(R.indptr[row], R.indptr[row + 1]):
            i = R.indices[k]
            first, last = min(first, i), max(last, i)
            if A.indptr[i] < A.indptr[i + 1]:
                prefetch(&A.indices[A.indptr[i]], NEAR_AHEAD)
                first, last = min(first, A.indices[A.indptr[i]]), max(last, A.indices[A.indptr[i + 1] - 1])
        span = max(span, last - first)
    return span


@cython.final
cdef class Galerkin(RowBuilder):
    def __init__(self, Csr P, int threads=1):
        super().__init__(P.columns, P.columns, threads)
        self.P, self.R = P, P.transposed()
        self.mask = -1

    def product(self, Csr A, offset_t capacity, monitor):
        """PᵀAP, or None if it has more than `capacity` entries."""
        check_sizes(A.rows == A.columns == self.P.rows)
        # A row of RA, and one of R that meets it, together span at most twice the widest.
        cdef index_t mask = min(2 ** ((<object>widest_span(self.R, A)).bit_length() + 1), 2 ** 31) - 1
        if mask > self.mask:
            self.mask, self.window = mask, min(mask, self.P.rows) + <Py_ssize_t>2
            shape = self.parts, self.window + self.P.columns + 1
            self.values, self.is_listed = np.zeros(shape), np.zeros(shape, np.uint8)
            self.listed = np.empty(shape, np.int32)
        self.A = A
        return self.assemble(capacity, monitor)

    def refill(self, Csr A, Csr earlier):
        """PᵀAP, given what `product` returned for a symmetric matrix with the same pattern."""
        self.check_product(A, earlier)
        earlier.require_symmetric()
        self.A, self.pattern, self.data = A, earlier, np.empty(earlier.nnz)
        with nogil:
            run_tasks(<void (*)(void*, int) noexcept nogil>refill_rows, <void*>self, self.parts)
        mirror(earlier, self.data)
        cdef Csr product = trusted_csr(earlier.indptr, earlier.indices, self.data, earlier.columns)
        product.is_symmetric = True
        self.pattern = self.data = None
        return product

    cdef int check_product(self, Csr A, Csr earlier) except -1:
        """Before the entries of an earlier product are computed again, from A."""
        require(self.mask >= 0, "no product has been formed yet")
        check_sizes(A.rows == A.columns == self.P.rows)
        return check_sizes(earlier.rows == earlier.columns == self.rows)

    cdef inline Accumulator accumulator(self, int part, Py_ssize_t offset, index_t mask) noexcept nogil:
        return Accumulator(
            &self.values[part, offset], &self.is_listed[part, offset], &self.listed[part, offset], 0, mask
        )

    cdef inline Accumulator restricted_row(
        self, int part, index_t row, Csr A, const flag_t* live
    ) noexcept nogil:
        """A row of RA over A's live rows; NULL stands for all. The caller must `take` its entries."""
        cdef Accumulator RA = self.accumulator(part, 0, self.mask)
        cdef Rows R = rows_of(self.R), fine = rows_of(A)
        cdef offset_t k
        for k in range(R.indptr[row], R.indptr[row + 1]):
            if live == NULL or live[R.indices[k]]:
                prefetch_rows(fine, R.indices[k])
                prefetch_rows(rows_of(self.P), R.indices[k])
                accumulate(&RA, R.data[k], fine, R.indices[k])
        return RA

    cdef offset_t make_row(self, int part, index_t row, offset_t start, offset_t max_end) noexcept nogil:
        cdef Accumulator RA = self.restricted_row(part, row, self.A, NULL)
        cdef Accumulator RAP = self.accumulator(part, self.window, -1)
        cdef Rows P = rows_of(self.P)
        cdef index_t* indices = &self.indices[start]
        cdef double* data = &self.data[start]
        cdef Py_ssize_t p, k
        for p in range(RA.count):
            accumulate(&RAP, take(RA, RA.listed[p]), P, RA.listed[p])
        if start + RAP.count > max_end or RAP.count > MAX_COARSE_ROW_LENGTH:
            for p in range(RAP.count):
                take(RAP, RAP.listed[p])
            return -1
        for p in range(RAP.count):  # an insertion sort: the columns come nearly in order
            k = p
            while k > 0 and indices[k - 1] > RAP.listed[p]:
                indices[k] = indices[k - 1]
                k -= 1
            indices[k] = RAP.listed[p]
        for p in range(RAP.count):
            data[p] = take(RAP, indices[p])
        return start + RAP.count

    cdef void recompute(
        self, int part, index_t row, Csr A, const flag_t* live, Csr pattern, double* data
    ) noexcept nogil:
        """Write a row of PᵀAP into `data`, on the pattern that `product` found."""
        cdef Accumulator RA = self.restricted_row(part, row, A, live)
        cdef Rows P = rows_of(self.P), coarse = rows_of(pattern)
        cdef double* sums = &self.values[part, self.window]
        cdef Py_ssize_t p, j
        cdef offset_t k
        cdef double weight
        for p in range(RA.count):
            j = RA.listed[p]
            weight = take(RA, <index_t>j)
            if live == NULL or live[j]:
                for k in range(P.indptr[j], P.indptr[j + 1]):
                    sums[P.indices[k]] += weight * P.data[k]
        for k in range(coarse.indptr[row], coarse.indptr[row + 1]):
            data[k], sums[coarse.indices[k]] = sums[coarse.indices[k]], 0


cdef void refill_rows(Galerkin self, int part) noexcept nogil:
    """The lower triangle, as products of a row of RA with rows of R."""
    cdef Rows R = rows_of(self.R), A = rows_of(self.A), coarse = rows_of(self.pattern)
    cdef double* RA = &self.values[part, 0]
    cdef index_t row, mask = self.mask, stop = part_start(self.rows, part + 1, self.parts)
    cdef offset_t e, k
    cdef double total, weight
    for row in range(part_start(self.rows, part, self.parts), stop):
        for e in range(R.indptr[row], R.indptr[row + 1]):
            prefetch_rows(A, R.indices[e])
            weight = R.data[e]
            for k in range(A.indptr[R.indices[e]], A.indptr[R.indices[e] + 1]):
                RA[A.indices[k] & mask] += weight * A.data[k]
        prefetch_rows(R, row)
        for k in range(coarse.indptr[row], coarse.indptr[row + 1]):
            if coarse.indices[k] > row:
                break
            total = 0
            for e in range(R.indptr[coarse.indices[k]], R.indptr[coarse.indices[k] + 1]):
                total += R.data[e] * RA[R.indices[e] & mask]
            self.data[k] = total
        for e in range(R.indptr[row], R.indptr[row + 1]):
            for k in range(A.indptr[R.indices[e]], A.indptr[R.indices[e] + 1]):
                RA[A.indices[k] & mask] = 0


cdef int mirror(Csr pattern, double[::1] data) except -1:
    """Copy the lower triangle to the upper one."""
    cdef offset_t[::1] unfilled = np.empty(pattern.rows, np.int64)  # each row's next entry above the diagonal
    cdef index_t i, j
    cdef offset_t k
    with nogil:
        for i in range(pattern.rows):
            k = pattern.indptr[i]
            while k < pattern.indptr[i + 1] and pattern.indices[k] <= i:
                j = pattern.indices[k]
                if j < i:
                    data[unfilled[j]] = data[k]
                    unfilled[j] += 1
                k += 1
            unfilled[i] = k
    return 0
