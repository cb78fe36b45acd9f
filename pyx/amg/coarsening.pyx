"""Chooses the coarse variables of a symmetric matrix.

J. W. Ruge and K. Stüben (1987), "Algebraic multigrid", and the aggressive coarsenings "A2" and "A1" of
K. Stüben (2001), "An introduction to algebraic multigrid". All are applied to diag(v) A diag(v), where v is a
near-nullspace vector.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from ..base.checks cimport check_sizes
from ..base.csr cimport prefetch_entries, prefetch_rows
from ..base.threads cimport IndexSet, kernel_t

import numpy as np

from ..base.graph import breadth_first


# Relative to a row's largest coupling. Ruge and Stüben's ¼ is a tie on stretched bilinear elements.
cdef double STRONG_COUPLING = 0.3
cdef double MIN_COUPLING = 0.2  # a row whose couplings sum to less of its diagonal is only smoothed (tuned)
cdef Py_ssize_t MAX_ROW_LENGTH = 500  # a longer row would make the coarse levels dense, and is only smoothed

# The share of the variables that a splitting should keep at most. These are tuned.
cdef double FRACTION = 0.31
cdef double DENSE_FRACTION = 0.13  # with long rows in three dimensions, where coarse rows get much longer
cdef double SMALL_SHARE = 0.02  # a level that costs little may keep this share of the finest one's entries
cdef double MAX_FRACTION = 0.45  # of such a level

cdef Py_ssize_t TRIALS = 4  # neighbourhoods that are measured, and on which each splitting is tried
cdef Py_ssize_t MAX_NEIGHBOURHOOD = 4000
cdef double MIN_DEPTH = 0.75  # of one, over the cube root of its size; less shows long rows in space
cdef double TRIAL_SHARE = 0.03  # of the level, that is split in each
cdef Py_ssize_t MIN_TRIAL_SIZE = 150
cdef Py_ssize_t MAX_TRIAL_SIZE = 1500
cdef Py_ssize_t CHOICES_PER_TIME_CHECK = 1 << 16

cdef enum:  # the strong paths of length two from a coarse variable that make another one fine
    STANDARD = 256
    A2 = 2
    A1 = 1

cdef enum:
    NOT_QUEUED, WAITING, READY


@cython.final
cdef class Coarsening:
    """The mildest splitting that keeps few enough of the variables.

    `share` is A's entries over the finest level's. `near_nullspace` is v, with 0 for a fixed variable.
    Only variables of one `component` are coupled.
    """

    def __init__(
        self, Csr A, const double[::1] near_nullspace, const flag_t[::1] component, double share,
        monitor, int threads=1,
    ):
        check_sizes(A.rows == A.columns == len(near_nullspace) == len(component))
        self.A, self.near_nullspace, self.component = A, near_nullspace, component
        self.has_components, self.diagonal = np.any(component), A.row_measures()[0]
        self.threshold, self.leak = np.empty(A.rows), np.empty(A.rows, np.float32)
        self.label, self.degree = np.empty(A.rows, np.int32), np.empty(A.rows, np.uint8)
        if A.rows:
            if self.classify(threads):  # an isolated variable is a fixed boundary for its neighbours
                self.near_nullspace = np.where(np.isinf(self.threshold), 0.0, near_nullspace)
                self.classify(threads)
            self.choose(share, monitor)
        self.coarse = np.flatnonzero(np.asarray(self.label) >= 0)

    cdef int classify(self, int threads) except -1:
        """Whether any variable is isolated but not fixed."""
        cdef IndexSet rows = IndexSet(self.A.rows, threads)
        with nogil:
            return rows.run(<kernel_t>classify_rows, <void*>self)[0] > 0

    cdef int choose(self, double share, monitor) except -1:
        cdef Splitting splitting = Splitting(self)
        n, label = self.A.rows, np.asarray(self.label)
        size = min(n // TRIALS + 1, MAX_NEIGHBOURHOOD)
        seeds = [int(n * (0.618034 * k % 1)) for k in range(1, TRIALS + 1)]  # in step with no grid
        parts, depths, _ = zip(*[breadth_first(self.A, seed, size) for seed in seeds])
        self.is_dense = min(depths) < MIN_DEPTH * size ** (1 / 3.0)
        fraction = max(DENSE_FRACTION if self.is_dense else FRACTION, min(SMALL_SHARE / share, MAX_FRACTION))
        size = min(max(int(TRIAL_SHARE * n), MIN_TRIAL_SIZE), MAX_TRIAL_SIZE)
        tried = np.concatenate([part[:size] for part in parts])
        inner = np.concatenate([part[:size // 3] for part in parts])  # the rest holds the boundary effects
        label[:] = ISOLATED
        for paths in (STANDARD, A2):
            splitting.split(paths, tried, monitor)
            if np.count_nonzero(label[inner] >= 0) <= fraction * np.count_nonzero(label[inner] != ISOLATED):
                break
        else:
            paths = A1
        splitting.split(paths, None, monitor)
        with nogil:
            splitting.number()
        return 0


cdef int classify_rows(Coarsening self, Py_ssize_t lo, Py_ssize_t hi, double* isolated) noexcept nogil:
    cdef Couplings G = self.couplings()
    cdef flag_t* degrees = &self.degree[0]
    cdef index_t i, degree
    cdef offset_t k
    cdef double strength, largest, sizes, total, positive, diagonal
    for i in range(lo, hi):
        largest = sizes = total = degree = 0
        prefetch_entries(G.A, G.A.indptr[i])
        for k in range(G.A.indptr[i], G.A.indptr[i + 1]):  # a branch on the signs would be mispredicted
            strength = coupling(G, i, k)
            largest = max(largest, strength)
            total, sizes, degree = total + strength, sizes + fabs(strength), degree + (strength > 0)
        positive, diagonal = (sizes + total) / 2, self.diagonal[i] * G.v[i]
        degrees[i] = min(degree, 255)
        if positive > MIN_COUPLING * diagonal > 0 and G.A.indptr[i + 1] - G.A.indptr[i] <= MAX_ROW_LENGTH:
            G.threshold[i], G.leak[i] = STRONG_COUPLING * largest, <float>max(-total / diagonal, 0.0)
        else:
            G.threshold[i], G.leak[i] = INFINITY, 1
            isolated[0] += G.v[i] != 0
    return 0


@cython.final
cdef class Splitting:
    """A variable that others depend on becomes coarse, and they become fine.

    The next candidates are those with the most paths of length two to it, as with Ruge and Stüben's weights.
    So on a regular mesh the coarse variables form one lattice, whatever the shape of the boundary. Candidates
    are taken in their order where possible, to keep the memory access local.
    """

    cdef Couplings G
    cdef const flag_t[::1] degree
    cdef int enough_paths
    cdef flag_t[::1] paths, queue
    cdef index_t[::1] reached, passed  # by the paths from one variable; the candidates before `position`
    cdef index_t[::1] waiting  # the candidates on the boundary
    cdef Py_ssize_t n, seed, position, n_passed, n_ahead, n_waiting

    def __init__(self, Coarsening coarsening):
        self.n, self.G, self.degree = coarsening.A.rows, coarsening.couplings(), coarsening.degree
        self.paths, self.queue = np.zeros((2, self.n), np.uint8)
        self.reached, self.passed, self.waiting = [np.empty(self.n, np.int32) for _ in range(3)]

    cdef int split(self, int enough_paths, const index_t[::1] part, monitor) except -1:
        """All variables, or a part of them if the others are marked as isolated."""
        cdef Couplings G = self.G
        cdef Py_ssize_t k, i
        cdef bint is_whole = part is None
        for k in range(self.n if is_whole else len(part)):
            i = k if is_whole else part[k]
            G.label[i], self.queue[i] = UNDECIDED if G.threshold[i] < INFINITY else ISOLATED, NOT_QUEUED
        self.enough_paths, self.seed, self.position = enough_paths, 0, 0
        while self.seed < self.n or self.n_passed or self.n_ahead or self.n_waiting:
            monitor.check_time()
            with nogil:
                self.advance()
        return 0

    cdef void advance(self) noexcept nogil:
        """When no candidate is left, the first undecided variable starts a new front."""
        for _ in range(CHOICES_PER_TIME_CHECK):
            if self.n_passed or self.n_ahead or self.n_waiting:
                self.choose(self.next_candidate())
                continue
            while self.seed < self.n and self.G.label[self.seed] != UNDECIDED:
                self.seed += 1
            if self.seed == self.n:
                return
            self.position = max(self.position, self.seed)
            if self.enough_paths == A1 or not is_enclosed(self.G, <index_t>self.seed):
                self.choose(<index_t>self.seed)
            self.seed += 1

    cdef void number(self) noexcept nogil:
        cdef index_t* label = self.G.label
        cdef index_t i, count = 0
        for i in range(self.n):
            if label[i] >= 0:
                label[i] = count
                count += 1
            elif label[i] == UNDECIDED:  # its strong neighbours are fine; their parents will serve
                label[i] = FINE

    cdef inline index_t next_candidate(self) noexcept nogil:
        if self.n_passed:
            self.n_passed -= 1
            return self.passed[self.n_passed]
        if not self.n_ahead:
            self.n_waiting -= 1
            return self.waiting[self.n_waiting]
        self.n_ahead -= 1
        self.position += 1
        while self.queue[self.position] != READY:
            self.position += 1
        return <index_t>self.position

    cdef inline void add_candidate(self, index_t i, bint is_ready) noexcept nogil:
        if self.queue[i] == NOT_QUEUED and not is_ready:
            self.queue[i], self.waiting[self.n_waiting] = WAITING, i
            self.n_waiting += 1
        elif self.queue[i] != READY and is_ready:
            self.queue[i] = READY
            if i > self.position:
                self.n_ahead += 1
            else:
                self.passed[self.n_passed] = i
                self.n_passed += 1

    cdef inline void choose(self, index_t i) noexcept nogil:
        cdef Couplings G = self.G
        cdef const flag_t* degrees = &self.degree[0]
        cdef index_t j
        cdef offset_t k
        cdef Py_ssize_t reached = 0
        cdef int degree = degrees[i]
        if G.label[i] != UNDECIDED:
            return
        for k in range(G.A.indptr[i], G.A.indptr[i + 1]):  # first, so that no path ends at these
            if depends(G, i, k):
                j = G.A.indices[k]
                G.label[i], G.label[j], degree = 0, FINE, max(degree, degrees[j])
                prefetch_rows(G.A, j)
        for k in range(G.A.indptr[i], G.A.indptr[i + 1]):
            if depends(G, i, k):
                reached = count_paths(G, G.A.indices[k], &self.paths[0], &self.reached[0], reached)
        self.add_candidates(reached, degree)

    cdef inline void add_candidates(self, Py_ssize_t count, int degree) noexcept nogil:
        """A variable of a lower degree may lack paths because it is on the boundary, and has to wait."""
        cdef index_t* label = self.G.label
        cdef flag_t* paths = &self.paths[0]
        cdef const index_t* reached = &self.reached[0]
        cdef Py_ssize_t k
        cdef index_t i
        cdef int most = 0
        for k in range(count):
            i = reached[k]
            if paths[i] >= self.enough_paths:
                label[i] = FINE
            else:
                most = max(most, paths[i])
        for k in range(count):
            i = reached[k]
            if paths[i] == most:
                self.add_candidate(i, self.degree[i] >= degree)
            paths[i] = 0


cdef inline Py_ssize_t count_paths(
    Couplings G, index_t j, flag_t* paths, index_t* reached, Py_ssize_t count
) noexcept nogil:
    """Of those that pass through j to an undecided variable. Returns the new length of `reached`."""
    cdef offset_t k
    cdef index_t end
    for k in range(G.A.indptr[j], G.A.indptr[j + 1]):
        end = G.A.indices[k]
        if G.label[end] == UNDECIDED and depends(G, j, k):
            if not paths[end]:
                reached[count] = end
                count += 1
            paths[end] += paths[end] < 255
    return count


cdef inline bint is_enclosed(Couplings G, index_t i) noexcept nogil:
    """Whether it can be fine, as the centre of a cube: it depends on a fine one, and no other needs it."""
    cdef offset_t k
    cdef bint is_served = False
    for k in range(G.A.indptr[i], G.A.indptr[i + 1]):
        if G.label[G.A.indices[k]] == UNDECIDED and depends(G, i, k):
            return False
        is_served |= G.label[G.A.indices[k]] == FINE and coupling(G, i, k) >= G.threshold[i]
    return is_served


cdef inline bint depends(Couplings G, index_t i, offset_t k) noexcept nogil:
    """Whether the variable of entry k in row i is not coarse, and depends strongly on i."""
    cdef index_t j = G.A.indices[k]
    cdef bint is_open = UNDECIDED <= G.label[j] <= FINE
    return is_open and -G.A.data[k] * G.v[i] >= G.threshold[j] and same_component(G, i, j)
