"""Put text together in bulk, each piece from two labels and a number."""

cimport cython
from libc.math cimport isnan
from libc.string cimport memcpy

from ..base.types cimport offset_t
from .floats cimport MAX_WIDTH, format_double

import numpy as np


@cython.final
cdef class Labels:
    """Short texts, each ended by a zero in `text`. One packed buffer is kinder to the cache than a list."""

    cdef const unsigned char[::1] text
    cdef const offset_t[::1] start

    def __cinit__(self, str text not None):
        self.text = text.encode()
        self.start = np.append(0, np.flatnonzero(np.equal(self.text, 0)) + 1).astype(np.int64)

    cdef inline Py_ssize_t checked(self, offset_t k) except -1:
        if not 0 <= k < self.start.shape[0] - 1:
            raise IndexError(f"there is no label {k}")
        return k

    cdef inline Py_ssize_t length(self, Py_ssize_t k) noexcept:
        return self.start[k + 1] - self.start[k] - 1

    cdef inline Py_ssize_t copy(self, Py_ssize_t k, unsigned char[::1] out, Py_ssize_t end) noexcept:
        memcpy(&out[end], &self.text[self.start[k]], self.length(k))
        return end + self.length(k)


cdef allocate(Labels heads, const offset_t[:] i, Labels tails, const offset_t[:] j, const double[:] values):
    """Room for the text. This checks all the arguments, so that the loops that write need not."""
    cdef Py_ssize_t k, size = 0
    if heads is None or tails is None or i is None or j is None or values is None:
        raise TypeError("no argument may be None")
    if not i.shape[0] == j.shape[0] == values.shape[0]:
        raise ValueError("i, j and values must have the same length")
    for k in range(i.shape[0]):
        size += heads.length(heads.checked(i[k])) + tails.length(tails.checked(j[k])) + MAX_WIDTH + 1
    return np.empty(size, np.uint8)


def join_lines(Labels heads, const offset_t[:] i, Labels tails, const offset_t[:] j, const double[:] values):
    """Line k is heads[i[k]] + tails[j[k]] + values[k]. A NaN is left out."""
    cdef Py_ssize_t k, end = 0
    cdef unsigned char[::1] text = allocate(heads, i, tails, j, values)
    for k in range(len(values)):
        end = tails.copy(j[k], text, heads.copy(i[k], text, end))
        if isnan(values[k]):
            while end and text[end - 1] == c" ":
                end -= 1
        else:
            end = format_double(values[k], text, end)
        text[end] = c"\n"
        end += 1
    return text.base[:end].tobytes()


def join_terms(Labels heads, const offset_t[:] i, Labels tails, const offset_t[:] j, const double[:] values):
    """Term k is heads[i[k]] + values[k] + tails[j[k]], with nothing between terms. A NaN is left out."""
    cdef Py_ssize_t k, end = 0
    cdef unsigned char[::1] text = allocate(heads, i, tails, j, values)
    for k in range(len(values)):
        end = heads.copy(i[k], text, end)
        if not isnan(values[k]):
            end = format_double(values[k], text, end)
        end = tails.copy(j[k], text, end)
    return text.base[:end].tobytes()
