"""The coarse matrix PᵀAP."""

cimport cython

from ..base.checks cimport check_sizes, require
from ..base.csr cimport Csr, Rows, prefetch_rows, read_ahead, rows_of, trusted_csr
from ..base.row_builder cimport RowBuilder
from ..base.threads cimport part_start, run_tasks
from ..base.types cimport index_t, offset_t

import numpy as np


cdef index_t MAX_COARSE_ROW_LENGTH = 2000  # a longer row ends the hierarchy, since sorting it is quadratic


cdef struct Slot:
    double value
    index_t owner  # 1 + the row that used it last


cdef object SLOT = np.dtype([("value", np.float64), ("owner", np.int32)], align=True)


cdef struct Accumulator:  # a sparse row in a dense array (Gustavson 1978)
    Slot* slots
    index_t* listed
    index_t count, owner
    index_t mask  # a column's slot is given by these bits, which tell the columns of any one row apart


cdef inline void accumulate(Accumulator* total, double weight, Rows A, Py_ssize_t i) noexcept nogil:
    """Without the branch each load would wait for the address of the last store, which takes longer."""
    cdef offset_t k
    cdef Slot* slot
    for k in range(A.indptr[i], A.indptr[i + 1]):
        slot = total.slots + (A.indices[k] & total.mask)
        if slot.owner == total.owner:
            slot.value += weight * A.data[k]
        else:
            slot.value, slot.owner, total.listed[total.count] = weight * A.data[k], total.owner, A.indices[k]
            total.count += 1


cdef inline void write_sorted(Accumulator row, index_t* indices, double* data) noexcept nogil:
    """An insertion sort: the columns come nearly in order."""
    cdef Py_ssize_t p, k
    for p in range(row.count):
        k = p
        while k > 0 and indices[k - 1] > row.listed[p]:
            indices[k] = indices[k - 1]
            k -= 1
        indices[k] = row.listed[p]
    for p in range(row.count):
        data[p] = row.slots[indices[p]].value


cdef index_t widest_row(Csr matrix, bint with_diagonal) noexcept nogil:
    """The greatest distance between two columns of a row."""
    cdef Rows A = rows_of(matrix)
    cdef index_t i, first, last, width = 0
    for i in range(matrix.rows):
        if A.indptr[i] < A.indptr[i + 1]:
            read_ahead(A.indices + A.indptr[i])
            first, last = A.indices[A.indptr[i]], A.indices[A.indptr[i + 1] - 1]
            width = max(width, max(last, i) - min(first, i) if with_diagonal else last - first)
    return width


@cython.final
cdef class Galerkin(RowBuilder):
    cdef readonly Csr P, R  # R = Pᵀ
    cdef Csr A, pattern  # the arguments of the product that is being formed
    # Scratch for each part: a row of RA, and then one of RAP.
    cdef index_t mask
    cdef Py_ssize_t window  # the length of the first
    cdef Slot[:, ::1] slots
    cdef index_t[:, ::1] listed
    cdef double[:, ::1] values  # a row of RA, in `refill`

    def __init__(self, Csr P, int threads=1):
        super().__init__(P.columns, P.columns, threads)
        self.P, self.R = P, P.transposed()
        self.mask = -1

    def product(self, Csr A, offset_t capacity, monitor):
        """PᵀAP, or None if it has more than `capacity` entries."""
        check_sizes(A.rows == A.columns == self.P.rows)
        # A row of RA, and one of R that meets it, together span at most this.
        span = 2 * (<object>widest_row(self.R, False) + widest_row(A, True))
        self.mask = max(self.mask, min(2 ** span.bit_length(), 2 ** 31) - 1)
        self.window = min(self.mask, self.P.rows) + <Py_ssize_t>1
        shape = self.parts, self.window + self.columns
        self.A, self.slots, self.listed = A, np.zeros(shape, SLOT), np.empty(shape, np.int32)
        product = self.assemble(capacity, monitor)
        self.slots = self.listed = None
        return product

    def refill(self, Csr A, Csr earlier):
        """PᵀAP, given what `product` returned for a symmetric matrix with the same pattern."""
        require(self.mask >= 0, "no product has been formed yet")
        check_sizes(A.rows == A.columns == self.P.rows and earlier.rows == earlier.columns == self.rows)
        earlier.require_symmetric()
        self.A, self.pattern, self.data = A, earlier, np.empty(earlier.nnz)
        self.values = np.zeros((self.parts, self.window))
        with nogil:
            run_tasks(<void (*)(void*, int) noexcept nogil>refill_rows, <void*>self, self.parts)
        mirror(earlier, self.data)
        cdef Csr product = trusted_csr(earlier.indptr, earlier.indices, self.data, earlier.columns)
        product.is_symmetric = True
        self.pattern = self.data = self.values = None
        return product

    cdef offset_t make_row(self, int part, index_t row, offset_t start, offset_t max_end) noexcept nogil:
        cdef Slot* slots = &self.slots[part, 0]
        cdef index_t* listed = &self.listed[part, 0]
        cdef Accumulator RA = Accumulator(slots, listed, 0, row + 1, self.mask)
        cdef Accumulator RAP = Accumulator(slots + self.window, listed + self.window, 0, row + 1, -1)
        cdef Rows R = rows_of(self.R), A = rows_of(self.A), P = rows_of(self.P)
        cdef offset_t k
        for k in range(R.indptr[row], R.indptr[row + 1]):
            prefetch_rows(A, R.indices[k])
            prefetch_rows(P, R.indices[k])
            accumulate(&RA, R.data[k], A, R.indices[k])
        for k in range(RA.count):
            accumulate(&RAP, slots[listed[k] & RA.mask].value, P, listed[k])
        if start + RAP.count > max_end or RAP.count > MAX_COARSE_ROW_LENGTH:
            return -1
        write_sorted(RAP, &self.indices[start], &self.data[start])
        return start + RAP.count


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
