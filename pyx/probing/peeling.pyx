"""The entries of a sparse matrix, from its products with hashed groups of variables.

Each round deals the variables into groups. A group is probed once with random weights, and once more for each
digit of a variable's place in the group, with the weights times a code of that digit. Where a row meets only
one variable of a group, the ratios of the products spell that variable. Subtracting the entry, and its mirror
image in a symmetric matrix, from every round exposes further ones, as in the peeling decoder of an invertible
Bloom lookup table.
"""

cimport cython
from libc.math cimport fabs, floor

from ..base.checks cimport check_sizes, invert, require
from ..base.monitor cimport Monitor
from ..base.types cimport flag_t, index_t

import numpy as np


cdef double MAX_DOUBT = 0.1  # of a digit; an entry that noise leaves less certain is not read
cdef int MAX_SWEEPS = 100


@cython.final
cdef class PeelingTable:
    """Row r of `orders` is the permutation that round r deals out, and that of `weights` is by variable.

    Without a `height` the matrix is symmetric.
    """

    cdef readonly int rounds, groups, base, digits
    cdef index_t m, n
    cdef bint is_symmetric
    cdef const index_t[:, ::1] orders
    cdef index_t[:, ::1] ranks
    cdef const double[:, ::1] weights
    cdef float[:, :, :, ::1] products  # by row, round, group and digit

    def __init__(
        self, const index_t[:, ::1] orders, const double[:, ::1] weights, int groups, int base, int digits,
        height=None,
    ):
        self.rounds, self.n = orders.shape[0], orders.shape[1]
        self.is_symmetric, self.m = height is None, self.n if height is None else height
        check_sizes(weights.shape[0] == self.rounds and weights.shape[1] == self.n)
        require(groups > 0 and base > 1 and digits > 0, "a table needs a group, a digit and a base above 1")
        self.orders, self.weights = orders, weights
        self.groups, self.base, self.digits = groups, base, digits
        self.ranks = np.empty((self.rounds, self.n), np.int32)
        for r in range(self.rounds):
            invert(orders[r], self.ranks[r])
        self.products = np.zeros((self.m, self.rounds, groups, digits + 1), np.float32)

    def fill(self, product):
        """`product(v)` is the matrix times v."""
        cdef double[::1] v
        cdef float[:, :, ::1] columns = np.empty((self.groups, self.digits + 1, self.m), np.float32)
        cdef index_t j, place
        cdef int r, group, digit, _k
        for r in range(self.rounds):
            for group in range(self.groups):
                for digit in range(self.digits + 1):
                    v = np.zeros(self.n)
                    for j in range(self.n):
                        if self.ranks[r, j] % self.groups == group:
                            place = self.ranks[r, j] // self.groups
                            for _k in range(1, digit):
                                place //= self.base
                            v[j] = self.weights[r, j] * (self.code(place) if digit else 1.0)
                    np.asarray(columns)[group, digit] = product(np.asarray(v))
            np.asarray(self.products)[:, r] = np.asarray(columns).transpose(2, 0, 1)

    def peel(self, const double[::1] noise, Monitor monitor):
        """(rows, columns, values), without mirror images, and to be added up. `noise` is that of a row."""
        check_sizes(len(noise) == self.m)
        cdef Py_ssize_t count = 0, before, capacity = <Py_ssize_t>self.m * self.rounds * self.groups
        cdef index_t[::1] rows = np.empty(capacity, np.int32), columns = np.empty(capacity, np.int32)
        cdef double[::1] values = np.empty(capacity)
        cdef flag_t[::1] has_changed = np.ones(self.m, np.uint8)
        cdef index_t i, j
        cdef int _sweep, r, group
        for _sweep in range(MAX_SWEEPS):
            monitor.check_time()
            before = count
            with nogil:
                for i in range(self.m):
                    if not has_changed[i]:
                        continue
                    has_changed[i] = False
                    for r in range(self.rounds):
                        for group in range(self.groups):
                            j = self.spelled(i, r, group, noise[i])
                            if j < 0 or count == capacity:
                                continue
                            rows[count], columns[count] = i, j
                            values[count] = self.products[i, r, group, 0] / self.weights[r, j]
                            self.subtract(i, j, values[count])
                            has_changed[i] = True
                            if self.is_symmetric and i != j:
                                self.subtract(j, i, values[count])
                                has_changed[j] = True
                            count += 1
            if count == before:
                break
        return np.asarray(rows)[:count], np.asarray(columns)[:count], np.asarray(values)[:count]

    def remainders(self):
        """What is left of each row's product with each group of each round."""
        return np.asarray(self.products)[..., 0].reshape(self.m, self.rounds * self.groups)

    cdef inline double code(self, index_t place) noexcept nogil:
        """Of the last digit; the codes are evenly spaced between -1 and 1."""
        return (2.0 * (place % self.base) + 1) / self.base - 1

    cdef index_t spelled(self, index_t i, int r, int group, double noise) noexcept nogil:
        """The only variable of this group in row i, or -1."""
        cdef double first = self.products[i, r, group, 0], place = 0, digit, nearest
        cdef int k
        if not noise * self.base < MAX_DOUBT * fabs(first):
            return -1
        for k in range(self.digits, 0, -1):
            digit = ((self.products[i, r, group, k] / first + 1) * self.base - 1) / 2
            nearest = floor(digit + 0.5)
            if not (0 <= nearest < self.base and fabs((digit - nearest) * first) <= noise * self.base):
                return -1
            place = place * self.base + nearest
        place = place * self.groups + group
        return self.orders[r, <index_t>place] if place < self.n else -1

    cdef void subtract(self, index_t i, index_t j, double value) noexcept nogil:
        cdef int r, k
        cdef index_t group, place
        cdef double term
        for r in range(self.rounds):
            group, place = self.ranks[r, j] % self.groups, self.ranks[r, j] // self.groups
            term = value * self.weights[r, j]
            self.products[i, r, group, 0] -= <float>term
            for k in range(1, self.digits + 1):
                self.products[i, r, group, k] -= <float>(term * self.code(place))
                place //= self.base
