"""Split text into lines and fields, and convert fields in bulk. What they mean is left to the caller."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.unicode cimport PyUnicode_DecodeUTF8
from libc.stdint cimport uint64_t
from libc.string cimport memchr, memcmp

from ..base.types cimport offset_t
from .floats cimport parse_double

import numpy as np


cdef enum:
    PROBES = 4  # slots of the cache that one word may take
    SIGNAL_MASK = 0xFFFF  # look for Ctrl-C once in this many lines or fields
    CARD_WIDTH = 72  # what follows on a card is its sequence number

# The field that each column of a fixed-format MPS card belongs to. The numbers get a little extra room.
cdef const char* CARD = b" 11 22222222  33333333  44444444444444 55555555  66666666666666666666666"
cdef uint64_t MIXER = 0x9E3779B97F4A7C15  # 2⁶⁴ over the golden ratio


cdef struct Slot:
    uint64_t key
    offset_t field, value


@cython.final
cdef class Fields:
    """The fields of UTF-8 text, without empty lines and comments.

    Line k is line `line_numbers[k]` of the text, and holds the fields `first[k]` to `first[k + 1] - 1`.
    A comment is a line that starts with `comment`, or what follows a lone `$`. Fields are separated by
    blanks; with `fixed`, indented lines are cut at the columns of MPS, and `fits` says if all could be.
    """

    cdef const unsigned char[::1] text
    cdef unsigned char comment
    cdef bint fixed
    cdef Py_ssize_t lines, count, visits
    cdef offset_t[::1] begin, end, starts, numbering
    cdef readonly bint fits
    cdef readonly object first, line_numbers

    def __init__(self, const unsigned char[::1] text, str comment, bint fixed=False):
        self.text, self.comment, self.fixed, self.fits = text, ord(comment), fixed, True
        words, feeds = self.census()
        cdef Py_ssize_t lines = min(words, feeds + 1)
        self.begin, self.end = np.empty((2, words), dtype=np.int64)
        self.starts, self.numbering = np.empty((2, lines + 1), dtype=np.int64)
        self.scan()
        self.starts[self.lines] = self.count
        self.first = np.asarray(self.starts[:self.lines + 1])
        self.line_numbers = np.asarray(self.numbering[:self.lines])

    cdef (Py_ssize_t, Py_ssize_t) census(self) noexcept:
        """No fewer than the words and line feeds in the text."""
        cdef Py_ssize_t k, words = 1, feeds = 1
        for k in range(1, self.text.shape[0]):
            words += self.is_blank(k - 1) & (not self.is_blank(k))
            feeds += self.text[k] == c"\n"
        return words, feeds

    cdef int scan(self) except -1:
        cdef Py_ssize_t start = 0, stop, before, number = 0, size = self.text.shape[0]
        while start < size:
            stop, before = self.line_end(start), self.count
            number += 1
            if not number & SIGNAL_MASK:
                PyErr_CheckSignals()
            if not self.is_comment(start, stop):
                if self.fixed and self.is_blank(start):
                    self.cut_card(start, stop)
                else:
                    self.split(start, stop)
            if self.count > before:
                self.starts[self.lines], self.numbering[self.lines] = before, number
                self.lines += 1
            start = stop + 1
        return 0

    cdef inline Py_ssize_t line_end(self, Py_ssize_t start) noexcept:
        cdef const unsigned char* line = &self.text[start]
        cdef const unsigned char* feed = <const unsigned char*>memchr(line, c"\n", self.text.shape[0] - start)
        return start + (feed - line) if feed else self.text.shape[0]

    cdef inline bint is_blank(self, Py_ssize_t k) noexcept:
        return self.text[k] <= c" "

    cdef inline bint is_remark(self, Py_ssize_t k, Py_ssize_t stop) noexcept:
        return self.text[k] == c"$" and (k + 1 == stop or self.is_blank(k + 1))

    cdef bint is_comment(self, Py_ssize_t k, Py_ssize_t stop) noexcept:
        """An indented mark must stand apart, since a name may begin with one."""
        if self.text[k] == self.comment:
            return True
        while k < stop and self.is_blank(k):
            k += 1
        if k == stop or self.text[k] != self.comment:
            return False
        while k < stop and self.text[k] == self.comment:
            k += 1
        return k == stop or self.is_blank(k)

    cdef inline void add(self, Py_ssize_t begin, Py_ssize_t end) noexcept:
        self.begin[self.count], self.end[self.count] = begin, end
        self.count += 1

    cdef void split(self, Py_ssize_t k, Py_ssize_t stop) noexcept:
        cdef Py_ssize_t begin
        while True:
            while k < stop and self.is_blank(k):
                k += 1
            if k == stop or self.is_remark(k, stop):
                return
            begin = k
            while k < stop and not self.is_blank(k):
                k += 1
            self.add(begin, k)

    cdef void cut_card(self, Py_ssize_t start, Py_ssize_t stop) noexcept:
        cdef Py_ssize_t k, column = -1, begin = 0, end = 0
        cdef char field = 0
        for k in range(start, stop):
            column += self.text[k] & 0xC0 != 0x80  # only the first byte of a character counts
            if self.is_blank(k):
                continue
            if column >= CARD_WIDTH or CARD[column] != field:
                if self.is_blank(k - 1) and (column >= CARD_WIDTH or self.is_remark(k, stop)):
                    break
                if column >= CARD_WIDTH or CARD[column] == c" ":
                    self.fits = False
                    return
                if field:
                    self.add(begin, end)
                field, begin = CARD[column], k
            end = k + 1
        if field:
            self.add(begin, end)

    cdef inline Py_ssize_t checked(self, Py_ssize_t field) except -1:
        if not 0 <= field < self.count:
            raise IndexError(f"there is no field {field}")
        self.visits += 1
        if not self.visits & SIGNAL_MASK:
            PyErr_CheckSignals()
        return field

    cpdef str word(self, Py_ssize_t field):
        cdef Py_ssize_t begin = self.begin[self.checked(field)]
        return PyUnicode_DecodeUTF8(<const char*>&self.text[begin], self.end[field] - begin, "replace")

    cdef inline bint same(self, Py_ssize_t a, Py_ssize_t b) noexcept:
        cdef Py_ssize_t length = self.end[a] - self.begin[a]
        if length != self.end[b] - self.begin[b]:
            return False
        return memcmp(&self.text[self.begin[a]], &self.text[self.begin[b]], length) == 0

    cdef inline uint64_t key(self, Py_ssize_t field) noexcept:
        """The word itself if it has up to eight bytes. A longer one gives a hash that ends in a blank."""
        cdef Py_ssize_t k, begin = self.begin[field], end = self.end[field]
        cdef uint64_t key = 0
        if end - begin <= 8:
            for k in range(begin, end):
                key = key << 8 | self.text[k]
            return key
        for k in range(begin, end):
            key = (key ^ self.text[k]) * MIXER
        return (key ^ key >> 32) << 8 | c" "

    def find(self, const offset_t[:] fields, dict table, bint add=False, bint upper=False):
        """table[word] for each field. A missing word gives -1, or with `add` it gets the next number."""
        cdef offset_t[::1] found = np.empty(fields.shape[0], dtype=np.int64)
        # A cache spares most words their conversion to str. Collisions only fall back on the table.
        cdef int bits = (2 * min(len(table), fields.shape[0]) + PROBES).bit_length()
        cdef Slot[::1] cache = np.zeros((1 << bits) + PROBES, dtype="u8, i8, i8")
        cdef Py_ssize_t k, field, slot, home
        cdef uint64_t key
        for k in range(fields.shape[0]):
            field = self.checked(fields[k])
            key = self.key(field)
            slot = home = key * MIXER >> (64 - bits)
            while slot < home + PROBES - 1 and cache[slot].key and cache[slot].key != key:
                slot += 1
            if cache[slot].key != key or (key & 0xFF == c" " and not self.same(field, cache[slot].field)):
                word = self.word(field).upper() if upper else self.word(field)
                value = table.setdefault(word, len(table)) if add else table.get(word, -1)
                cache[slot] = Slot(key, field, value)
            found[k] = cache[slot].value
        return found.base

    def numbers(self, const offset_t[:] fields):
        """The value of each field, or NaN where it is no number."""
        cdef double[::1] values = np.empty(fields.shape[0])
        cdef Py_ssize_t k, field
        for k in range(fields.shape[0]):
            field = self.checked(fields[k])
            values[k] = parse_double(self.text, self.begin[field], self.end[field])
        return values.base
