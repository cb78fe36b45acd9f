"""Chooses the coarse variables of a symmetric matrix, and interpolates the others from them.

J. W. Ruge and K. Stüben (1987), "Algebraic multigrid", with the "extended+i" formula of H. De Sterck,
R. D. Falgout, J. W. Nolting and U. M. Yang (2008), "Distance-two interpolation for parallel algebraic
multigrid". Both are applied to diag(v) A diag(v), where v is a near-nullspace vector.
"""

cimport cython
from libc.math cimport INFINITY

from ..base.csr cimport Csr
from ..base.row_builder cimport RowBuilder
from ..base.threads cimport IndexSet, kernel_t
from ..base.types cimport flag_t, index_t, offset_t

import numpy as np


cdef double STRONG_COUPLING = 0.25  # relative to a row's largest coupling (Ruge and Stüben)
cdef double EQUAL_COUPLING = 0.8  # likewise, for a coupling that counts as equal to the largest (tuned)
cdef double MIN_COUPLING = 0.2  # a row whose couplings sum to less of its diagonal is only smoothed (tuned)
cdef double TRUNCATION = 0.2  # interpolation drops weights below this fraction of a row's largest (tuned)
# Under moderate anisotropy a level may keep half of the rows, each twice as long. If it keeps more than this
# fraction of rows this long, it is chosen again with a weaker threshold (tuned).
cdef double SLOW_COARSENING = 0.45, WIDE_STENCIL = 8, WEAK_COUPLING = 0.1

cdef enum:
    MAX_ROW_LENGTH = 500  # a longer row would make the coarse levels dense, and is only smoothed
    MAX_PARENTS = 6  # coarse variables that a fine one is interpolated from (tuned)
    MAX_CANDIDATES = 64  # for those, before truncation
    # In `label`; a coarse variable has its number on the coarse level.
    FINE = -1
    UNDECIDED = -2
    ISOLATED = -3  # smoothing alone solves for it, so its error counts as 0


@cython.final
cdef class Coarsening(RowBuilder):
    """`near_nullspace` is v, with 0 for a fixed variable. Interpolation stays within one `component`."""

    cdef Csr A
    cdef const double[::1] near_nullspace
    cdef const flag_t[::1] component
    cdef double strength
    cdef double[::1] threshold  # row i depends strongly on j if -aᵢⱼvⱼ is at least this
    cdef flag_t[::1] on_line  # it depends on just two variables, and about equally
    cdef index_t[::1] label
    cdef flag_t[:, ::1] slot  # for each part: a variable's place among the candidate parents, from 1
    cdef readonly object coarse  # the coarse variables, in order

    def __init__(self, Csr A, const double[::1] near_nullspace, const flag_t[::1] component, int threads=1):
        super().__init__(A.rows, 0, threads)
        self.A, self.near_nullspace, self.component = A, near_nullspace, component
        self.threshold, self.label = np.empty(A.rows), np.empty(A.rows, np.int32)
        self.on_line = np.empty(A.rows, np.uint8)
        self.choose(STRONG_COUPLING, IndexSet(A.rows, threads))
        if self.columns > SLOW_COARSENING * A.rows and A.nnz >= WIDE_STENCIL * A.rows:
            self.choose(WEAK_COUPLING, IndexSet(A.rows, threads))
        self.coarse = np.flatnonzero(np.asarray(self.label) >= 0)

    cdef void choose(self, double strength, IndexSet rows) noexcept:
        self.strength, self.columns = strength, 0
        with nogil:
            rows.run(<kernel_t>classify_rows, <void*>self)
            self.split()

    def interpolation(self):
        self.slot = np.zeros((self.parts, self.rows), np.uint8)
        return self.assemble(<offset_t>MAX_PARENTS * self.rows)

    cdef inline double coupling(self, index_t i, offset_t k) noexcept nogil:
        """-aᵢⱼvⱼ for entry k of row i; 0 between components. On the diagonal it is negative."""
        cdef index_t j = self.A.indices[k]
        return -self.A.data[k] * self.near_nullspace[j] if self.component[j] == self.component[i] else 0

    cdef inline bint depends(self, index_t i, offset_t k) noexcept nogil:
        """Whether the variable of entry k in row i is not coarse, and depends strongly on i."""
        cdef index_t j = self.A.indices[k]
        return (
            UNDECIDED <= self.label[j] <= FINE
            and -self.A.data[k] * self.near_nullspace[i] >= self.threshold[j]
            and self.component[j] == self.component[i]
        )

    cdef void split(self) noexcept nogil:
        """In order, an undecided variable that others depend on becomes coarse, and they become fine.

        On a matrix of small bandwidth this advances as a front, as Ruge and Stüben's queue does.
        """
        cdef index_t i, j
        cdef offset_t k
        for i in range(self.rows):
            if self.label[i] == UNDECIDED:
                for k in range(self.A.indptr[i], self.A.indptr[i + 1]):
                    if self.depends(i, k):
                        j = self.A.indices[k]
                        self.label[i], self.label[j] = self.columns, FINE
                        if self.on_line[i] and self.on_line[j]:
                            self.coarsen_by_three(j)
                self.columns += self.label[i] >= 0
        for i in range(self.rows):
            if self.label[i] == UNDECIDED:  # its strong neighbours are fine; their parents will serve
                self.label[i] = FINE

    cdef inline void coarsen_by_three(self, index_t j) noexcept nogil:
        """Along a line of strong couplings, every third variable interpolates as well as every second."""
        cdef offset_t k
        for k in range(self.A.indptr[j], self.A.indptr[j + 1]):
            if self.on_line[self.A.indices[k]] and self.depends(j, k):
                self.label[self.A.indices[k]] = FINE

    cdef inline int add_parents(self, int part, index_t i, index_t* parents, int count) noexcept nogil:
        """Add the coarse variables that i depends on strongly."""
        cdef offset_t k
        cdef index_t j
        for k in range(self.A.indptr[i], self.A.indptr[i + 1]):
            j = self.A.indices[k]
            if self.label[j] >= 0 and self.coupling(i, k) >= self.threshold[i]:
                if not self.slot[part, j] and count < MAX_CANDIDATES:
                    count += 1
                    parents[count], self.slot[part, j] = j, count
        return count

    cdef inline double parent_coupling(self, int part, index_t i) noexcept nogil:
        cdef offset_t k
        cdef double total = 0
        for k in range(self.A.indptr[i], self.A.indptr[i + 1]):
            if self.slot[part, self.A.indices[k]]:
                total += max(-self.A.data[k] * self.near_nullspace[self.A.indices[k]], 0.0)
        return total

    cdef offset_t make_row(self, int part, index_t i, offset_t start, offset_t max_end) noexcept nogil:
        cdef index_t parents[MAX_CANDIDATES + 1]
        cdef double weights[MAX_CANDIDATES + 1]  # weights[0] gathers what goes to the diagonal
        cdef index_t j
        cdef offset_t k, m
        cdef int p, count
        cdef double strength, back, share
        if self.label[i] >= 0:
            self.indices[start], self.data[start] = self.label[i], 1
            return start + 1
        if self.label[i] == ISOLATED:
            return start
        count = self.add_parents(part, i, parents, 0)
        for p in range(count + 1):
            weights[p] = 0
        for k in range(self.A.indptr[i], self.A.indptr[i + 1]):
            j, strength = self.A.indices[k], self.coupling(i, k)
            if self.label[j] == FINE and strength >= self.threshold[i] and j != i:
                # A strong fine neighbour passes its coupling on to the parents, and back to i.
                share = self.parent_coupling(part, j)
                if share == 0:
                    p = count
                    count = self.add_parents(part, j, parents, count)
                    for p in range(p + 1, count + 1):
                        weights[p] = 0
                    share = self.parent_coupling(part, j)
                back = -self.A.data[k] * self.near_nullspace[i]
                share = strength / (share + back)
                weights[0] += share * back
                for m in range(self.A.indptr[j], self.A.indptr[j + 1]):
                    p = self.slot[part, self.A.indices[m]]
                    if p:
                        weights[p] += share * max(
                            -self.A.data[m] * self.near_nullspace[self.A.indices[m]], 0.0
                        )
            elif self.label[j] != ISOLATED:
                weights[self.slot[part, j] if strength > 0 else 0] += strength
        for p in range(1, count + 1):
            self.slot[part, parents[p]] = 0
        return self.truncate(i, parents, weights, count, start) if weights[0] < 0 else start

    cdef inline offset_t truncate(
        self, index_t i, const index_t* parents, double* weights, int count, offset_t start
    ) noexcept nogil:
        """Store the largest weights, scaled to the sum of all."""
        cdef double total = 0, largest = 0, kept = 0
        cdef int p, least
        cdef offset_t k, end = start
        for p in range(1, count + 1):
            total += weights[p]
            largest = max(largest, weights[p])
        for p in range(1, count + 1):
            if weights[p] > TRUNCATION * largest:
                if end - start < MAX_PARENTS:
                    least = <int>(end - start)
                    end += 1
                else:
                    least = 0
                    for k in range(1, MAX_PARENTS):
                        least = <int>k if self.data[start + k] < self.data[start + least] else least
                    if self.data[start + least] >= weights[p]:
                        continue
                self.indices[start + least], self.data[start + least] = parents[p], weights[p]
        for k in range(start, end):
            kept += self.data[k]
        total *= self.near_nullspace[i] / (-weights[0] * kept)
        for k in range(start, end):
            self.data[k] *= total / self.near_nullspace[self.indices[k]]
            self.indices[k] = self.label[self.indices[k]]
        return end


cdef int classify_rows(Coarsening self, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    cdef index_t i, n_strong, n_equal
    cdef offset_t k
    cdef double strength, largest, total, diagonal
    for i in range(lo, hi):
        largest = total = diagonal = n_strong = n_equal = 0
        for k in range(self.A.indptr[i], self.A.indptr[i + 1]):
            strength = self.coupling(i, k)
            if self.A.indices[k] == i:
                diagonal = -strength
            else:
                largest = max(largest, strength)
                total += max(strength, 0.0)
        if total > MIN_COUPLING * diagonal > 0 and self.A.indptr[i + 1] - self.A.indptr[i] <= MAX_ROW_LENGTH:
            self.label[i], self.threshold[i] = UNDECIDED, self.strength * largest
        else:
            self.label[i], self.threshold[i] = ISOLATED, INFINITY
        for k in range(self.A.indptr[i], self.A.indptr[i + 1]):
            n_strong += self.coupling(i, k) >= self.threshold[i]
            n_equal += self.coupling(i, k) >= EQUAL_COUPLING * largest
        self.on_line[i] = n_strong == n_equal == 2
    return 0
