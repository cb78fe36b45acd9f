"""Split text into lines and fields, and convert fields in bulk. What they mean is left to the caller."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.unicode cimport PyUnicode_AsUTF8AndSize, PyUnicode_DecodeUTF8
from libc.stdint cimport uint64_t
from libc.string cimport memchr, memcmp

from ..base.types cimport offset_t
from .floats cimport parse_double

import numpy as np


cdef enum:
    MAX_PROBES = 4  # slots of the hash table that are tried for one word
    CARD_WIDTH = 72  # what follows on a card is its sequence number

# The field that each column of a fixed-format MPS card belongs to. The numbers get a little extra room.
cdef const char* CARD = b" 11 22222222  33333333  44444444444444 55555555  66666666666666666666666"
cdef uint64_t HASH_MULTIPLIER = 0x9E3779B97F4A7C15  # Fibonacci hashing: 2⁶⁴ over the golden ratio


cdef struct Slot:
    uint64_t key
    offset_t field, value


cdef class Fields:
    """The fields of UTF-8 text. A subclass says how a line is split; lines without fields are left out.

    Line k is line `line_numbers[k]` of the text, and holds the fields `first[k]` to `first[k + 1] - 1`.
    """

    cdef (Py_ssize_t, Py_ssize_t) count_words_and_lines(self) noexcept:
        """Upper bounds on both."""
        cdef Py_ssize_t k, words = 1, lines = 2
        for k in range(1, self.text.shape[0]):
            words += self.is_blank(k - 1) & (not self.is_blank(k))
            lines += self.text[k] == c"\n"
        return words, lines

    cdef Py_ssize_t count_bytes(self, bytes wanted) except -1:
        cdef const unsigned char[::1] counted = bytes([byte in wanted for byte in range(256)])
        cdef Py_ssize_t k, count = 0
        for k in range(self.text.shape[0]):
            count += counted[self.text[k]]
        return count

    cdef int scan(self, Py_ssize_t max_fields, Py_ssize_t max_lines) except -1:
        cdef Py_ssize_t start = 0, stop, before, number = 0, size = self.text.shape[0]
        cdef const unsigned char* feed
        self.begin, self.end = np.empty((2, max_fields), dtype=np.int64)
        self.starts, self.numbering = np.empty((2, min(max_fields, max_lines) + 1), dtype=np.int64)
        while start < size:
            feed = <const unsigned char*>memchr(&self.text[start], c"\n", size - start)
            stop, before = feed - &self.text[0] if feed else size, self.count
            number += 1
            if not number & SIGNAL_MASK:
                PyErr_CheckSignals()
            self.split(start, stop)
            if self.count > before:
                self.starts[self.lines], self.numbering[self.lines] = before, number
                self.lines += 1
            start = stop + 1
        self.starts[self.lines] = self.count
        self.first = np.asarray(self.starts)[:self.lines + 1]
        self.first.flags.writeable = False  # a parser relies on it
        self.line_numbers = np.asarray(self.numbering)[:self.lines]
        return 0

    cdef void split(self, Py_ssize_t start, Py_ssize_t stop) noexcept:
        """Add the fields of the line text[start:stop]."""

    cpdef str word(self, Py_ssize_t field):
        cdef Py_ssize_t begin = self.begin[checked(self, field)]
        return PyUnicode_DecodeUTF8(<const char*>&self.text[begin], self.end[field] - begin, "replace")

    def find(
        self,
        const offset_t[:] fields not None,
        dict table not None,
        bint add=False,
        bint upper=False,
        distinct=0,
    ):
        """table[word] for each field. A missing word gives -1, or with `add` it gets the next number.

        `distinct` estimates how many words will be added. It affects only the speed.
        """
        cdef offset_t[::1] found = np.empty(fields.shape[0], dtype=np.int64)
        # A cache spares most words their conversion to str. Collisions only fall back on the table.
        cdef int bits = (2 * min(len(table) + max(distinct, 0), fields.shape[0]) + MAX_PROBES).bit_length()
        cdef Slot[::1] cache = np.zeros((1 << bits) + MAX_PROBES, dtype="u8, i8, i8")
        cdef Py_ssize_t k, field, slot, home
        cdef uint64_t key
        for k in range(fields.shape[0]):
            field = checked(self, fields[k])
            key = hash_key(self, field)
            slot = home = key * HASH_MULTIPLIER >> (64 - bits)
            while slot < home + MAX_PROBES - 1 and cache[slot].key and cache[slot].key != key:
                slot += 1
            if cache[slot].key != key or (key & 0xFF == c" " and not same(self, field, cache[slot].field)):
                word = Fields.word(self, field).upper() if upper else Fields.word(self, field)
                value = table.setdefault(word, len(table)) if add else table.get(word, -1)
                cache[slot] = Slot(key, field, value)
            found[k] = cache[slot].value
        return found.base

    def numbers(self, const offset_t[:] fields not None):
        """The value of each field, or NaN where it is no number."""
        cdef double[::1] values = np.empty(fields.shape[0])
        cdef Py_ssize_t k, field
        for k in range(fields.shape[0]):
            field = checked(self, fields[k])
            values[k] = parse_double(&self.text[0], self.begin[field], self.end[field])
        return values.base

    def columns(self, const offset_t[:] fields not None):
        """How many bytes precede each field on its line."""
        cdef offset_t[::1] found = np.empty(fields.shape[0], dtype=np.int64)
        cdef Py_ssize_t k, begin, start
        for k in range(fields.shape[0]):
            start = begin = self.begin[checked(self, fields[k])]
            while start and self.text[start - 1] != c"\n":
                start -= 1
            found[k] = begin - start
        return found.base


def parse_numbers(list words not None):
    """The value of each string, or NaN where it is no number."""
    cdef double[::1] values = np.empty(len(words))
    cdef const char* text
    cdef Py_ssize_t k, length
    for k in range(len(words)):
        text = PyUnicode_AsUTF8AndSize(words[k], &length)
        values[k] = parse_double(<const unsigned char*>text, 0, length)
    return values.base


cdef inline Py_ssize_t checked(Fields fields, Py_ssize_t field) except -1:
    if not 0 <= field < fields.count:
        raise IndexError(f"there is no field {field}")
    fields.visits += 1
    if not fields.visits & SIGNAL_MASK:
        PyErr_CheckSignals()
    return field


cdef inline bint same(Fields fields, Py_ssize_t a, Py_ssize_t b) noexcept:
    cdef Py_ssize_t length = fields.end[a] - fields.begin[a]
    if length != fields.end[b] - fields.begin[b]:
        return False
    return memcmp(&fields.text[fields.begin[a]], &fields.text[fields.begin[b]], length) == 0


cdef inline uint64_t hash_key(Fields fields, Py_ssize_t field) noexcept:
    """The word itself if it has up to eight bytes. A longer one gives a hash that ends in a blank."""
    cdef Py_ssize_t k, begin = fields.begin[field], end = fields.end[field]
    cdef uint64_t key = 0
    if end - begin <= 8:
        for k in range(begin, end):
            key = key << 8 | fields.text[k]
        return key
    for k in range(begin, end):
        key = (key ^ fields.text[k]) * HASH_MULTIPLIER
    return (key ^ key >> 32) << 8 | c" "


@cython.final
cdef class Words(Fields):
    """Fields between blanks. A comment is a line that starts with `comment`, or what follows a lone `$`.

    With `fixed`, indented lines are cut at the columns of MPS, and `fits` says if all could be.
    """

    cdef unsigned char comment
    cdef bint fixed
    cdef readonly bint fits

    def __cinit__(self, bytes text not None, str comment not None, bint fixed=False):
        self.text, self.comment, self.fixed, self.fits = text, ord(comment), fixed, True
        words, lines = self.count_words_and_lines()
        self.scan(words, lines)

    cdef void split(self, Py_ssize_t start, Py_ssize_t stop) noexcept:
        if self.is_comment(start, stop):
            return
        if self.fixed and self.is_blank(start):
            self.cut_card(start, stop)
        else:
            self.cut_at_blanks(start, stop)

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

    cdef void cut_at_blanks(self, Py_ssize_t k, Py_ssize_t stop) noexcept:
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
