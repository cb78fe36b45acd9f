"""A matrix of known pattern, from one product for each colour of its columns.

Columns of one colour share no row, so each entry of a product is one entry of the matrix (Curtis, Powell and
Reid 1974). A long row would need a colour for each of its entries. In a symmetric matrix its column gets a
colour of its own instead, and the row follows by symmetry.
"""

cimport cython
from libc.stdint cimport uint64_t

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr, Pattern, trusted_csr
from ..base.types cimport flag_t, index_t, offset_t

import numpy as np


cdef int WORD = 64  # colours that one pass hands out


def column_colours(Csr transposed):
    """For a matrix of any shape, given the pattern of its transpose."""
    colours = np.full(transposed.rows, -1, np.int32)
    colour_greedily(transposed, np.zeros(transposed.columns, np.uint8), colours, 0)
    return colours


cdef index_t colour_greedily(Pattern columns, flag_t[::1] is_long, index_t[::1] colours, index_t count):
    """Give colours from `count` on to the columns that have none, in their order. Returns the new count."""
    cdef index_t j, first, left = np.count_nonzero(np.less(colours, 0))
    cdef offset_t k
    cdef uint64_t taken
    cdef uint64_t[::1] seen  # a bit for each colour of this pass in each row
    cdef int bit
    while left:
        first, seen = count, np.zeros(columns.columns, np.uint64)
        for j in range(columns.rows):
            if colours[j] >= 0:
                continue
            taken = bit = 0
            for k in range(columns.indptr[j], columns.indptr[j + 1]):
                if not is_long[columns.indices[k]]:
                    taken |= seen[columns.indices[k]]
            while bit < WORD and taken >> bit & 1:
                bit += 1
            if bit < WORD:
                for k in range(columns.indptr[j], columns.indptr[j + 1]):
                    seen[columns.indices[k]] |= <uint64_t>1 << bit
                colours[j], count = first + bit, max(count, first + bit + 1)
                left -= 1
    return count


@cython.final
cdef class Colouring:
    """Of a symmetric pattern. A row with more than `max_length` entries is long."""

    cdef Pattern pattern
    cdef readonly index_t count  # of the colours
    cdef index_t[::1] colours
    cdef flag_t[::1] is_long

    def __init__(self, Csr pattern, offset_t max_length):
        pattern.require_symmetric()
        self.pattern = pattern.without_values()
        is_long = np.diff(pattern.indptr) > max_length
        self.is_long = is_long.view(np.uint8)
        self.colours = np.where(is_long, np.cumsum(is_long) - 1, -1).astype(np.int32)
        self.count = colour_greedily(self.pattern, self.is_long, self.colours, np.count_nonzero(is_long))

    def matrix(self, product, const double[::1] steps):
        """`product(v)` is the matrix times v. A variable whose step is 0 gets no entries but zeros."""
        cdef Pattern pattern = self.pattern
        check_sizes(len(steps) == pattern.rows)
        cdef double[::1] data = np.zeros(pattern.nnz)
        cdef const double[::1] y
        cdef index_t colour, j
        cdef offset_t k
        for colour in range(self.count):
            y = product(np.multiply(steps, np.equal(self.colours, colour)))
            check_sizes(len(y) == pattern.rows)
            for j in range(pattern.rows):
                if self.colours[j] == colour and steps[j] != 0:
                    for k in range(pattern.indptr[j], pattern.indptr[j + 1]):
                        data[k] = y[pattern.indices[k]] / steps[j] if steps[pattern.indices[k]] != 0 else 0
        self.symmetrize(data, np.array(pattern.indptr))
        return trusted_csr(pattern.indptr, pattern.indices, data, pattern.rows)

    cdef void symmetrize(self, double[::1] data, offset_t[::1] mirrors) noexcept nogil:
        """Row j holds column j as it was read. `mirrors` goes through each row as the others name it."""
        cdef index_t i, j
        cdef offset_t k, mirror
        for j in range(self.pattern.rows):
            for k in range(self.pattern.indptr[j], self.pattern.indptr[j + 1]):
                i = self.pattern.indices[k]
                if i <= j:
                    continue
                mirror = mirrors[i]
                mirrors[i] += 1
                if self.is_long[i] == self.is_long[j]:
                    data[k] = 0.5 * data[k] + 0.5 * data[mirror]
                elif self.is_long[i]:
                    data[k] = data[mirror]
                data[mirror] = data[k]
