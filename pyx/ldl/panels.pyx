# build: reorder sums
"""Computes one panel of a left-looking supernodal LDLᵀ factorization from the finished ones.

Ng and Peyton, "Block sparse Cholesky algorithms on advanced uniprocessor computers", 1993.
"""

cimport cython
from libc.math cimport fabs
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm

from ..base.csr cimport prefetch
from ..base.threads cimport atomic_add, vectorized, wait_for
from .symbolic cimport Panel, panel

import numpy as np


cdef enum:
    MIN_BLAS_WORK = 600  # multiplications; fewer do not repay a call to the BLAS
    BLAS_SPEEDUP = 16  # of a multiplication there over the scattering of one entry
    PRODUCT_ROWS = 384  # that are multiplied at a time, so that the product stays in the cache
    BATCH = 64  # columns of narrow panels that update a wide one together
    MIN_BATCHED_WIDTH = 16
    UNBLOCKED_WIDTH = 8
    COLUMNS_AHEAD = 4  # that are prefetched, where each is read only in part


@cython.final
cdef class PanelWorker:
    """The workspace of one thread."""

    def __init__(self, Supernodes pattern):
        cdef Py_ssize_t width = pattern.max_width, height = pattern.max_height
        cdef Py_ssize_t batch = BATCH if width >= MIN_BATCHED_WIDTH else 0
        cdef Py_ssize_t chunk = min(height, <Py_ssize_t>PRODUCT_ROWS)
        cdef double[::1] numbers = np.empty(width * (1 + width + chunk) + batch * (height + width) + 1)
        cdef index_t[::1] indices = np.empty(pattern.size + height + 1, np.int32)
        self.pattern, self.storage = pattern, (numbers, indices)
        self.position, self.local = &indices[0], &indices[pattern.size]
        self.term_sizes, self.scaled = &numbers[0], &numbers[width]
        self.product = self.scaled + width * width
        self.batch = self.product + width * chunk
        self.scaled_batch = self.batch + batch * height

    cdef void compute(self, index_t s) noexcept nogil:
        cdef Panel target = panel(self.pattern, s)
        cdef Factor* factor = self.factor
        cdef offset_t k
        cdef int r
        memset(factor.L + target.entries, 0, <size_t>target.height * target.width * sizeof(double))
        for k in range(factor.value_start[s], factor.value_start[s + 1]):
            factor.L[factor.places[k]] = factor.values[k]
        for r in range(target.height):
            self.position[self.pattern.rows[target.rows + r]] = r
        subtract_columns(self, target)
        for k in range(self.pattern.update_start[s], self.pattern.update_start[s + 1]):
            if factor.finished:
                wait_for(&factor.finished[self.pattern.update_source[k]])
            subtract_panel(self, self.pattern.update_source[k], self.pattern.update_top[k], target)
        if self.batched:
            subtract_batch(self, target)
        factor_columns(self, target, 0, target.width)
        if factor.finished:
            atomic_add(&factor.finished[s], 1)


cdef inline void subtract_columns(PanelWorker self, Panel target) noexcept nogil:
    cdef const offset_t* links = &self.pattern.link_start[target.first - self.pattern.leaves]
    cdef const offset_t* start = &self.pattern.column_start[0]
    cdef const index_t* rows = &self.pattern.column_rows[0]
    cdef const double* values = self.factor.column_values
    cdef double* column
    cdef double weight, size
    cdef offset_t k, e, first
    cdef index_t c, j
    for c in range(target.width):
        column, size = self.factor.L + target.entries + <offset_t>c * target.height, 0
        for k in range(links[c], links[c + 1]):
            j = self.pattern.link_column[k]
            first = start[j] + self.pattern.link_place[k]
            weight = values[first] * self.factor.inverse_d[j]
            size += fabs(weight * values[first])
            for e in range(first, start[j + 1]):
                column[self.position[rows[e]]] -= weight * values[e]
        self.term_sizes[c] = size


cdef inline void subtract_panel(PanelWorker self, index_t s, int top, Panel target) noexcept nogil:
    """target -= L₂ D L₁ᵀ, where L₁ is the rows of panel s that the target owns, and L₂ starts with them."""
    cdef Panel source = panel(self.pattern, s)
    cdef const index_t* rows = &self.pattern.rows[source.rows + top]
    cdef double* L = self.factor.L + source.entries + top
    cdef int height = source.height - top, owned = 0, r
    for r in range(height):
        self.local[r] = self.position[rows[r]]
    while owned < height and self.local[owned] < target.width:
        owned += 1
    scale_rows(self, L, source, owned)
    cdef double entries = <double>height * owned
    cdef double padded = <double>target.height * (target.width + BLAS_SPEEDUP // 2) * source.width
    if source.width < BLAS_SPEEDUP <= target.width and padded < entries * (BLAS_SPEEDUP + source.width):
        add_to_batch(self, L, source, height, owned, target)
    elif source.width == 1 or entries * source.width < MIN_BLAS_WORK:
        subtract_directly(self, L, source, height, owned, target)
    else:
        subtract_product(self, L, source, height, owned, target)


cdef vectorized scale_rows(PanelWorker self, const double* L, Panel source, int owned) noexcept nogil:
    """scaled = L₁D. The sizes of the terms are summed in a dense vector, so that the loop vectorizes."""
    cdef double* sizes = self.product
    cdef double* scaled
    cdef const double* column
    cdef double pivot
    cdef int c, k
    for k in range(source.width):
        column, scaled = L + <offset_t>k * source.height, self.scaled + k * owned
        pivot = self.factor.d[source.first + k]
        prefetch(column, COLUMNS_AHEAD * source.height * sizeof(double))
        for c in range(owned):
            scaled[c] = column[c] * pivot
            sizes[c] = (sizes[c] if k else 0) + fabs(column[c] * scaled[c])
    for c in range(owned):
        self.term_sizes[self.local[c]] += sizes[c]
    return 0


cdef inline void subtract_directly(
    PanelWorker self, const double* L, Panel source, int height, int owned, Panel target
) noexcept nogil:
    """It takes the source's columns in pairs."""
    cdef const index_t* local = self.local
    cdef const double* one
    cdef const double* other
    cdef double* column
    cdef double first, second
    cdef int r, c, k
    for c in range(owned):
        column = self.factor.L + target.entries + <offset_t>local[c] * target.height
        for k in range(0, source.width - 1, 2):
            one, first = L + <offset_t>k * source.height, self.scaled[k * owned + c]
            other, second = one + source.height, self.scaled[(k + 1) * owned + c]
            for r in range(c, height):
                column[local[r]] -= first * one[r] + second * other[r]
        if source.width % 2:
            k = source.width - 1
            one, first = L + <offset_t>k * source.height, self.scaled[k * owned + c]
            for r in range(c, height):
                column[local[r]] -= first * one[r]


cdef void subtract_product(
    PanelWorker self, double* L, Panel source, int height, int owned, Panel target
) noexcept nogil:
    cdef const index_t* local = self.local
    cdef double* corner = self.factor.L + target.entries + <offset_t>local[0] * target.height
    cdef double* column
    cdef const double* terms
    cdef bint has_adjacent_columns = local[owned - 1] - local[0] == owned - 1
    cdef int r, c, count, first = 0
    while first < height:
        count = height - first
        if not (has_adjacent_columns and local[height - 1] - local[first] == count - 1):
            count = min(count, <int>PRODUCT_ROWS)
        if has_adjacent_columns and local[first + count - 1] - local[first] == count - 1:
            subtract_gemm(
                count, owned, source.width, L + first, source.height, self.scaled, 1,
                corner + local[first], target.height,
            )
        else:
            subtract_gemm(
                count, owned, source.width, L + first, source.height, self.scaled, 0, self.product, count
            )
            for c in range(owned):
                column = self.factor.L + target.entries + <offset_t>local[c] * target.height
                terms = self.product + c * count
                for r in range(max(c - first, 0), count):
                    column[local[first + r]] += terms[r]
        first += count


cdef inline void subtract_gemm(
    int m, int n, int k, double* A, int A_stride, double* B, double kept, double* C, int C_stride
) noexcept nogil:
    """C = kept·C - ABᵀ"""
    cdef double minus_one = -1
    dgemm("N", "T", &m, &n, &k, &minus_one, A, &A_stride, B, &n, &kept, C, &C_stride)


cdef void add_to_batch(
    PanelWorker self, const double* L, Panel source, int height, int owned, Panel target
) noexcept nogil:
    """Spread the source's columns over the target's rows. The zeros cost less than scattering a product."""
    cdef double* column
    cdef int r, k
    for k in range(source.width):
        column = self.batch + <offset_t>self.batched * target.height
        memset(column, 0, target.height * sizeof(double))
        for r in range(height):
            column[self.local[r]] = L[<offset_t>k * source.height + r]
        column = self.scaled_batch + self.batched * target.width
        memset(column, 0, target.width * sizeof(double))
        for r in range(owned):
            column[self.local[r]] = self.scaled[k * owned + r]
        self.batched += 1
        if self.batched == BATCH:
            subtract_batch(self, target)


cdef void subtract_batch(PanelWorker self, Panel p) noexcept nogil:
    cdef double* L = self.factor.L + p.entries
    subtract_gemm(p.height, p.width, self.batched, self.batch, p.height, self.scaled_batch, 1, L, p.height)
    self.batched = 0


cdef void factor_columns(PanelWorker self, Panel p, int first, int last) noexcept nogil:
    """Recursively, so that most of the work is in matrix products."""
    if last - first <= UNBLOCKED_WIDTH:
        factor_unblocked(self, p, first, last)
        return
    cdef int middle = first + UNBLOCKED_WIDTH * ((last - first + UNBLOCKED_WIDTH) // (2 * UNBLOCKED_WIDTH))
    cdef int c, k, right = last - middle
    cdef double* left = self.factor.L + p.entries + <offset_t>first * p.height + middle
    factor_columns(self, p, first, middle)
    for k in range(middle - first):
        for c in range(right):
            self.scaled[k * right + c] = left[<offset_t>k * p.height + c] * self.factor.d[p.first + first + k]
    subtract_gemm(
        p.height - middle, right, middle - first, left, p.height, self.scaled, 1,
        left + <offset_t>(middle - first) * p.height, p.height,
    )
    factor_columns(self, p, middle, last)


cdef vectorized factor_unblocked(PanelWorker self, Panel p, int first, int last) noexcept nogil:
    cdef double* L = self.factor.L + p.entries
    cdef double* d = self.factor.d + p.first
    cdef double* column
    cdef const double* earlier
    cdef double weight, shift, pivot
    cdef int c, k, r
    cdef index_t j
    for c in range(first, last):
        column, j = L + <offset_t>c * p.height, self.pattern.order[p.first + c]
        for k in range(first, c):
            earlier = L + <offset_t>k * p.height
            weight = earlier[c] * d[k]
            for r in range(c, p.height):
                column[r] -= weight * earlier[r]
        shift = self.factor.diagonal[j]
        pivot, self.factor.unshifted[p.first + c] = column[c] + shift, column[c]
        d[c] = checked_pivot(pivot, 1 if j < self.factor.positive else -1, self.term_sizes[c], shift)
        self.repaired += not d[c] == pivot != 0
        weight = 1 / d[c]
        for r in range(c + 1, p.width):
            self.term_sizes[r] += fabs(column[r] * weight * column[r])
        for r in range(c + 1, p.height):
            column[r] *= weight
    return 0
