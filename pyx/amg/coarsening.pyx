"""Chooses the coarse variables of a symmetric matrix.

J. W. Ruge and K. Stüben (1987), "Algebraic multigrid", and the aggressive coarsening "A2" of K. Stüben
(2001), "An introduction to algebraic multigrid". Both are applied to diag(v) A diag(v), where v is a
near-nullspace vector.
"""

cimport cython
from libc.math cimport INFINITY

from ..base.checks cimport check_sizes
from ..base.csr cimport prefetch_entries, prefetch_rows
from ..base.threads cimport kernel_t

import numpy as np


cdef double STRONG_COUPLING = 0.25  # relative to a row's largest coupling (Ruge and Stüben)
cdef double EQUAL_COUPLING = 0.8  # likewise, for a coupling that counts as equal to the largest (tuned)
cdef double MIN_COUPLING = 0.2  # a row whose couplings sum to less of its diagonal is only smoothed (tuned)
# A level that keeps half of the rows has about as many entries as the one before.
cdef double SLOW_COARSENING = 0.45  # one that would keep more of them is chosen again, aggressively
cdef double WIDE_STENCIL = 8  # entries in a row, from which it is chosen with a weaker threshold instead
cdef double WEAK_COUPLING = 0.1  # that threshold
cdef double MAX_AGGRESSIVE_DEGREE = 5  # beyond this, as in three dimensions, the coarse rows get too long
cdef Py_ssize_t TRIAL_PARTS = 16  # it is judged once one row in so many is coarse
cdef Py_ssize_t MIN_TRIAL = 2000  # and at least so many rows
cdef Py_ssize_t CHOICES_PER_TIME_CHECK = 1 << 16
cdef Py_ssize_t MAX_ROW_LENGTH = 500  # a longer row would make the coarse levels dense, and is only smoothed


@cython.final
cdef class Coarsening:
    """`near_nullspace` is v, with 0 for a fixed variable. Only variables of one `component` are coupled."""

    def __init__(
        self, Csr A, const double[::1] near_nullspace, const flag_t[::1] component, monitor, int threads=1
    ):
        check_sizes(A.rows == A.columns == len(near_nullspace) == len(component))
        self.A, self.near_nullspace, self.component = A, near_nullspace, component
        self.has_components = np.any(component)
        self.threshold, self.label = np.empty(A.rows), np.empty(A.rows, np.int32)
        self.on_line, self.degree = np.empty((2, A.rows), np.uint8)
        if A.rows:
            self.choose(IndexSet(A.rows, threads), monitor)
        self.coarse = np.flatnonzero(np.asarray(self.label) >= 0)

    cdef int choose(self, IndexSet rows, monitor) except -1:
        self.classify(STRONG_COUPLING, rows)
        cdef Splitting splitting = Splitting(self, False)
        with nogil:
            splitting.advance(max(self.A.rows // TRIAL_PARTS, MIN_TRIAL))
        if splitting.n_coarse > SLOW_COARSENING * (splitting.n_coarse + splitting.n_fine):
            if self.A.nnz >= WIDE_STENCIL * self.A.rows:
                self.classify(WEAK_COUPLING, rows)
                splitting = Splitting(self, False)
            elif np.mean(self.degree) < MAX_AGGRESSIVE_DEGREE:
                splitting = Splitting(self, True)
        while splitting.seed < self.A.rows:
            monitor.check_time()
            with nogil:
                splitting.advance(splitting.n_coarse + CHOICES_PER_TIME_CHECK)
        with nogil:
            splitting.number()
        return 0

    cdef void classify(self, double strength, IndexSet rows) noexcept:
        self.strength = strength
        with nogil:
            rows.run(<kernel_t>classify_rows, <void*>self)


cdef int classify_rows(Coarsening self, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    cdef Couplings G = self.couplings()
    cdef index_t i, degree
    cdef offset_t k
    cdef double strength, largest, second, third, total, diagonal
    for i in range(lo, hi):
        largest = second = third = total = diagonal = degree = 0
        prefetch_entries(G.A, G.A.indptr[i])
        for k in range(G.A.indptr[i], G.A.indptr[i + 1]):
            strength = coupling(G, i, k)
            if G.A.indices[k] == i:
                diagonal = -strength
            else:
                third = max(third, min(second, strength))
                second = max(second, min(largest, strength))
                largest = max(largest, strength)
                total += max(strength, 0.0)
                degree += strength > 0
        self.degree[i] = min(degree, 255)
        if total > MIN_COUPLING * diagonal > 0 and G.A.indptr[i + 1] - G.A.indptr[i] <= MAX_ROW_LENGTH:
            G.threshold[i] = self.strength * largest
            self.on_line[i] = second >= EQUAL_COUPLING * largest and third < G.threshold[i]
        else:
            G.threshold[i], self.on_line[i] = INFINITY, False
    return 0


@cython.final
cdef class Splitting:
    """A variable that others depend on becomes coarse, and they become fine.

    The next candidates are those with the most paths of length two to it, as with Ruge and Stüben's weights.
    So on a regular mesh the coarse variables form one lattice, whatever the shape of the boundary. Candidates
    are taken in their order where possible, to keep the memory access local. If it is `aggressive`, a
    variable with two such paths becomes fine as well.
    """

    cdef Couplings G
    cdef const flag_t[::1] on_line, degree
    cdef bint aggressive
    cdef flag_t[::1] paths, is_candidate
    cdef index_t[::1] reached, passed  # by the paths from one variable; the candidates before `position`
    cdef Py_ssize_t seed, position, n_passed, n_ahead, n_coarse, n_fine

    def __init__(self, Coarsening coarsening, bint aggressive):
        cdef Py_ssize_t i, n = coarsening.A.rows
        self.G, self.on_line, self.aggressive = coarsening.couplings(), coarsening.on_line, aggressive
        self.degree = coarsening.degree
        self.paths, self.is_candidate = np.zeros((2, n), np.uint8)
        self.reached, self.passed = np.empty(n, np.int32), np.empty(n, np.int32)
        for i in range(n):
            self.G.label[i] = UNDECIDED if self.G.threshold[i] < INFINITY else ISOLATED

    cdef void advance(self, Py_ssize_t most_coarse) noexcept nogil:
        """When no candidate is left, the first undecided variable starts a new front."""
        while self.n_coarse < most_coarse and self.seed < self.paths.shape[0]:
            if self.n_passed or self.n_ahead:
                self.choose(self.next_candidate())
            else:
                self.position = max(self.position, self.seed)
                self.choose(<index_t>self.seed)
                self.seed += 1

    cdef void number(self) noexcept nogil:
        cdef index_t i, count = 0
        for i in range(self.paths.shape[0]):
            if self.G.label[i] >= 0:
                self.G.label[i] = count
                count += 1
            elif self.G.label[i] == UNDECIDED:  # its strong neighbours are fine; their parents will serve
                self.G.label[i] = FINE

    cdef inline index_t next_candidate(self) noexcept nogil:
        if self.n_passed:
            self.n_passed -= 1
            return self.passed[self.n_passed]
        self.n_ahead -= 1
        self.position += 1
        while not self.is_candidate[self.position]:
            self.position += 1
        return <index_t>self.position

    cdef inline void add_candidate(self, index_t i) noexcept nogil:
        if self.is_candidate[i]:
            return
        self.is_candidate[i] = True
        if i > self.position:
            self.n_ahead += 1
        else:
            self.passed[self.n_passed] = i
            self.n_passed += 1

    cdef inline void choose(self, index_t i) noexcept nogil:
        cdef Couplings G = self.G
        cdef index_t j
        cdef offset_t k
        cdef Py_ssize_t reached = 0
        cdef int degree = self.degree[i]
        if G.label[i] != UNDECIDED:
            return
        for k in range(G.A.indptr[i], G.A.indptr[i + 1]):
            if depends(G, i, k):
                j = G.A.indices[k]
                self.n_fine += G.label[j] == UNDECIDED
                G.label[i], G.label[j], degree = 0, FINE, max(degree, self.degree[j])
                if self.on_line[i] and self.on_line[j]:
                    j = self.coarsen_by_three(G, j)
                reached = self.count_paths(G, j, reached)
        self.n_coarse += G.label[i] >= 0
        self.add_candidates(reached, degree)

    cdef inline index_t coarsen_by_three(self, Couplings G, index_t j) noexcept nogil:
        """Along a line of strong couplings, every third variable interpolates as well as every second.

        Returns the last fine variable in this direction.
        """
        cdef offset_t k
        cdef index_t last = j
        for k in range(G.A.indptr[j], G.A.indptr[j + 1]):
            if self.on_line[G.A.indices[k]] and depends(G, j, k):
                last = G.A.indices[k]
                self.n_fine += G.label[last] == UNDECIDED
                G.label[last] = FINE
        return last

    cdef inline Py_ssize_t count_paths(self, Couplings G, index_t j, Py_ssize_t count) noexcept nogil:
        """Of those that pass through j. Returns the new length of `reached`."""
        cdef flag_t* paths = &self.paths[0]
        cdef offset_t k
        cdef index_t end
        prefetch_rows(G.A, j)
        for k in range(G.A.indptr[j], G.A.indptr[j + 1]):
            end = G.A.indices[k]
            if G.label[end] == UNDECIDED and depends(G, j, k):
                if not paths[end]:
                    self.reached[count] = end
                    count += 1
                paths[end] += paths[end] < 255
        return count

    cdef inline void add_candidates(self, Py_ssize_t count, int degree) noexcept nogil:
        """A variable of a lower degree may lack paths because it is on the boundary, and has to wait."""
        cdef index_t* label = self.G.label
        cdef flag_t* paths = &self.paths[0]
        cdef Py_ssize_t k
        cdef index_t i
        cdef int most = 0
        for k in range(count):
            i = self.reached[k]
            if self.aggressive and paths[i] > 1:
                label[i] = FINE
            if label[i] == UNDECIDED:
                most = max(most, paths[i])
        for k in range(count):
            i = self.reached[k]
            if label[i] == UNDECIDED and paths[i] == most and self.degree[i] >= degree:
                self.add_candidate(i)
            paths[i] = 0


cdef inline bint depends(Couplings G, index_t i, offset_t k) noexcept nogil:
    """Whether the variable of entry k in row i is not coarse, and depends strongly on i."""
    cdef index_t j = G.A.indices[k]
    cdef bint is_open = UNDECIDED <= G.label[j] <= FINE
    return is_open and -G.A.data[k] * G.v[i] >= G.threshold[j] and same_component(G, i, j)
