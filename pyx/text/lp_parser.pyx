"""The tokens of the LP format, and the grammar of its sections. `_files/lp_reader.py` finds the sections."""

cimport cython
from cpython.conversion cimport PyOS_strnicmp
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, isfinite, isnan

from ..base.types cimport flag_t, offset_t
from .floats cimport parse_double
from .tokenizer cimport SIGNAL_MASK, Fields

import numpy as np


cpdef enum Kind:  # of a token
    NAME, NUMBER, PLUS, MINUS, TIMES, POWER, SLASH, OPEN, CLOSE, COLON, LESS, GREATER, EQUAL, ARROW, NOTHING

cpdef enum Role:  # of one occurrence of a variable. A product has two FACTORs in a row.
    LINEAR, FACTOR, LOWER, UPPER, INTEGER, BINARY, SEMICONTINUOUS

OPERATORS = b"+-*^/[]:<>="  # in the order of Kind, from PLUS
cdef flag_t[256] KIND_OF = [PLUS + OPERATORS.index(k) if k in OPERATORS else NAME for k in range(256)]


class GrammarError(Exception):
    """The arguments are a token, and a message with {} where the token is to be quoted."""


@cython.final
cdef class Tokens(Fields):
    """The tokens of an LP file, and the Kind of each in `kinds`.

    An operator other than / ends a name, except in a subscript such as x[a-b]. With `spaced` only a blank
    does, as in Gurobi. `first_attached` is the first name that follows a number without a blank, or -1.
    """

    cdef flag_t[::1] kind
    cdef bint spaced
    cdef readonly object kinds
    cdef readonly Py_ssize_t first_attached

    def __cinit__(self, bytes text not None, bint spaced):
        self.text, self.spaced, self.first_attached = text, spaced, -1
        words, lines = self.count_words_and_lines()
        # A number and a name can start each word, and follow each operator.
        cdef Py_ssize_t max_tokens = 2 * words + 3 * self.count_bytes(OPERATORS)
        self.kind = np.empty(max_tokens, np.uint8)
        self.scan(max_tokens, lines)
        self.kinds = np.asarray(self.kind)[:self.count]
        self.kinds.flags.writeable = False  # the parser sizes its arrays by it

    cdef inline Py_ssize_t add_token(self, Kind kind, Py_ssize_t begin, Py_ssize_t end) noexcept:
        self.kind[self.count] = kind
        self.add(begin, end)
        return end

    cdef void split(self, Py_ssize_t k, Py_ssize_t stop) noexcept:
        cdef Py_ssize_t end, first = self.count
        while True:
            while k < stop and self.is_blank(k):
                k += 1
            if k == stop or self.text[k] == c"\\":
                return
            end = k
            if self.spaced or self.count == first:  # a label may hold any character
                while end < stop and not self.is_blank(end) and self.text[end] != c":":
                    if self.text[end] == c"\\" and not self.spaced:
                        break
                    end += 1
            if k < end < stop and self.text[end] == c":" or self.spaced and not self.is_symbolic(k, end):
                k = self.add_token(NAME, k, end)
            elif not self.spaced or k == end:
                k = self.add_next(k, stop)
            else:
                while k < end:
                    k = self.add_next(k, end)

    cdef bint is_symbolic(self, Py_ssize_t k, Py_ssize_t end) noexcept:
        """Whether a word is only operators and then perhaps a number, as are `<=`, `^2` and `-infinity`."""
        while k < end and KIND_OF[self.text[k]] != NAME:
            k += 1
        return k == end or self.number_end(k, end) == end or self.is_infinity(k, end)

    cdef bint is_infinity(self, Py_ssize_t k, Py_ssize_t end) noexcept:
        if end - k != 3 and end - k != 8:
            return False
        return PyOS_strnicmp(<const char*>&self.text[k], b"infinity", end - k) == 0

    cdef Py_ssize_t add_next(self, Py_ssize_t k, Py_ssize_t stop) noexcept:
        """Add the token that starts at k, and return its end."""
        cdef Kind kind = <Kind>KIND_OF[self.text[k]], second = NOTHING
        cdef Py_ssize_t end
        if kind == NAME:
            end = self.number_end(k, stop)
            if end == k:
                return self.add_token(NAME, k, self.name_end(k, stop))
            if self.first_attached < 0 and self.name_end(end, min(end + 1, stop)) > end:
                self.first_attached = self.count + 1
            return self.add_token(NUMBER, k, end)
        if kind == SLASH and not (self.count and self.kind[self.count - 1] == CLOSE):
            end = self.name_end(k, stop)
            if end > k + 1:
                return self.add_token(NAME, k, end)
        if k + 1 < stop:
            second = <Kind>KIND_OF[self.text[k + 1]]
        if kind == MINUS and second == GREATER:
            return self.add_token(ARROW, k, k + 2)
        if is_comparison(kind) and is_comparison(second) and (kind == EQUAL or second == EQUAL):
            return self.add_token(min(kind, second), k, k + 2)
        return self.add_token(kind, k, k + 1)

    cdef inline bint is_digit(self, Py_ssize_t k, Py_ssize_t stop) noexcept:
        return k < stop and c"0" <= self.text[k] <= c"9"

    cdef Py_ssize_t number_end(self, Py_ssize_t k, Py_ssize_t stop) noexcept:
        """Points and decimal commas are all taken in, so that a malformed number is refused whole."""
        if not self.is_digit(k + (self.text[k] == c"."), stop):
            return k
        while k < stop and (self.is_digit(k, stop) or self.text[k] == c"." or self.text[k] == c","):
            k += 1
        cdef Py_ssize_t digit = k + 1
        if digit < stop and self.text[k] | 0x20 == c"e":
            digit += self.text[digit] == c"+" or self.text[digit] == c"-"
            while self.is_digit(digit, stop):
                k = digit = digit + 1
            if k == digit and k < stop and self.text[k] == c".":  # as in 1e2.5
                k = self.name_end(k, stop)
        return k

    cdef Py_ssize_t name_end(self, Py_ssize_t start, Py_ssize_t stop) noexcept:
        cdef Py_ssize_t k = start, depth = 0
        cdef flag_t kind
        while k < stop and not self.is_blank(k) and self.text[k] != c"\\":
            kind = KIND_OF[self.text[k]]
            if kind != NAME and kind != SLASH and not depth and not (kind == OPEN and k > start):
                break
            depth += (kind == OPEN) - (kind == CLOSE)
            k += 1
        return k


cdef inline bint is_comparison(Kind kind) noexcept:
    return LESS <= kind <= EQUAL


@cython.final
cdef class Parser:
    """Parses sections, each a range of tokens, by recursive descent.

    `occurrences()` gives the token, Role and number of each use of a variable, in the order of the file.
    `rows()` gives, for each constraint, its first token, its label or -1, the end of its occurrences and
    its bounds. Repeated terms are not summed, and the number of a product is as written, before the / 2.
    With `free_keeps_upper`, `x free` removes only the lower bound.
    """

    cdef Tokens tokens
    cdef bint free_keeps_upper
    cdef Py_ssize_t k, stop, line  # the next token, the end of its section, and a line at or before it
    cdef Py_ssize_t count, m
    cdef offset_t[::1] variable, row_start, label, row_end
    cdef flag_t[::1] role
    cdef double[::1] value, row_lb, row_ub

    def __cinit__(self, Tokens tokens not None, bint free_keeps_upper=False):
        self.tokens, self.free_keeps_upper = tokens, free_keeps_upper
        most = 2 * np.count_nonzero(tokens.kinds == NAME)
        self.variable, self.value = np.empty(most, np.int64), np.empty(most)
        self.role = np.empty(most, np.uint8)
        most = np.count_nonzero(tokens.kinds >= LESS)
        self.row_start, self.label, self.row_end = np.empty((3, most), np.int64)
        self.row_lb, self.row_ub = np.empty((2, most))

    def occurrences(self):
        return self.variable.base[:self.count], self.role.base[:self.count], self.value.base[:self.count]

    def rows(self):
        cdef Py_ssize_t m = self.m
        indices = [np.asarray(self.row_start)[:m], np.asarray(self.label)[:m], np.asarray(self.row_end)[:m]]
        return *indices, np.asarray(self.row_lb)[:m], np.asarray(self.row_ub)[:m]

    def objective(self, Py_ssize_t start, Py_ssize_t stop):
        """Returns the constant term."""
        self.enter(start, stop)
        self.take_label()
        constant = self.expression(True)
        if self.k < stop:
            self.fail("+, - or the next section")
        return constant

    def constraints(self, Py_ssize_t start, Py_ssize_t stop):
        self.enter(start, stop)
        while self.k < stop:
            self.constraint()

    def bounds(self, Py_ssize_t start, Py_ssize_t stop):
        self.enter(start, stop)
        while self.k < stop:
            self.bound()

    def variables(self, Py_ssize_t start, Py_ssize_t stop, Role role):
        self.enter(start, stop)
        while self.k < stop:
            self.record(self.take(NAME, "a variable"), role, 0)

    cdef int enter(self, Py_ssize_t start, Py_ssize_t stop) except -1:
        """The arrays have room for each token once, so sections must come in order."""
        if not self.stop <= start <= stop <= self.tokens.count:
            raise IndexError(f"tokens {start} to {stop} are not among {self.stop} to {self.tokens.count}")
        self.k, self.stop = start, stop
        return 0

    cdef inline Kind peek(self, Py_ssize_t ahead=0) noexcept:
        return <Kind>self.tokens.kind[self.k + ahead] if self.k + ahead < self.stop else NOTHING

    cdef inline bint accept(self, Kind kind) noexcept:
        cdef bint found = self.peek() == kind
        self.k += found
        return found

    cdef inline Py_ssize_t take(self, Kind kind, str expected) except -1:
        if not self.accept(kind):
            self.fail(expected)
        return self.k - 1

    cdef int fail(self, str expected) except -1:
        if self.k < self.stop:
            raise GrammarError(self.k, f"expected {expected}, but found {{}}")
        raise GrammarError(self.k - 1, f"expected {expected} after {{}}")

    cdef bint starts_line(self) noexcept:
        while self.tokens.starts[self.line] < self.k:
            self.line += 1
        return self.tokens.starts[self.line] == self.k

    cdef inline int record(self, Py_ssize_t token, Role role, double value) except -1:
        self.variable[self.count], self.role[self.count], self.value[self.count] = token, role, value
        self.count += 1
        return 0 if self.count & SIGNAL_MASK else PyErr_CheckSignals()

    cdef inline bint at_label(self) noexcept:
        return self.peek() <= NUMBER and self.peek(1) == COLON

    cdef Py_ssize_t take_label(self) noexcept:
        if not self.at_label():
            return -1
        self.k += 2
        return self.k - 2

    cdef inline double signs(self) noexcept:
        cdef double sign = 1
        while self.peek() == PLUS or self.peek() == MINUS:
            sign = -sign if self.peek() == MINUS else sign
            self.k += 1
        return sign

    cdef inline double value_of(self, Py_ssize_t token) noexcept:
        return parse_double(&self.tokens.text[0], self.tokens.begin[token], self.tokens.end[token])

    cdef bint at_infinity(self) noexcept:
        if self.peek() != NAME:
            return False
        return self.tokens.is_infinity(self.tokens.begin[self.k], self.tokens.end[self.k])

    cdef double number(self, bint finite) except? -1:
        """An unsigned number. `inf` and `infinity` are numbers only where no name can stand."""
        if self.peek() != NUMBER and not self.at_infinity():
            self.fail("a number")
        cdef double value = self.value_of(self.k)
        if isnan(value) or (finite and not isfinite(value)):
            raise GrammarError(self.k, "{} is not a number" if isnan(value) else "{} is not finite")
        self.k += 1
        return value

    cdef double signed_number(self) except? -1:
        cdef double sign = self.signs()
        return sign * self.number(False)

    cdef bint at_leading_bound(self) noexcept:
        """Whether a number and a comparison come next, as in `-1 <= x`."""
        cdef Py_ssize_t start = self.k
        self.signs()
        cdef bint found = is_comparison(self.peek(1)) and (self.peek() == NUMBER or self.at_infinity())
        self.k = start
        return found

    cdef Kind comparison(self) except NOTHING:
        if not is_comparison(self.peek()):
            self.fail("+, -, <=, >= or =")
        self.k += 1
        return self.peek(-1)

    cdef double expression(self, bint objective) except? -1:
        """Record a sum of terms, which may be empty, and return the sum of its constants."""
        cdef double constant = 0, coefficient
        if self.peek() == NOTHING or is_comparison(self.peek()):
            return 0
        while True:
            coefficient = self.signs()
            if self.peek() == OPEN and objective:
                self.quadratic(coefficient)
            elif self.peek() == OPEN:
                raise GrammarError(self.k, "quadratic constraints are not supported")
            elif self.peek() == NUMBER and self.peek(1) != NAME and self.peek(1) != TIMES:
                constant += coefficient * self.number(True)
            else:
                coefficient *= self.coefficient()
                self.record(self.take(NAME, "a variable or a number"), LINEAR, coefficient)
                if self.peek() == TIMES or self.peek() == POWER:
                    raise GrammarError(self.k, "squares and products must stand in [ ] / 2 in the objective")
            if self.peek() != PLUS and self.peek() != MINUS and self.peek() != OPEN:
                return constant

    cdef inline double coefficient(self) except? -1:
        if self.peek() != NUMBER:
            return 1
        cdef double value = self.number(True)
        self.accept(TIMES)
        return value

    cdef int quadratic(self, double sign) except -1:
        """[ 2 x ^ 2 + 4 x * y ] / 2"""
        cdef Py_ssize_t first = self.count, factor
        cdef double coefficient
        self.k += 1
        while not self.accept(CLOSE):
            if self.count > first and self.peek() != PLUS and self.peek() != MINUS:
                self.fail("+, - or ]")
            coefficient = sign * self.signs()
            coefficient *= self.coefficient()
            factor = self.take(NAME, "a variable")
            self.record(factor, FACTOR, coefficient)
            if self.accept(POWER):
                self.take_two("the exponent 2")
            else:
                self.take(TIMES, "* or ^")
                factor = self.take(NAME, "a variable")
            self.record(factor, FACTOR, coefficient)
        self.take(SLASH, "/ 2, which ends the quadratic terms of an objective")
        return self.take_two("the divisor 2")

    cdef int take_two(self, str expected) except -1:
        if self.peek() != NUMBER or self.value_of(self.k) != 2:
            self.fail(expected)
        self.k += 1
        return 0

    cdef int constraint(self) except -1:
        """[label:] terms <= number, or [label:] number <= terms <= number"""
        cdef Py_ssize_t start = self.k, label = self.take_label(), terms = self.k
        cdef double lower = -INFINITY, upper = INFINITY, left = 0, constant, right
        cdef Kind opening = NOTHING, closing
        if self.at_leading_bound():
            left = self.signed_number()
            opening = self.comparison()
            if self.ends_constraint():  # as in `0 <= 5`
                self.k, opening = terms, NOTHING
        constant = self.expression(False)
        if opening != NOTHING and (self.peek() != opening or opening == EQUAL):
            raise GrammarError(terms, "a constraint that starts with a number must read l <= terms <= u")
        closing = self.comparison()
        right = self.signed_number() - constant
        if self.k < self.stop and not self.starts_line() and not self.at_label():
            self.fail("the end of the line after the right-hand side")
        if closing != LESS:
            lower = right
        if closing != GREATER:
            upper = right
        if opening == LESS:
            lower = left - constant
        elif opening == GREATER:
            upper = left - constant
        self.row_start[self.m], self.label[self.m], self.row_end[self.m] = start, label, self.count
        self.row_lb[self.m], self.row_ub[self.m] = lower, upper
        self.m += 1
        return 0

    cdef bint ends_constraint(self) noexcept:
        """Whether the rest of the line is one number."""
        cdef Py_ssize_t start = self.k, line = self.line
        self.signs()
        cdef bint found = self.accept(NUMBER) and (self.k == self.stop or self.starts_line())
        self.k, self.line = start, line
        return found

    cdef int bound(self) except -1:
        """x free, x <= u, l <= x, or l <= x <= u, with any comparisons"""
        cdef Py_ssize_t variable
        cdef Kind opening = NOTHING, closing
        cdef double value = 0
        if self.at_leading_bound() and not (self.peek() == NAME and self.peek(2) != NAME):
            value = self.signed_number()
            opening = self.comparison()
        variable = self.take(NAME, "a variable")
        if opening != NOTHING:
            self.record_bound(variable, opening != GREATER, opening != LESS, value)
        if is_comparison(self.peek()):
            if opening == EQUAL or (opening != NOTHING and self.peek() != opening):
                self.fail("the two comparisons of a bound to point the same way")
            closing = self.comparison()
            self.record_bound(variable, closing != LESS, closing != GREATER, self.signed_number())
        elif opening == NOTHING:
            if self.peek() != NAME or self.tokens.word(self.k).lower() != "free":
                self.fail("<=, >=, = or free in a bound")
            self.k += 1
            self.record(variable, LOWER, -INFINITY)
            if not self.free_keeps_upper:
                self.record(variable, UPPER, INFINITY)
        return 0

    cdef int record_bound(self, Py_ssize_t variable, bint lower, bint upper, double value) except -1:
        if lower:
            self.record(variable, LOWER, value)
        return self.record(variable, UPPER, value) if upper else 0
