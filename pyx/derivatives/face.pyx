"""Which constraints hold a solution, and the gradients that follow from the adjoint system.

Constraint i is the box of variable i if i < n, and otherwise row i - n of A. Each two-dimensional array has
a row for each member of a batch.
"""

from libc.math cimport fabs
from libc.stdint cimport int8_t

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr, assembled
from ..base.types cimport flag_t, offset_t

import numpy as np


cdef double ROUNDING = 1e-14  # of a constraint's terms; a smaller gap is none
cdef double PRESSED_GAP = 1e-12  # the same, where the multiplier presses on the bound
cdef object zeros = np.zeros


def touching_sides(
    Csr A, const double[:, :] x, const double[:, :] multipliers, const double[:, :] lower,
    const double[:, :] upper,
):
    """(sides, is_inexact): -1 at the lower bound, 1 at the upper one, and else 0; and for each member,
    whether a constraint is violated, or has both a gap and a multiplier. Of two equal bounds, the multiplier
    picks one.
    """
    cdef Py_ssize_t i, k, count = x.shape[0], n = A.columns, size = n + A.rows
    cdef offset_t e
    cdef double value, terms, force, gap, below, above
    cdef int side
    check_sizes(count == len(multipliers) == len(lower) == len(upper) and n == x.shape[1])
    check_sizes(size == multipliers.shape[1] == lower.shape[1] == upper.shape[1])
    result = zeros((count, size), np.int8), zeros(count, np.uint8)
    cdef int8_t[:, ::1] sides = result[0]
    cdef flag_t[::1] is_inexact = result[1]
    for k in range(count):
        for i in range(size):
            value = x[k, i] if i < n else 0
            terms = fabs(value)
            if i >= n:
                for e in range(A.indptr[i - n], A.indptr[i - n + 1]):
                    value += A.data[e] * x[k, A.indices[e]]
                    terms += fabs(A.data[e] * x[k, A.indices[e]])
            force, below, above = multipliers[k, i], value - lower[k, i], upper[k, i] - value
            side, gap = (1 if force > 0 else -1), (above if force > 0 else below)
            if lower[k, i] == upper[k, i] or (force and gap <= PRESSED_GAP * terms):
                sides[k, i] = side
            elif min(below, above) <= ROUNDING * terms:
                sides[k, i] = -1 if below < above else 1
            if min(below, above) < -PRESSED_GAP * terms or (force and gap > PRESSED_GAP * terms):
                is_inexact[k] = True
    return result


def bound_gradients(const int8_t[:, ::1] sides, const double[:, ::1] w):
    """(lower, upper): w at each side that is active, and 0 elsewhere."""
    cdef Py_ssize_t i, k
    check_sizes(len(sides) == len(w) and sides.shape[1] == w.shape[1])
    result = zeros((2, w.shape[0], w.shape[1]))
    cdef double[:, :, ::1] both = result
    for k in range(w.shape[0]):
        for i in range(w.shape[1]):
            if sides[k, i]:
                both[<int>(sides[k, i] > 0), k, i] = w[k, i]
    return result


def on_pattern(
    Csr M, const double[:, :] a, const double[:, :] b, const double[:, :] c, const double[:, :] d
):
    """aᵀb + cᵀd on the pattern of M, as a CSR array that shares no memory with it."""
    cdef Py_ssize_t i, k
    cdef offset_t e
    check_sizes(len(a) == len(b) == len(c) == len(d))
    check_sizes(M.rows == a.shape[1] == c.shape[1] and M.columns == b.shape[1] == d.shape[1])
    result = zeros(M.nnz)
    cdef double[::1] data = result
    with nogil:
        for k in range(a.shape[0]):
            for i in range(M.rows):
                for e in range(M.indptr[i], M.indptr[i + 1]):
                    data[e] += a[k, i] * b[k, M.indices[e]] + c[k, i] * d[k, M.indices[e]]
    return assembled(result, np.array(M.indices[:M.nnz]), np.array(M.indptr), (M.rows, M.columns))
