cimport cython

from ..base.types cimport offset_t


cdef enum:
    SIGNAL_MASK = 0xFFFF  # look for Ctrl-C once in this many lines or fields


cdef class Fields:
    cdef const unsigned char[::1] text
    cdef Py_ssize_t lines, count, visits
    cdef offset_t[::1] begin, end, starts, numbering
    cdef readonly object first, line_numbers

    cdef (Py_ssize_t, Py_ssize_t) count_words_and_lines(self) noexcept
    cdef Py_ssize_t count_bytes(self, bytes wanted) except -1
    cdef int scan(self, Py_ssize_t max_fields, Py_ssize_t max_lines) except -1
    cdef void split(self, Py_ssize_t start, Py_ssize_t stop) noexcept
    cpdef str word(self, Py_ssize_t field)

    @cython.final
    cdef inline bint is_blank(self, Py_ssize_t k) noexcept:
        return self.text[k] <= c" "

    @cython.final
    cdef inline void add(self, Py_ssize_t begin, Py_ssize_t end) noexcept:
        self.begin[self.count], self.end[self.count] = begin, end
        self.count += 1
