# build: reorder sums
"""Left-looking supernodal LDLᵀ of a quasi-definite matrix whose diagonal changes.

Ng and Peyton, "Block sparse Cholesky algorithms on advanced uniprocessor computers", 1993. Such a matrix
can be factored in any order (Vanderbei 1995), and the sign of each pivot is known beforehand.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, dgemv

from ..base.monitor cimport poll
from .symbolic cimport MAX_WIDTH

import numpy as np


cdef enum:
    NONE = -1
    MIN_BLAS_WORK = 400  # multiplications; fewer do not repay a call to the BLAS (tuned)
    MIN_GATHERED_WIDTH = 4  # a solve copies the rows of a panel this wide into a dense vector (tuned)
    POLL_HEIGHT = 200  # check the monitor before each panel with this many rows,
    POLL_COUNT = 1024  # after this many panels of any size,
    POLL_CLEAR = 4_000_000  # and after clearing this many entries


cdef struct Panel:
    int first, width, height
    offset_t rows, entries  # where they start


cdef inline Panel panel(Supernodes pattern, index_t s) noexcept nogil:
    cdef Panel p
    p.first, p.rows, p.entries = pattern.first[s], pattern.row_start[s], pattern.panel_start[s]
    p.width, p.height = pattern.first[s + 1] - p.first, pattern.row_start[s + 1] - p.rows
    return p


@cython.final
cdef class Ldl:
    """Factors K + diag(diagonal). The first `positive` variables have positive pivots, the rest negative."""

    def __init__(self, Csr K, Supernodes pattern, index_t positive):
        self.pattern, self.positive = pattern, positive
        self.L = np.empty(pattern.entries)
        self.d, self.term_sizes, self.permuted, self.gathered = np.empty((4, K.rows))
        self.position, self.waiting, self.next_waiting, self.used = np.empty((4, K.rows), dtype=np.int32)
        self.scaled = np.empty(MAX_WIDTH * MAX_WIDTH)
        self.product = np.empty(MAX_WIDTH * <offset_t>pattern.max_height)
        place_entries(self, K)

    def is_definite(self, const double[::1] diagonal, Monitor monitor):
        """Factor up to the first pivot of the wrong sign. True if there is none, so the factor is complete.

        Raises CutShort if the monitor stops the factorization.
        """
        self.stop_at_repair = True
        try:
            with nogil:
                if not self.factor(diagonal, monitor) and not self.repaired:
                    poll(monitor)
        finally:
            self.stop_at_repair = False
        return self.repaired == 0

    def solution(self, const double[::1] b):
        """The solution for the right-hand side b, by the last complete factor."""
        if len(b) != self.pattern.size:
            raise ValueError(f"b must have {self.pattern.size} entries, but has {len(b)}")
        cdef double[::1] x = np.empty(len(b))
        with nogil:
            self.solve(b, x)
        return np.asarray(x)

    def factors(self):
        """(U, d, order), where the permuted matrix is (I + U)ᵀ diag(d) (I + U). U stores no zeros."""
        cdef offset_t[::1] indptr = np.zeros(self.pattern.size + 1, np.int64)
        cdef index_t[::1] indices = np.empty(self.pattern.entries + 1, np.int32)
        cdef double[::1] data = np.empty(self.pattern.entries + 1)
        cdef index_t s, c, r
        cdef offset_t k = 0
        cdef Panel p
        with nogil:
            for s in range(self.pattern.count):
                p = panel(self.pattern, s)
                for c in range(p.width):
                    for r in range(c + 1, p.height):
                        indices[k] = self.pattern.rows[p.rows + r]
                        data[k] = self.L[p.entries + <offset_t>c * p.height + r]
                        k += data[k] != 0
                    indptr[p.first + c + 1] = k
        U = Csr.from_arrays(indptr, indices[:k], data[:k], self.pattern.size)
        return U, np.array(self.d), np.array(self.pattern.order)

    cdef bint factor(self, const double[::1] diagonal, Monitor monitor) except -1 nogil:
        """False if it stopped early."""
        cdef index_t s, source, following
        cdef offset_t k, cleared = 0
        cdef Panel target
        self.repaired = 0
        while cleared < self.L.shape[0]:
            if monitor.interrupted():
                return False
            memset(&self.L[cleared], 0, min(<offset_t>POLL_CLEAR, self.L.shape[0] - cleared) * sizeof(double))
            cleared += POLL_CLEAR
        for k in range(self.places.shape[0]):
            self.L[self.places[k]] = self.values[k]
        for s in range(self.pattern.size):
            self.waiting[s], self.term_sizes[s] = NONE, 0
        for s in range(self.pattern.count):
            target = panel(self.pattern, s)
            if (target.height >= POLL_HEIGHT or s % POLL_COUNT == 0) and monitor.interrupted():
                return False
            source = self.waiting[s]
            if source != NONE:
                locate_rows(self, target)
            while source != NONE:
                following = self.next_waiting[source]
                apply_update(self, source, target)
                source = following
            factor_panel(self, target, diagonal)
            if self.repaired and self.stop_at_repair:
                return False
            queue_update(self, s, target, target.width)
        return True

    cdef void solve(self, const double[::1] b, double[::1] x) noexcept nogil:
        cdef index_t k
        for k in range(self.pattern.size):
            self.permuted[k] = b[self.pattern.order[k]]
        solve_forward(self, self.pattern.rows, self.L, self.permuted, self.gathered)
        for k in range(self.pattern.size):
            self.permuted[k] /= self.d[k]
        solve_backward(self, self.pattern.rows, self.L, self.permuted, self.gathered)
        for k in range(self.pattern.size):
            x[self.pattern.order[k]] = self.permuted[k]


cdef void place_entries(Ldl self, Csr K) except *:
    cdef index_t s, c, i, j
    cdef offset_t k, count = 0
    cdef Panel p
    self.values = np.empty(K.nnz // 2 + K.rows)
    self.places = np.empty(K.nnz // 2 + K.rows, dtype=np.int64)
    for s in range(self.pattern.count):
        p = panel(self.pattern, s)
        locate_rows(self, p)
        for c in range(p.width):
            j = self.pattern.order[p.first + c]
            for k in range(K.indptr[j], K.indptr[j + 1]):
                i = self.pattern.rank[K.indices[k]]
                if i >= p.first + c:
                    self.values[count] = K.data[k]
                    self.places[count] = p.entries + <offset_t>c * p.height + self.position[i]
                    count += 1
    self.places = self.places[:count]


cdef inline void locate_rows(Ldl self, Panel p) noexcept nogil:
    cdef index_t r
    for r in range(p.height):
        self.position[self.pattern.rows[p.rows + r]] = r


cdef inline void queue_update(Ldl self, index_t s, Panel p, index_t used) noexcept nogil:
    """Queue panel s at the next panel that it updates: the owner of its first unused row."""
    cdef index_t target
    if used < p.height:
        target = self.pattern.owner[self.pattern.rows[p.rows + used]]
        self.used[s] = used
        self.next_waiting[s] = self.waiting[target]
        self.waiting[target] = s


cdef inline void apply_update(Ldl self, index_t s, Panel target) noexcept nogil:
    """target -= L₂ D L₁ᵀ, where L₁ is the rows of panel s that the target owns, and L₂ starts with them."""
    cdef Panel source = panel(self.pattern, s)
    cdef int top = self.used[s], height = source.height - top, n_cols = 1, r, c
    cdef offset_t rows = source.rows + top, entries = source.entries + top, column
    cdef offset_t terms
    cdef double weight
    while n_cols < height and self.pattern.rows[rows + n_cols] < target.first + target.width:
        n_cols += 1
    if source.width > 1:
        multiply_panel(self, source, top, n_cols)
    for c in range(n_cols):
        column = target.entries + <offset_t>(self.pattern.rows[rows + c] - target.first) * target.height
        terms = <offset_t>c * height
        if source.width == 1:
            weight = self.L[entries + c] * self.d[source.first]
            for r in range(c, height):
                self.L[column + self.position[self.pattern.rows[rows + r]]] -= weight * self.L[entries + r]
        elif height == target.height:
            for r in range(c, height):
                self.L[column + r] -= self.product[terms + r]
        else:
            for r in range(c, height):
                self.L[column + self.position[self.pattern.rows[rows + r]]] -= self.product[terms + r]
    queue_update(self, s, source, top + n_cols)


cdef void multiply_panel(Ldl self, Panel p, int top, int n_cols) noexcept nogil:
    """product = L[top:] D L[top:top + n_cols]ᵀ, on and below its diagonal."""
    cdef int height = p.height - top, r, c, k
    cdef offset_t entries = p.entries + top
    cdef double one = 1, zero = 0, total
    for k in range(p.width):
        for c in range(n_cols):
            self.scaled[k * n_cols + c] = self.L[entries + <offset_t>k * p.height + c] * self.d[p.first + k]
    if <offset_t>height * n_cols * p.width >= MIN_BLAS_WORK:
        dgemm(
            "N", "T", &height, &n_cols, &p.width, &one, &self.L[entries], &p.height,
            &self.scaled[0], &n_cols, &zero, &self.product[0], &height,
        )
        return
    for c in range(n_cols):
        for r in range(c, height):
            total = 0
            for k in range(p.width):
                total += self.L[entries + k * p.height + r] * self.scaled[k * n_cols + c]
            self.product[c * height + r] = total


cdef inline void factor_panel(Ldl self, Panel p, const double[::1] diagonal) noexcept nogil:
    cdef int c, r
    cdef offset_t column
    cdef double inverse, entry
    for c in range(p.width):
        column = p.entries + <offset_t>c * p.height
        if c:
            update_column(self, p, c)
        inverse = 1 / choose_pivot(self, p.first + c, self.L[column + c], diagonal)
        for r in range(c + 1, p.height):
            entry = self.L[column + r]
            self.L[column + r] = entry * inverse
            self.term_sizes[self.pattern.rows[p.rows + r]] += fabs(entry * inverse * entry)


cdef void update_column(Ldl self, Panel p, int c) noexcept nogil:
    """Subtract from column c of a panel the terms of the columns before it."""
    cdef int height = p.height - c, step = 1, r, k
    cdef offset_t top = p.entries + c, column = top + <offset_t>c * p.height
    cdef double one = 1, minus_one = -1, weight
    for k in range(c):
        self.scaled[k] = self.L[top + <offset_t>k * p.height] * self.d[p.first + k]
    if <offset_t>height * c >= MIN_BLAS_WORK:
        dgemv(
            "N", &height, &c, &minus_one, &self.L[top], &p.height,
            &self.scaled[0], &step, &one, &self.L[column], &step,
        )
        return
    for k in range(c):
        weight = self.scaled[k]
        for r in range(height):
            self.L[column + r] -= weight * self.L[top + k * p.height + r]


cdef inline double choose_pivot(Ldl self, index_t k, double entry, const double[::1] diagonal) noexcept nogil:
    """Set d[k]. A pivot that has the wrong sign, or is below its rounding error, is replaced."""
    cdef index_t j = self.pattern.order[k]
    cdef double sign = 1 if j < self.positive else -1
    cdef double size = sign * (entry + diagonal[j]), rounding = DBL_EPSILON * self.term_sizes[k]
    if not size > rounding:
        size = max(10 * max(rounding, -size), fabs(diagonal[j]))
        self.repaired += 1
    self.d[k] = sign * size
    return self.d[k]


cdef void solve_forward(
    Ldl self, const index_t[::1] rows, const double[::1] L, double[::1] x, double[::1] gathered
) noexcept nogil:
    """x = L⁻¹ x"""
    cdef Py_ssize_t s, c, r
    cdef offset_t column
    cdef double weight
    cdef Panel p
    for s in range(self.pattern.count):
        p = panel(self.pattern, s)
        if p.width < MIN_GATHERED_WIDTH:
            for c in range(p.width):
                weight, column = x[p.first + c], p.entries + c * p.height
                for r in range(c + 1, p.height):
                    x[rows[p.rows + r]] -= weight * L[column + r]
            continue
        for r in range(p.height):
            gathered[r] = x[rows[p.rows + r]]
        for c in range(p.width):
            weight, column = gathered[c], p.entries + c * p.height
            for r in range(c + 1, p.height):
                gathered[r] -= weight * L[column + r]
        for r in range(p.height):
            x[rows[p.rows + r]] = gathered[r]


cdef void solve_backward(
    Ldl self, const index_t[::1] rows, const double[::1] L, double[::1] x, double[::1] gathered
) noexcept nogil:
    """x = L⁻ᵀ x"""
    cdef Py_ssize_t s, c, r
    cdef offset_t column
    cdef double total
    cdef Panel p
    for s in range(self.pattern.count - 1, -1, -1):
        p = panel(self.pattern, s)
        if p.width < MIN_GATHERED_WIDTH:
            for c in range(p.width - 1, -1, -1):
                total, column = 0, p.entries + c * p.height
                for r in range(c + 1, p.height):
                    total += L[column + r] * x[rows[p.rows + r]]
                x[p.first + c] -= total
            continue
        for r in range(p.height):
            gathered[r] = x[rows[p.rows + r]]
        for c in range(p.width - 1, -1, -1):
            total, column = 0, p.entries + c * p.height
            for r in range(c + 1, p.height):
                total += L[column + r] * gathered[r]
            gathered[c] -= total
            x[p.first + c] = gathered[c]
