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
    BLAS_WORK = 400  # multiplications from which a call to the BLAS pays
    POLL_HEIGHT = 200  # panels this tall take long enough to look at the clock
    POLL_COUNT = 1024  # and so do this many of any size
    STRETCH = 4_000_000  # or clearing this many entries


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
        self.d, self.mass, self.permuted, self.gathered = np.empty((4, K.rows))
        self.position, self.waiting, self.next_waiting, self.used = np.empty((4, K.rows), dtype=np.int32)
        self.scaled = np.empty(MAX_WIDTH * MAX_WIDTH)
        self.product = np.empty(MAX_WIDTH * <offset_t>pattern.max_height)
        place_entries(self, K)

    def is_definite(self, const double[::1] diagonal, Monitor monitor):
        """Whether every pivot has its sign. Raises CutShort if the monitor stops the factorization."""
        with nogil:
            if not self.factor(diagonal, monitor):
                poll(monitor)
        return self.repaired == 0

    cdef bint factor(self, const double[::1] diagonal, Monitor monitor) except -1 nogil:
        """False if the monitor cut it short."""
        cdef index_t s, source, following
        cdef offset_t k, cleared = 0
        cdef Panel target
        self.repaired = 0
        while cleared < self.L.shape[0]:
            if monitor.interrupted():
                return False
            memset(&self.L[cleared], 0, min(<offset_t>STRETCH, self.L.shape[0] - cleared) * sizeof(double))
            cleared += STRETCH
        for k in range(self.places.shape[0]):
            self.L[self.places[k]] = self.values[k]
        for s in range(self.pattern.size):
            self.waiting[s], self.mass[s] = NONE, 0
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
            pass_on(self, s, target, target.width)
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


cdef inline void pass_on(Ldl self, index_t s, Panel p, index_t used) noexcept nogil:
    """Queue panel s at the owner of its first row that has given no update yet."""
    cdef index_t target
    if used < p.height:
        target = self.pattern.owner[self.pattern.rows[p.rows + used]]
        self.used[s] = used
        self.next_waiting[s] = self.waiting[target]
        self.waiting[target] = s


cdef inline void apply_update(Ldl self, index_t s, Panel target) noexcept nogil:
    """target -= L₂ D L₁ᵀ, where L₁ is the rows of panel s that the target owns, and L₂ starts with them."""
    cdef Panel source = panel(self.pattern, s)
    cdef int top = self.used[s], tall = source.height - top, wide = 1, r, c
    cdef offset_t rows = source.rows + top, entries = source.entries + top, column
    cdef offset_t terms
    cdef double weight
    while wide < tall and self.pattern.rows[rows + wide] < target.first + target.width:
        wide += 1
    if source.width > 1:
        multiply_panel(self, source, top, wide)
    for c in range(wide):
        column = target.entries + <offset_t>(self.pattern.rows[rows + c] - target.first) * target.height
        terms = <offset_t>c * tall
        if source.width == 1:
            weight = self.L[entries + c] * self.d[source.first]
            for r in range(c, tall):
                self.L[column + self.position[self.pattern.rows[rows + r]]] -= weight * self.L[entries + r]
        elif tall == target.height:
            for r in range(c, tall):
                self.L[column + r] -= self.product[terms + r]
        else:
            for r in range(c, tall):
                self.L[column + self.position[self.pattern.rows[rows + r]]] -= self.product[terms + r]
    pass_on(self, s, source, top + wide)


cdef void multiply_panel(Ldl self, Panel p, int top, int wide) noexcept nogil:
    """product = L[top:] D L[top:top + wide]ᵀ, on and below its diagonal."""
    cdef int tall = p.height - top, r, c, k
    cdef offset_t entries = p.entries + top
    cdef double one = 1, zero = 0, total
    for k in range(p.width):
        for c in range(wide):
            self.scaled[k * wide + c] = self.L[entries + <offset_t>k * p.height + c] * self.d[p.first + k]
    if <offset_t>tall * wide * p.width >= BLAS_WORK:
        dgemm(
            "N", "T", &tall, &wide, &p.width, &one, &self.L[entries], &p.height,
            &self.scaled[0], &wide, &zero, &self.product[0], &tall,
        )
        return
    for c in range(wide):
        for r in range(c, tall):
            total = 0
            for k in range(p.width):
                total += self.L[entries + k * p.height + r] * self.scaled[k * wide + c]
            self.product[c * tall + r] = total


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
            self.mass[self.pattern.rows[p.rows + r]] += fabs(entry * inverse * entry)


cdef void update_column(Ldl self, Panel p, int c) noexcept nogil:
    """Subtract from column c of a panel the terms of the columns before it."""
    cdef int tall = p.height - c, step = 1, r, k
    cdef offset_t top = p.entries + c, column = top + <offset_t>c * p.height
    cdef double one = 1, minus_one = -1, weight
    for k in range(c):
        self.scaled[k] = self.L[top + <offset_t>k * p.height] * self.d[p.first + k]
    if <offset_t>tall * c >= BLAS_WORK:
        dgemv(
            "N", &tall, &c, &minus_one, &self.L[top], &p.height,
            &self.scaled[0], &step, &one, &self.L[column], &step,
        )
        return
    for k in range(c):
        weight = self.scaled[k]
        for r in range(tall):
            self.L[column + r] -= weight * self.L[top + k * p.height + r]


cdef inline double choose_pivot(Ldl self, index_t k, double rest, const double[::1] diagonal) noexcept nogil:
    """Set d[k]. A pivot that has the wrong sign, or is lost in rounding, is raised above that noise."""
    cdef index_t j = self.pattern.order[k]
    cdef double sign = 1 if j < self.positive else -1
    cdef double size = sign * (rest + diagonal[j]), noise = DBL_EPSILON * self.mass[k]
    if not size > noise:
        size = max(10 * max(noise, -size), fabs(diagonal[j]))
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
        if p.width < 4:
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
        if p.width < 4:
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
