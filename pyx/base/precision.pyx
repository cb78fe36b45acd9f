"""How much the entries of a matrix may have been rounded, as far as their digits show.

A row counts as rounded if all its entries fit in single precision, or in at most twelve decimal digits. The
diagonal entry of a long row is left out, since a ridge may have been added to it after the rounding.
"""

cimport cython
from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport fabs, floor, rint
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from .checks cimport check_sizes
from .csr cimport Csr
from .types cimport index_t

import numpy as np


cdef enum:
    SHORT_DIGITS = 3  # a number with no more is short
    MIN_DIGITS = 6  # with which a number is taken to have been printed
    MAX_DIGITS = 12
    MAX_EXPONENT = 280  # decimal; the digits of a number beyond it are not read
    MAX_STENCIL = 32  # entries; a row with more is long
    SPARE_BITS = 26  # that are 0 in a number of single precision, or in the mean of two similar ones

cdef double SINGLE_ROUNDING = 4 * FLT_EPSILON  # relative, of a sum in single precision
cdef double MAX_CHANCE_SHARE = 0.01  # of rounded numbers that are short; if there are more, they are exact
cdef double LOG10_OF_2 = 0.30102999566398120
cdef double POWERS[4 * MAX_EXPONENT]
cdef double* TEN_TO = POWERS + 2 * MAX_EXPONENT
for exponent in range(-MAX_EXPONENT - 2 * MAX_DIGITS, MAX_EXPONENT + 2 * MAX_DIGITS):
    TEN_TO[<int>exponent] = float(f"1e{exponent}")


def sparse_rounding(Csr A not None, const double[::1] weights, const Py_ssize_t[::1] diagonal=None):
    """For each row, Σⱼ eᵢⱼ weightsⱼ, where eᵢⱼ is the most that rounding has changed the entry.

    `diagonal` holds the column of each row's diagonal entry, if A has only some rows of a matrix.
    """
    check_sizes(len(weights) == A.columns and (diagonal is None or len(diagonal) == A.rows))
    cdef Sums sums = Sums(A.rows, weights)
    cdef Py_ssize_t i, first, count, own
    with nogil:
        for i in range(A.rows):
            first, count = A.indptr[i], A.indptr[i + 1] - A.indptr[i]
            own = i if diagonal is None else diagonal[i]
            if count:
                sums.add_row(i, own, &A.data[first], &A.indices[first], count)
    return sums.result()


def dense_rounding(const double[:, ::1] A, const double[::1] weights):
    """As `sparse_rounding`."""
    check_sizes(0 < len(weights) == A.shape[1])
    cdef Sums sums = Sums(len(A), weights)
    cdef Py_ssize_t i
    with nogil:
        for i in range(A.shape[0]):
            sums.add_row(i, i, &A[i, 0], NULL, A.shape[1])
    return sums.result()


@cython.final
cdef class Sums:
    cdef const double[::1] weights
    cdef double[:, ::1] errors  # of each row's long entries, and of its short ones
    cdef double counts[2]  # likewise, in all the rows that count as rounded

    def __init__(self, Py_ssize_t rows, const double[::1] weights):
        self.weights, self.errors = weights, np.zeros((2, rows))

    cdef result(self):
        errors = np.asarray(self.errors)
        return errors[0] if self.counts[1] > MAX_CHANCE_SHARE * self.counts[0] else errors[0] + errors[1]

    cdef void add_row(
        self, Py_ssize_t i, Py_ssize_t own, const double* entries, const index_t* columns, Py_ssize_t count
    ) noexcept nogil:
        cdef Py_ssize_t k, skipped = long_diagonal(own, entries, columns, count)
        cdef int digits = MIN_DIGITS, exponent
        cdef bint is_single = True, is_short
        cdef double size, error
        if is_whole(entries, count, skipped):
            return
        for k in range(count):
            size = fabs(entries[k])
            if size == 0 or k == skipped:
                continue
            is_single = is_single and not bits_of(size) & ((1 << SPARE_BITS) - 1)
            if digits <= MAX_DIGITS:
                exponent = decimal_exponent(size)
                if abs(exponent) > MAX_EXPONENT or not has_digits(size, exponent, MAX_DIGITS):
                    digits = MAX_DIGITS + 1
                while digits < MAX_DIGITS and not has_digits(size, exponent, digits):
                    digits += 1
            if digits > MAX_DIGITS and not is_single:
                return
        for k in range(count):
            size = fabs(entries[k])
            if size == 0 or k == skipped:
                continue
            error, is_short = is_single * SINGLE_ROUNDING * size, False
            if digits <= MAX_DIGITS:
                exponent = decimal_exponent(size)
                error = max(error, 0.5 * TEN_TO[exponent + 1 - digits])
                is_short = has_digits(size, exponent, SHORT_DIGITS)
            self.errors[<int>is_short, i] += error * self.weights[columns[k] if columns else k]
            self.counts[<int>is_short] += 1


cdef Py_ssize_t long_diagonal(
    Py_ssize_t own, const double* entries, const index_t* columns, Py_ssize_t count
) noexcept nogil:
    """The position of column `own` in a long row, or else -1."""
    cdef Py_ssize_t k, nonzeros = 0
    for k in range(count):
        nonzeros += entries[k] != 0
        if nonzeros > MAX_STENCIL:
            break
    else:
        return -1
    if not columns:
        return own
    for k in range(count):
        if columns[k] == own:
            return k
    return -1


cdef bint is_whole(const double* entries, Py_ssize_t count, Py_ssize_t skipped) noexcept nogil:
    """Whether they are whole numbers, which neither six digits nor single precision would have made so."""
    cdef Py_ssize_t k
    cdef double size, largest = 0
    cdef bint has_seven_digits = False
    for k in range(count):
        size = fabs(entries[k]) if k != skipped else 0
        if not (size < 1 / FLT_EPSILON and size == <int>size):
            return False
        largest = max(largest, size)
        has_seven_digits |= size > TEN_TO[<int>MIN_DIGITS] and <int>size % 10 != 0
    return largest < TEN_TO[MIN_DIGITS - 1] or has_seven_digits


cdef inline uint64_t bits_of(double value) noexcept nogil:
    cdef uint64_t bits = 0
    memcpy(&bits, &value, sizeof(bits))
    return bits


cdef inline int decimal_exponent(double size) noexcept nogil:
    """⌊log₁₀ size⌋"""
    cdef int exponent = <int>floor(LOG10_OF_2 * (<int>(bits_of(size) >> 52) - 1023))
    return exponent + (size >= TEN_TO[exponent + 1])


cdef inline bint has_digits(double size, int exponent, int digits) noexcept nogil:
    cdef double scaled = size * TEN_TO[digits - 1 - exponent]
    return fabs(scaled - rint(scaled)) <= 2 * DBL_EPSILON * scaled
