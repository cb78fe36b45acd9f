"""Put lines of text together in bulk, each from two labels and a number."""

from libc.math cimport isnan
from libc.string cimport memcpy

from .decimal cimport WIDEST, format_double
from .types cimport offset_t

import numpy as np


def join_lines(list heads, const offset_t[:] i, list tails, const offset_t[:] j, const double[:] values):
    """Line k is heads[i[k]] + tails[j[k]] + values[k]. The labels are bytes, and a NaN is left out."""
    cdef Py_ssize_t k, size = 0, end = 0
    for k in range(len(values)):
        size += len(<bytes?>heads[i[k]]) + len(<bytes?>tails[j[k]]) + WIDEST + 1
    cdef unsigned char[::1] text = np.empty(size, np.uint8)
    for k in range(len(values)):
        end = append(tails[j[k]], text, append(heads[i[k]], text, end))
        if isnan(values[k]):
            while end and text[end - 1] == c" ":
                end -= 1
        else:
            end = format_double(values[k], text, end)
        text[end] = c"\n"
        end += 1
    return text.base[:end].tobytes()


cdef inline Py_ssize_t append(bytes label, unsigned char[::1] text, Py_ssize_t end) except -1:
    memcpy(&text[end], <const char*>label, len(label))
    return end + len(label)
