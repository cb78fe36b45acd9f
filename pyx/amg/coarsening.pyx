"""Chooses the coarse variables of a symmetric matrix.

J. W. Ruge and K. Stüben (1987), "Algebraic multigrid", and the aggressive coarsening "A2" of K. Stüben
(2001), "An introduction to algebraic multigrid". Both are applied to diag(v) A diag(v), where v is a
near-nullspace vector.
"""

cimport cython
from libc.math cimport INFINITY

from ..base.threads cimport IndexSet, kernel_t

import numpy as np


cdef double STRONG_COUPLING = 0.25  # relative to a row's largest coupling (Ruge and Stüben)
cdef double EQUAL_COUPLING = 0.8  # likewise, for a coupling that counts as equal to the largest (tuned)
cdef double MIN_COUPLING = 0.2  # a row whose couplings sum to less of its diagonal is only smoothed (tuned)
# A level that keeps half of the rows has about as many entries as the one before. If it would keep more than
# this fraction, it is chosen aggressively, or with a weaker threshold if its rows are this long (tuned).
cdef double SLOW_COARSENING = 0.45, WIDE_STENCIL = 8, WEAK_COUPLING = 0.1
cdef Py_ssize_t MAX_ROW_LENGTH = 500  # a longer row would make the coarse levels dense, and is only smoothed


@cython.final
cdef class Coarsening:
    """`near_nullspace` is v, with 0 for a fixed variable. Only variables of one `component` are coupled."""

    def __init__(self, Csr A, const double[::1] near_nullspace, const flag_t[::1] component, int threads=1):
        self.A, self.near_nullspace, self.component = A, near_nullspace, component
        self.has_components = np.any(component)
        self.threshold, self.label = np.empty(A.rows), np.empty(A.rows, np.int32)
        self.on_line = np.empty(A.rows, np.uint8)
        if A.rows and self.choose(STRONG_COUPLING, False, threads) > SLOW_COARSENING * A.rows:
            if A.nnz >= WIDE_STENCIL * A.rows:
                self.choose(WEAK_COUPLING, False, threads)
            else:
                self.choose(STRONG_COUPLING, True, threads)
        self.coarse = np.flatnonzero(np.asarray(self.label) >= 0)

    cdef Py_ssize_t choose(self, double strength, bint aggressive, int threads) except -1:
        """Returns the number of coarse variables."""
        cdef IndexSet rows = IndexSet(self.A.rows, threads)
        cdef index_t[::1] reached = np.zeros(self.A.rows if aggressive else 1, np.int32)
        cdef Py_ssize_t i
        with nogil:
            if strength != self.strength:
                self.strength = strength
                rows.run(<kernel_t>classify_rows, <void*>self)
            for i in range(self.A.rows):
                self.label[i] = UNDECIDED if self.threshold[i] < INFINITY else ISOLATED
            return split(self.couplings(), self.A.rows, &self.on_line[0], &reached[0] if aggressive else NULL)


cdef int classify_rows(Coarsening self, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    cdef Couplings G = self.couplings()
    cdef index_t i
    cdef offset_t k
    cdef double strength, largest, second, third, total, diagonal
    for i in range(lo, hi):
        largest = second = third = total = diagonal = 0
        for k in range(G.A.indptr[i], G.A.indptr[i + 1]):
            strength = coupling(G, i, k)
            if G.A.indices[k] == i:
                diagonal = -strength
            else:
                third = max(third, min(second, strength))
                second = max(second, min(largest, strength))
                largest = max(largest, strength)
                total += max(strength, 0.0)
        if total > MIN_COUPLING * diagonal > 0 and G.A.indptr[i + 1] - G.A.indptr[i] <= MAX_ROW_LENGTH:
            G.threshold[i] = self.strength * largest
            self.on_line[i] = second >= EQUAL_COUPLING * largest and third < G.threshold[i]
        else:
            G.threshold[i], self.on_line[i] = INFINITY, False
    return 0


cdef Py_ssize_t split(Couplings G, index_t rows, const flag_t* on_line, index_t* reached) noexcept nogil:
    """In order, an undecided variable that others depend on becomes coarse, and they become fine.

    On a matrix of small bandwidth this advances as a front, as Ruge and Stüben's queue does. It is
    aggressive if `reached` gives it room for a number for each variable.
    """
    cdef index_t i, j, count = 0
    cdef offset_t k
    for i in range(rows):
        if G.label[i] == UNDECIDED:
            for k in range(G.A.indptr[i], G.A.indptr[i + 1]):
                if depends(G, i, k):
                    j = G.A.indices[k]
                    G.label[i], G.label[j] = count, FINE
                    if on_line[i] and on_line[j]:
                        coarsen_by_three(G, j, on_line)
                    elif reached != NULL:
                        coarsen_aggressively(G, i, j, reached)
            count += G.label[i] >= 0
    for i in range(rows):
        if G.label[i] == UNDECIDED:  # its strong neighbours are fine; their parents will serve
            G.label[i] = FINE
    return count


cdef inline bint depends(Couplings G, index_t i, offset_t k) noexcept nogil:
    """Whether the variable of entry k in row i is not coarse, and depends strongly on i."""
    cdef index_t j = G.A.indices[k]
    cdef bint is_open = UNDECIDED <= G.label[j] <= FINE
    return is_open and -G.A.data[k] * G.v[i] >= G.threshold[j] and same_component(G, i, j)


cdef inline void coarsen_by_three(Couplings G, index_t j, const flag_t* on_line) noexcept nogil:
    """Along a line of strong couplings, every third variable interpolates as well as every second."""
    cdef offset_t k
    for k in range(G.A.indptr[j], G.A.indptr[j + 1]):
        if on_line[G.A.indices[k]] and depends(G, j, k):
            G.label[G.A.indices[k]] = FINE


cdef inline void coarsen_aggressively(Couplings G, index_t i, index_t j, index_t* reached) noexcept nogil:
    """A variable becomes fine once a second strong path of length two leads to it from the coarse i."""
    cdef offset_t k
    cdef index_t far
    for k in range(G.A.indptr[j], G.A.indptr[j + 1]):
        far = G.A.indices[k]
        if G.label[far] == UNDECIDED and depends(G, j, k):
            if reached[far] == i + 1:
                G.label[far] = FINE
            reached[far] = i + 1
