cdef enum:
    MAX_WIDTH = 24  # bytes that `format_double` may write

cdef double parse_double(const unsigned char* text, Py_ssize_t k, Py_ssize_t stop) noexcept
cdef Py_ssize_t format_double(double value, unsigned char[::1] text, Py_ssize_t k) except -1
