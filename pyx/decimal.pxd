cdef double parse_double(const unsigned char[::1] text, Py_ssize_t k, Py_ssize_t stop) noexcept
