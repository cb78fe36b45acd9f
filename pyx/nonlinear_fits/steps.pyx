"""The steps of the differences that give a Jacobian. They never leave the box.

A step is a share of its variable's size. That is |x|, as long as the change in the residuals stands out from
their rounding, and is small beside their variation. So neither units nor an offset in x spoil a column.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, pow

from ..base.checks cimport check_sizes
from ..base.types cimport flag_t

import numpy as np


# All are tuned. The first three concern the change that a variable's whole size makes in the residuals.
cdef double MIN_CHANGE = 1e-2  # relative to their terms
cdef double LINEAR_CHANGE = 1e2  # over which they are taken to be linear, relative to their first values
cdef double MIN_LINEAR_CHANGE = 1e-7  # likewise, relative to their terms
cdef double MAX_GROWTH = 1e3  # of a size over |x|; it may always grow to 1
cdef double MAX_MISFIT = 100  # a column whose size was wrong by a larger factor is differenced again
cdef double MIN_SIZE = 1e-4  # of |x|
cdef double BLIND_GROWTH = 1e5  # of all sizes, if no step changes any residual


@cython.final
cdef class Steps:
    """For each Jacobian: `begin`, and then `place` and `review` for as long as any column is `wanted`."""

    cdef Py_ssize_t n
    cdef const double[::1] x, lb, ub, relative
    cdef int order  # of the truncation error: 1 for forward differences, and 2 for central ones
    cdef double precision
    cdef double[::1] _sizes, next_sizes, sides, _first, _second
    cdef flag_t[::1] _wanted
    cdef readonly object sizes, first, second, wanted

    def __init__(self, const double[::1] start, const double[::1] lb, const double[::1] ub, relative):
        cdef Py_ssize_t j
        self.n, self.lb, self.ub = len(start), lb, ub
        self.relative = np.zeros(self.n) if relative is None else relative
        check_sizes(self.n == len(lb) == len(ub) == len(self.relative))
        self.sizes, self.next_sizes, self.sides, self.first, self.second = np.ones((5, self.n))
        self._sizes, self._first, self._second = self.sizes, self.first, self.second
        self.wanted = np.zeros(self.n, bool)
        self._wanted = self.wanted.view(np.uint8)
        for j in range(self.n):
            self._sizes[j] = self.next_sizes[j] = fabs(start[j]) or self.unit(j)

    cdef inline bint is_given(self, Py_ssize_t j) noexcept:
        """Whether the caller has chosen a relative step that can move the variable."""
        return self.relative[j] > DBL_EPSILON

    cdef inline double unit(self, Py_ssize_t j) noexcept:
        """A guess at the size of a variable that shows none."""
        return min(self.ub[j] - self.lb[j], 1.0) or 1.0

    def begin(self, const double[::1] x, int order, double precision):
        """`precision` is that of the residuals, relative to their terms."""
        cdef Py_ssize_t j
        check_sizes(len(x) == self.n)
        self.x, self.order, self.precision = x, order, precision
        for j in range(self.n):
            self._sizes[j] = max(self.next_sizes[j], MIN_SIZE * fabs(x[j]))
            self._wanted[j], self.sides[j] = self.lb[j] < self.ub[j], 1

    def place(self):
        """Find the values that each variable takes: `first`, and for central differences `second`."""
        cdef Py_ssize_t j
        cdef double x, step, ahead, behind, share = pow(self.precision, 1.0 / (self.order + 1))
        check_sizes(self.x is not None)
        for j in range(self.n):
            x, step = self.x[j], share * self._sizes[j]
            if self.is_given(j):
                step = self.relative[j] * max(fabs(x), MIN_CHANGE * self._sizes[j])
            ahead, behind = self.ub[j] - x, x - self.lb[j]
            if self.order == 2 and self.sides[j] > 0 and min(ahead, behind) >= step:
                self._first[j], self._second[j] = min(x + step, self.ub[j]), max(x - step, self.lb[j])
                continue
            step *= self.order
            if self.sides[j] < 0 and behind > 0 or ahead < min(step, behind):
                step = -step
            self._first[j] = min(max(x + step, self.lb[j]), self.ub[j])
            self._second[j] = x + (self._first[j] - x) / 2
            self._second[j] = self._first[j] if self._second[j] == x else self._second[j]

    def turn(self, const flag_t[::1] has_failed):
        """Want these columns again, from the other side. False if one has been there already."""
        cdef Py_ssize_t j
        cdef bint is_new = True
        check_sizes(len(has_failed) == self.n)
        for j in range(self.n):
            self._wanted[j] = has_failed[j]
            if has_failed[j]:
                is_new &= self.sides[j] > 0
                self.sides[j] = -1
        return is_new and self.wanted.any()

    def review(self, point, bint is_start):
        """Give the `Iterate` the errors of its Jacobian, and learn the sizes. True if columns are wanted."""
        cdef Py_ssize_t j
        cdef const double[:, ::1] sums = point.sums
        cdef double[:, ::1] errors = point.errors
        check_sizes(self.x is not None and sums.shape[0] == 7 and errors.shape[0] == 2)
        check_sizes(sums.shape[1] == errors.shape[1] == self.n)
        cdef const double[::1] lengths = sums[1], terms = sums[3], first_terms = sums[4]
        cdef double rounding, truncation = pow(self.precision, self.order / (self.order + 1.0))
        cdef bint is_blind = is_start, is_wanted = False
        for j in range(self.n):
            is_blind &= lengths[j] == 0
        for j in range(self.n):
            self._wanted[j] = False
            if not self.lb[j] < self.ub[j]:
                continue
            rounding = self.precision / fabs(self._first[j] - self.x[j])
            errors[0, j] = rounding * terms[j] + truncation * lengths[j]
            errors[1, j] = rounding * sums[6, j] + truncation * sums[5, j]
            if is_blind:
                self.next_sizes[j] = BLIND_GROWTH * self._sizes[j]
            else:
                self.next_sizes[j] = self.suitable_size(j, lengths[j], terms[j], first_terms[j])
            if not (self.is_given(j) or 1 / MAX_MISFIT < self.next_sizes[j] / self._sizes[j] < MAX_MISFIT):
                self._sizes[j] = self.next_sizes[j]
                is_wanted = self._wanted[j] = True
        return is_wanted

    cdef double suitable_size(self, Py_ssize_t j, double length, double terms, double first_terms) noexcept:
        """It balances rounding against truncation. Each argument is a sum over the column."""
        cdef double magnitude = fabs(self.x[j]), largest = max(MAX_GROWTH * magnitude, self.unit(j))
        if not length * terms > 0:
            return largest if length == 0 else self._sizes[j]
        cdef double change = max(magnitude * length, MIN_CHANGE * terms)
        cdef double linear = min(max(LINEAR_CHANGE * first_terms, MIN_LINEAR_CHANGE * terms), change)
        cdef double size = linear * pow(change / linear, 1.0 / (self.order + 1)) / length
        if magnitude <= self.unit(j):  # the guess must not undo a size that has proved its worth
            largest = max(largest, self._sizes[j])
        return max(min(size, largest), MIN_SIZE * magnitude)
