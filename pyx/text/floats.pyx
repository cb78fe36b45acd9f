"""Decimal text to the nearest double and back, in any locale.

Common numbers take a fast path in double-double arithmetic, and CPython converts the rest. With CPython
alone, an MPS file of 17-digit numbers takes 1.6 times as long to read and 3.5 times as long to write.
"""

from cpython.conversion cimport PyOS_double_to_string, PyOS_string_to_double
from cpython.mem cimport PyMem_Free
from libc.math cimport NAN, fabs, floor, fma, isnan, llround, log10
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, strlen


cdef enum:
    MAX_LENGTH = 400  # the largest double, written without an exponent, has 309 digits
    EXACT_POWERS = 23  # 10⁰ to 10²² are doubles

cdef double[EXACT_POWERS] POWERS = [float(f"1e{k}") for k in range(EXACT_POWERS)]


cdef double parse_double(const unsigned char* text, Py_ssize_t k, Py_ssize_t stop) noexcept:
    """The value of text[k:stop], or NaN if that is no number. Fortran's D exponent is understood."""
    if not 0 < stop - k <= MAX_LENGTH:
        return NAN
    cdef double value = parse_fast(text, k, stop)
    return parse_by_python(text, k, stop) if isnan(value) else value


cdef inline bint is_exponent_mark(unsigned char letter) noexcept:
    return letter == c"e" or letter == c"E" or letter == c"d" or letter == c"D"


cdef inline double parse_fast(const unsigned char* text, Py_ssize_t k, Py_ssize_t stop) noexcept:
    """A number of up to 19 digits and moderate size. NaN leaves the rest to `parse_by_python`."""
    cdef double sign = -1 if text[k] == c"-" else 1
    cdef uint64_t digits = 0
    cdef Py_ssize_t first, point = -1, power = 0, exponent = 0
    cdef bint negative
    k += text[k] == c"-" or text[k] == c"+"
    first = k
    while k < stop:
        if c"0" <= text[k] <= c"9" and digits < <uint64_t>1e18:
            digits = 10 * digits + (text[k] - c"0")
        elif text[k] == c"." and point < 0:
            point = k
        else:
            break
        k += 1
    if k - first == (point >= 0):
        return NAN
    if point >= 0:
        power = point + 1 - k
    if k + 1 < stop and is_exponent_mark(text[k]):
        negative = text[k + 1] == c"-"
        k += 1 + (k + 2 < stop and (negative or text[k + 1] == c"+"))
        while k < stop and c"0" <= text[k] <= c"9" and exponent < MAX_LENGTH:
            exponent = 10 * exponent + (text[k] - c"0")
            k += 1
        power += -exponent if negative else exponent
    return sign * scaled(digits, power) if k == stop and -EXACT_POWERS < power < EXACT_POWERS else NAN


cdef inline double scaled(uint64_t digits, Py_ssize_t power) noexcept:
    """digits × 10^power, worked out in twice the precision; NaN if that is too near a tie to round."""
    cdef double high = <double>digits, low = <double><int64_t>(digits - <uint64_t>high), head, tail
    if power < 0:
        head = high / POWERS[-power]
        tail = (fma(-head, POWERS[-power], high) + low) / POWERS[-power]
    else:
        head = high * POWERS[power]
        tail = fma(low, POWERS[power], fma(high, POWERS[power], -head))
    # The error of `tail` is a few units in its last place, far inside this margin.
    return head + tail if head + tail * (1 - 1e-12) == head + tail * (1 + 1e-12) else NAN


cdef double parse_by_python(const unsigned char* text, Py_ssize_t start, Py_ssize_t stop) noexcept:
    cdef char[MAX_LENGTH + 1] copy
    cdef Py_ssize_t k
    for k in range(start, stop):
        copy[k - start] = c"e" if is_exponent_mark(text[k]) else text[k]
    copy[stop - start] = 0
    try:
        return PyOS_string_to_double(copy, NULL, NULL)
    except ValueError:
        return NAN


cdef Py_ssize_t format_double(double value, unsigned char[::1] text, Py_ssize_t k) except -1:
    """Write at text[k] as few digits as are read back as `value`. Returns their end."""
    cdef double size = fabs(value), high
    cdef int64_t digits
    cdef int places, first
    if 1e-4 <= size < 1e14:
        first = 14 - <int>floor(log10(size))
        for places in range(first, first + 3):  # 15, 16 and 17 digits
            high = size * POWERS[places]
            digits = <int64_t>high
            digits += llround(high - digits + fma(size, POWERS[places], -high))
            if scaled(digits, -places) == size:
                text[k] = c"-"
                return format_fixed(digits, places, text, k + (value < 0))
    cdef char* written = PyOS_double_to_string(value, c"r", 0, 0, NULL)
    cdef Py_ssize_t length = strlen(written)
    memcpy(&text[k], written, length)
    PyMem_Free(written)
    return k + length


cdef Py_ssize_t format_fixed(uint64_t digits, int places, unsigned char[::1] text, Py_ssize_t k) noexcept:
    """digits / 10^places, without zeros at the end of the fraction."""
    cdef char[MAX_WIDTH] backwards
    cdef int count = 0
    while places and digits % 10 == 0:
        digits, places = digits // 10, places - 1
    while digits or count <= places:
        backwards[count] = c"0" + digits % 10
        digits, count = digits // 10, count + 1
    while count:
        if count == places:
            text[k] = c"."
            k += 1
        count -= 1
        text[k] = backwards[count]
        k += 1
    return k
