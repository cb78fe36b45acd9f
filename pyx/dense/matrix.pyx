"""Passes over a dense symmetric matrix P that copy none of it.

An index beyond P stands for a row and a column of zeros, which is what a slack variable has.
"""
# build: reorder sums

from cpython.pyport cimport PY_SSIZE_T_MAX
from cython cimport floating
from libc.float cimport DBL_MIN
from libc.math cimport fabs
from scipy.linalg.cython_blas cimport idamax
from scipy.linalg.cython_lapack cimport dpotrf

from ..base.checks cimport blas_size, check_indices, check_sizes

import numpy as np


cdef enum:
    TILE = 128  # rows and columns of a block that is compared with its mirror image in the cache
    STRIDE = 136  # rows a power of two apart would share cache lines

cdef double MAX_CORRELATION = 1.00001  # 1, and the rounding of data with six digits
cdef double TINY_SINGLE = 1e-12  # beside a unit diagonal
cdef double TINY_DOUBLE = 1e-100


def survey(const double[:, ::1] P, double tolerance):
    """(whether P is finite and symmetric, whether its 2 × 2 principal submatrices are semidefinite)

    Symmetric means that each |pᵢⱼ - pⱼᵢ| is at most tolerance √|pᵢᵢpⱼⱼ|.
    """
    check_sizes(len(P) == P.shape[1])
    diagonal = np.diagonal(P)
    cdef const double[::1] root = np.sqrt(np.abs(diagonal))
    cdef double[::1] mirror = np.empty(TILE * STRIDE)
    cdef double asymmetric = 0, indefinite = 0
    cdef Py_ssize_t top = 0
    with nogil:
        while top < P.shape[0] and asymmetric == 0:
            survey_strip(P, top, &root[0], &mirror[0], tolerance, &asymmetric, &indefinite)
            top += TILE
    return asymmetric == 0, indefinite == 0 and bool((diagonal >= 0).all())


cdef vectorized survey_strip(
    const double[:, ::1] P, Py_ssize_t top, const double* root, double* mirror, double tolerance,
    double* asymmetric, double* indefinite,
) noexcept nogil:
    """Count the faults in the rows from `top` on, right of the diagonal. NaN fails each comparison."""
    cdef Py_ssize_t i, j, left = top, width, height = min(<Py_ssize_t>TILE, P.shape[0] - top)
    cdef const double* row
    cdef double size, unequal = 0, excessive = 0, largest = MAX_CORRELATION
    while left < P.shape[0]:
        width = min(<Py_ssize_t>TILE, P.shape[0] - left)
        for j in range(width):
            row = &P[left + j, top]
            for i in range(height):
                mirror[i * STRIDE + j] = row[i]
        for i in range(height):
            row = &P[top + i, left]
            for j in range(width):
                size = root[top + i] * root[left + j]
                unequal += 0.0 if fabs(row[j] - mirror[i * STRIDE + j]) <= tolerance * size else 1.0
                excessive += 0.0 if fabs(row[j]) <= largest * size else 1.0
        left += TILE
    asymmetric[0] += unequal
    indefinite[0] += excessive
    return 0


def submatrix(const double[:, ::1] P, const Py_ssize_t[::1] kept):
    """P[kept][:, kept]"""
    check_sizes(len(P) == P.shape[1])
    check_indices(kept, PY_SSIZE_T_MAX)
    result = np.empty((kept.shape[0], kept.shape[0]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i
    with nogil:
        for i in range(kept.shape[0]):
            gather(P, kept[i], &kept[0], kept.shape[0], &out[i, 0])
    return result


def scaled_submatrix(
    const double[:, ::1] P, const Py_ssize_t[::1] kept, const double[::1] units, floating[:, ::1] out
):
    """Write the upper triangle of units·P[kept][:, kept]·units to `out`, and return its norm ‖·‖∞.

    Each entry gains a tiny constant, since a factorization would crawl through subnormal numbers.
    """
    check_sizes(len(P) == P.shape[1] and len(kept) == len(units) == len(out) == out.shape[1])
    check_indices(kept, PY_SSIZE_T_MAX)
    cdef Py_ssize_t i, j, size = kept.shape[0]
    cdef double[::1] row = np.empty(size), sums = np.zeros(size)
    cdef double entry, total, tiny = TINY_SINGLE if floating is float else TINY_DOUBLE
    with nogil:
        for i in range(size):
            gather(P, kept[i], &kept[i], size - i, &row[i])
            total = sums[i]
            for j in range(i, size):
                entry = units[i] * row[j] * units[j]
                out[i, j] = <floating>(entry + tiny)
                sums[j] += fabs(entry)
                total += fabs(entry)
            sums[i] = total
    return np.max(sums, initial=0)


def has_definite_blocks(const double[:, ::1] P, const double[::1] units, int size, double share):
    """Whether overlapping blocks of S = units·P·units are definite, each with this share of its norm added.

    They follow the order in which Prim's algorithm grows the heaviest spanning tree of |S|, where variables
    that are coupled more strongly to each other than to the rest come one after another.
    """
    check_sizes(1 < size <= len(P) == P.shape[1] == len(units))
    cdef int k, j, i, n = blas_size(len(P)), one = 1
    cdef int[::1] order = np.empty(n, np.intc)
    cdef double[::1] waiting = np.array(units), strongest = np.full(n, DBL_MIN)  # both are 0 once visited
    cdef double[:, ::1] latest = np.empty((size, size)), block = np.empty((size, size))
    cdef bint is_definite = True
    with nogil:
        for k in range(n):
            order[k] = i = idamax(&n, &strongest[0], &one) - 1
            waiting[i] = strongest[i] = 0
            raise_couplings(n, units[i], &P[i, 0], &waiting[0], &strongest[0])
            for j in range(max(k + 1 - size, 0), k + 1):  # each takes the place of the oldest variable
                latest[k % size, j % size] = units[i] * P[i, order[j]] * units[order[j]] + TINY_DOUBLE
                latest[j % size, k % size] = latest[k % size, j % size]
            if k + 1 >= size and ((k + 1) % (size // 2) == 0 or k + 1 == n):
                is_definite = has_shifted_factor(size, &latest[0, 0], share, &block[0, 0])
                if not is_definite:
                    break
    return is_definite


cdef bint has_shifted_factor(int size, const double* S, double share, double* factor) noexcept nogil:
    cdef int i, j, failure = 0
    cdef double norm = 0, total
    for i in range(size):
        total = 0
        for j in range(i * size, (i + 1) * size):
            factor[j] = S[j]
            total += fabs(S[j])
        norm = max(norm, total)
    for i in range(size):
        factor[i * size + i] += share * norm
    dpotrf("L", &size, factor, &size, &failure)
    return not failure


cdef vectorized raise_couplings(
    Py_ssize_t n, double unit, const double* row, const double* units, double* strongest
) noexcept nogil:
    cdef Py_ssize_t j
    cdef double coupling
    for j in range(n):
        coupling = fabs(unit * (row[j] * units[j]))
        strongest[j] = coupling if coupling > strongest[j] else strongest[j]
    return 0


cdef void gather(
    const double[:, ::1] P, Py_ssize_t i, const Py_ssize_t* columns, Py_ssize_t count, double* out
) noexcept nogil:
    """out = P[i, columns]"""
    cdef Py_ssize_t k, n = P.shape[0] if i < P.shape[0] else 0
    cdef const double* row = &P[i, 0] if n else NULL
    for k in range(count):
        out[k] = row[columns[k]] if columns[k] < n else 0


def add_product(const double[:, ::1] P, const double[::1] v, double[::1] out):
    """out += Pv, from the rows at which v is not zero. Returns the number of entries that it read."""
    check_sizes(len(P) == P.shape[1] <= min(len(v), len(out)))
    cdef Py_ssize_t j, n = P.shape[0], read = 0
    with nogil:
        for j in range(n):
            if v[j] != 0:
                axpy(n, v[j], &P[j, 0], &out[0])
                read += n
    return read


cdef vectorized axpy(Py_ssize_t n, double alpha, const double* x, double* y) noexcept nogil:
    """y += alpha x. A threaded BLAS would spend longer on waking its threads."""
    cdef Py_ssize_t i
    for i in range(n):
        y[i] += alpha * x[i]
    return 0


cdef vectorized add_dot(Py_ssize_t n, const double* x, const double* y, double* total) noexcept nogil:
    """total += xᵀy"""
    cdef Py_ssize_t i, half = n // 2
    cdef double first = 0, second = x[n - 1] * y[n - 1] if n % 2 else 0
    for i in range(half):  # two independent sums hide the latency of addition
        first += x[i] * y[i]
        second += x[half + i] * y[half + i]
    total[0] += first + second
    return 0
