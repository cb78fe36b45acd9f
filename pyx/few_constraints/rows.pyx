"""Products with a matrix that has few rows, each long, and either dense or sparse."""
# build: reorder sums

cimport cython
from libc.math cimport fabs

from ..base.checks cimport check_rising, check_sizes
from ..base.csr cimport Csr, add_row, trusted_csr
from ..base.threads cimport TILE, vectorized
from ..base.types cimport index_t, offset_t

import numpy as np


@cython.final
cdef class Rows:
    """It works through tiles of columns, so that a vector is read from memory once for all rows."""

    def __init__(self, Csr A):
        self.A, self.tiles = A, (A.columns + TILE - 1) // TILE
        cdef Py_ssize_t i
        start, indices = np.empty((self.tiles + 1, A.rows), np.int64), np.asarray(A.indices)
        edges = np.minimum(np.arange(self.tiles + 1) * TILE, A.columns).astype(np.int32)
        for i in range(A.rows):
            start[:, i] = A.indptr[i] + indices[A.indptr[i]:A.indptr[i + 1]].searchsorted(edges)
        self.start, self.shape, self.lengths = start, (A.rows, A.columns), np.diff(A.indptr)

    def dot(self, const double[::1] x):
        """(Ax, |A||x|)"""
        cdef double[::1] values = np.zeros(self.A.rows), terms = np.zeros(self.A.rows)
        check_sizes(len(x) == self.A.columns)
        with nogil:
            multiply(self, x, values, terms)
        return np.asarray(values), np.asarray(terms)

    def add_transposed(self, const double[::1] y, double[::1] out):
        """out += Aᵀy. Returns out."""
        check_sizes(len(y) == self.A.rows and len(out) == self.A.columns)
        with nogil:
            add_rows(self, y, out)
        return np.asarray(out)

    def restricted(self, Csr R):
        """The rows of ARᵀ."""
        cdef Py_ssize_t i, j, count = 0
        cdef double[::1] row = np.zeros(self.A.columns), data = np.empty(<offset_t>self.A.rows * R.rows)
        cdef double[::1] coarse = np.empty(R.rows)
        cdef index_t[::1] indices = np.empty(len(data), np.int32)
        cdef offset_t[::1] indptr = np.zeros(self.A.rows + 1, np.int64)
        check_sizes(R.columns == self.A.columns)
        with nogil:
            for i in range(self.A.rows):
                add_row(self.A, i, 1, row)
                R.multiply(row, coarse)
                row[:] = 0
                for j in range(R.rows):
                    indices[count], data[count] = <index_t>j, coarse[j]
                    count += coarse[j] != 0
                indptr[i + 1] = count
        return Rows(trusted_csr(indptr, indices[:count], data[:count], R.rows))

    def columns(self, const Py_ssize_t[::1] chosen):
        """A[:, chosen] as a dense array. The indices ascend, and there is at least one."""
        check_sizes(len(chosen) > 0)
        check_rising(chosen, self.A.columns)
        cdef double[:, ::1] block = np.zeros((self.A.rows, len(chosen)))
        cdef Py_ssize_t i, c, count = len(chosen), first = chosen[0], last = chosen[count - 1]
        cdef Py_ssize_t first_tile = first // TILE, end_tile = last // TILE + 1
        cdef index_t[::1] place = np.zeros((end_tile - first_tile) * TILE, np.int32)  # counted from 1
        cdef offset_t k
        with nogil:
            for c in range(count):
                place[chosen[c] - first_tile * TILE] = <index_t>c + 1
            for i in range(self.A.rows):
                if self.A.indptr[i + 1] - self.A.indptr[i] == self.A.columns:
                    for c in range(count):
                        block[i, c] = self.A.data[self.A.indptr[i] + chosen[c]]
                    continue
                for k in range(self.start[first_tile, i], self.start[end_tile, i]):
                    c = place[self.A.indices[k] - first_tile * TILE]
                    if c:
                        block[i, c - 1] = self.A.data[k]
        return np.asarray(block)


cdef inline bint is_contiguous(Csr A, offset_t first, offset_t count) noexcept nogil:
    return count > 0 and A.indices[first + count - 1] - A.indices[first] == count - 1


cdef vectorized multiply(Rows rows, const double[::1] x, double[::1] out, double[::1] terms) noexcept nogil:
    cdef Py_ssize_t tile, i, k, count
    cdef offset_t first
    cdef const double* part
    cdef double term, total, size
    for tile in range(rows.tiles):
        for i in range(rows.A.rows):
            first, total, size = rows.start[tile, i], 0, 0
            count = rows.start[tile + 1, i] - first
            if is_contiguous(rows.A, first, count):
                part = &x[rows.A.indices[first]]
                for k in range(count):
                    term = rows.A.data[first + k] * part[k]
                    total, size = total + term, size + fabs(term)
            else:
                for k in range(first, first + count):
                    term = rows.A.data[k] * x[rows.A.indices[k]]
                    total, size = total + term, size + fabs(term)
            out[i] += total
            terms[i] += size
    return 0


cdef vectorized add_rows(Rows rows, const double[::1] y, double[::1] out) noexcept nogil:
    cdef Py_ssize_t tile, i, k, count
    cdef offset_t first
    cdef double* part
    cdef double weight
    for tile in range(rows.tiles):
        for i in range(rows.A.rows):
            first, weight = rows.start[tile, i], y[i]
            count = rows.start[tile + 1, i] - first if weight != 0 else 0
            if is_contiguous(rows.A, first, count):
                part = &out[rows.A.indices[first]]
                for k in range(count):
                    part[k] += weight * rows.A.data[first + k]
            else:
                for k in range(first, first + count):
                    out[rows.A.indices[k]] += weight * rows.A.data[k]
    return 0
