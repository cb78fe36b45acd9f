# build: reorder sums
"""The sparse LDLᵀ factorization of a quasi-definite matrix whose diagonal changes, and solves with it.

Such a matrix can be factored in any order (Vanderbei 1995), and the sign of each pivot is known beforehand.
Threads take the tasks in turn, and wait for the panels that they need. Each panel takes its updates in a
fixed order, so the number of threads does not change the factor.
"""

cimport cython
from libc.math cimport fabs

from ..base.checks cimport check_sizes, require
from ..base.csr cimport Csr, trusted_csr
from ..base.monitor cimport Monitor, poll
from ..base.threads cimport atomic_add, run_tasks, start_team, vectorized
from .panels cimport PanelWorker, checked_pivot
from .symbolic cimport Panel, panel

import numpy as np


cdef extern from "platform.h" nogil:
    double monotonic_seconds()


cdef double POLL_SECONDS = 0.05  # between checks of the monitor
cdef double MIN_THREAD_WORK = 1e7  # multiplications
cdef double MIN_SHARED_DENSITY = 20  # multiplications for each entry; with fewer, threads wait on each other
cdef double BLAS_SPEEDUP = 40  # of a multiplication in the factorization over the use of an entry in a solve
cdef int MIN_GATHERED_WIDTH = 4  # a solve copies the rows of a panel this wide into a dense vector


@cython.final
cdef class Ldl(ShiftedSolver):
    """Factors K + diag(diagonal). The first `positive` variables have positive pivots, the rest negative.

    If it takes more than one thread, hold the BLAS to one.
    """

    def __init__(self, Csr K, Supernodes pattern, index_t positive, int threads=1):
        cdef double[:, ::1] vectors = np.zeros((6, K.rows + 1))
        cdef PanelWorker worker
        cdef int k
        require(K.has_pattern_of(pattern.matrix), "the analysis is that of another pattern")
        self.pattern, self.size = pattern, K.rows
        self.effort = pattern.flops / BLAS_SPEEDUP / (pattern.entries + K.nnz + 10.0 * K.rows + 1)
        self.threads = <int>max(min(<double>threads, pattern.flops / MIN_THREAD_WORK), 1.0)
        if pattern.flops < MIN_SHARED_DENSITY * pattern.entries:
            self.threads = 1
        self.d, self.inverse_d, self.column_diagonal = vectors[0], vectors[1], vectors[2]
        self.permuted, self.gathered, self.unshifted = vectors[3], vectors[4], vectors[5]
        self.L = np.empty(pattern.panel_start[pattern.count] + 1)
        self.workers = [PanelWorker(pattern) for _ in range(self.threads)]
        self.addresses = np.empty(self.threads, np.uintp)
        for k in range(self.threads):
            worker = self.workers[k]
            worker.factor, self.addresses[k] = &self.parts, <size_t><void*>worker
        place_entries(self, K, self.workers[0])
        self.parts = Factor(
            &self.L[0], &self.d[0], &self.unshifted[0], &self.column_values[0], &self.inverse_d[0],
            &self.values[0], &self.places[0], &self.value_start[0], NULL, positive, NULL,
        )
        if self.threads > 1:
            start_team(self.threads)
            self.finished = np.empty(pattern.count, "l")
            self.parts.finished = &self.finished[0]

    def is_definite(self, const double[::1] diagonal, Monitor monitor):
        """Factor up to the first pivot of the wrong sign. True if there is none, so the factor is complete.

        Raises CutShort if the monitor stops the factorization.
        """
        check_sizes(len(diagonal) == self.size)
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
        check_sizes(len(b) == self.size)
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
        cdef offset_t e, k = 0
        cdef Panel p
        with nogil:
            for c in range(self.pattern.singles):
                for e in range(self.pattern.column_start[c], self.pattern.column_start[c + 1]):
                    indices[k] = self.pattern.column_rows[e]
                    data[k] = self.column_values[e] * self.inverse_d[c]
                    k += data[k] != 0
                indptr[c + 1] = k
            for s in range(self.pattern.count):
                p = panel(self.pattern, s)
                for c in range(p.width):
                    for r in range(c + 1, p.height):
                        indices[k] = self.pattern.rows[p.rows + r]
                        data[k] = self.L[p.entries + <offset_t>c * p.height + r]
                        k += data[k] != 0
                    indptr[p.first + c + 1] = k
        U = trusted_csr(indptr, indices[:k], data[:k], self.pattern.size)
        return U, np.array(self.d[:self.pattern.size]), np.array(self.pattern.order)

    cdef bint factor(self, const double[::1] diagonal, Monitor monitor) except -1 nogil:
        cdef index_t k
        if monitor.interrupted():
            return False
        self.repaired, self.next_task = 0, 0
        factor_singles(self, diagonal)
        if self.threads > 1:
            self.finished[:] = 0
        while self.next_task < self.pattern.tasks:
            if (self.repaired and self.stop_at_repair) or monitor.interrupted():
                return False
            self.parts.diagonal, self.pause = &diagonal[0], monotonic_seconds() + POLL_SECONDS
            run_tasks(take_tasks, <void*>self, self.threads)
            for k in range(self.threads):
                self.repaired += (<PanelWorker><void*>self.addresses[k]).repaired
        return True

    cdef int solve(self, const double[::1] b, double[::1] x) except -1 nogil:
        cdef const index_t* order = &self.pattern.order[0] if self.pattern.size else NULL
        cdef const offset_t* start = &self.pattern.column_start[0]
        cdef const index_t* rows = &self.pattern.column_rows[0]
        cdef const double* values = &self.column_values[0]
        cdef double* u = &self.permuted[0]
        cdef index_t k, leaves = self.pattern.leaves, singles = self.pattern.singles
        cdef offset_t e
        cdef double total
        for k in range(leaves, self.pattern.size):
            u[k] = b[order[k]]
        for k in range(singles):
            total = (b[order[k]] if k < leaves else u[k]) * self.inverse_d[k]
            for e in range(start[k], start[k + 1]):
                u[rows[e]] -= total * values[e]
        solve_forward(self, u)
        for k in range(singles, self.pattern.size):
            u[k] /= self.d[k]
        solve_backward(self, u)
        for k in range(singles - 1, leaves - 1, -1):
            total = u[k]
            for e in range(start[k + 1] - 1, start[k] - 1, -1):  # the entry just found is needed last
                total -= values[e] * u[rows[e]]
            u[k] = total * self.inverse_d[k]
        for k in range(leaves):
            total = b[order[k]]
            for e in range(start[k], start[k + 1]):
                total -= values[e] * u[rows[e]]
            x[order[k]] = total * self.inverse_d[k]
        for k in range(leaves, self.pattern.size):
            x[order[k]] = u[k]
        return 0


cdef void take_tasks(void* ldl, int part) noexcept nogil:
    work(<Ldl>ldl, <PanelWorker><void*>(<Ldl>ldl).addresses[part])


cdef inline void work(Ldl self, PanelWorker worker) noexcept nogil:
    """A task that has been taken is always finished, since another thread may be waiting for it."""
    cdef long task = atomic_add(&self.next_task, 1)
    cdef index_t s
    worker.repaired = 0
    while task < self.pattern.tasks:
        for s in range(self.pattern.task_first[task], self.pattern.task_last[task]):
            worker.compute(s)
        if (worker.repaired and self.stop_at_repair) or monotonic_seconds() > self.pause:
            break
        task = atomic_add(&self.next_task, 1)


cdef void factor_singles(Ldl self, const double[::1] diagonal) noexcept nogil:
    """Left-looking, a column at a time."""
    cdef const offset_t* start = &self.pattern.column_start[0]
    cdef const index_t* rows = &self.pattern.column_rows[0]
    cdef double* values = &self.column_values[0]
    cdef double* sums = &self.permuted[0]
    cdef index_t j, k, source, leaves = self.pattern.leaves
    cdef offset_t e, link, first
    cdef double pivot, size, weight
    for k in range(self.pattern.singles):
        j, size = self.pattern.order[k], 0
        pivot = self.column_diagonal[k]
        if k >= leaves:
            for e in range(start[k], start[k + 1]):
                sums[rows[e]] = self.given_columns[e - start[leaves]]
            for link in range(self.pattern.link_start[k - leaves], self.pattern.link_start[k - leaves + 1]):
                source = self.pattern.link_column[link]
                first = start[source] + self.pattern.link_place[link]
                weight = values[first] * self.inverse_d[source]
                pivot, size = pivot - weight * values[first], size + fabs(weight * values[first])
                for e in range(first + 1, start[source + 1]):
                    sums[rows[e]] -= weight * values[e]
            for e in range(start[k], start[k + 1]):
                values[e] = sums[rows[e]]
        self.unshifted[k] = pivot
        pivot += diagonal[j]
        self.d[k] = checked_pivot(pivot, 1 if j < self.parts.positive else -1, size, diagonal[j])
        self.repaired += not self.d[k] == pivot != 0
        self.inverse_d[k] = 1 / self.d[k]


cdef int place_entries(Ldl self, Csr K, PanelWorker worker) except -1:
    """Copy the lower triangle of K, in the order in which the factorization reads it."""
    cdef Supernodes pattern = self.pattern
    cdef index_t* position = worker.position
    cdef index_t s, c, i, j
    cdef offset_t k, count = 0
    cdef Panel p
    self.column_values = np.zeros(pattern.column_start[pattern.singles] + 1)
    for c in range(pattern.singles):
        for i in range(pattern.column_start[c + 1] - pattern.column_start[c]):
            position[pattern.column_rows[pattern.column_start[c] + i]] = i
        for k in range(K.indptr[pattern.order[c]], K.indptr[pattern.order[c] + 1]):
            i = pattern.rank[K.indices[k]]
            if i == c:
                self.column_diagonal[c] = K.data[k]
            elif i > c:
                self.column_values[pattern.column_start[c] + position[i]] = K.data[k]
                count += 1
    self.given_columns = np.array(self.column_values[pattern.column_start[pattern.leaves]:])
    self.values = np.empty(K.nnz // 2 + K.rows - count + 1)
    self.places = np.empty(len(self.values), np.int64)
    self.value_start, count = np.zeros(pattern.count + 1, np.int64), 0
    for s in range(pattern.count):
        p = panel(pattern, s)
        for i in range(p.height):
            position[pattern.rows[p.rows + i]] = i
        for c in range(p.width):
            j = pattern.order[p.first + c]
            for k in range(K.indptr[j], K.indptr[j + 1]):
                i = pattern.rank[K.indices[k]]
                if i >= p.first + c:
                    self.values[count] = K.data[k]
                    self.places[count] = p.entries + <offset_t>c * p.height + position[i]
                    count += 1
        self.value_start[s + 1] = count
    return 0


cdef vectorized solve_forward(Ldl self, double* x) noexcept nogil:
    """x = L⁻¹x for the panels."""
    cdef double* gathered = &self.gathered[0]
    cdef const double* column
    cdef const double* following
    cdef const index_t* rows
    cdef Py_ssize_t s, c, r
    cdef double weight, second
    cdef Panel p
    for s in range(self.pattern.count):
        p = panel(self.pattern, s)
        rows, column = &self.pattern.rows[p.rows], self.parts.L + p.entries
        if p.width < MIN_GATHERED_WIDTH:
            subtract_narrow(p, rows, column, x)
            continue
        for r in range(p.height):
            gathered[r] = x[rows[r]]
        for c in range(0, p.width - 1, 2):
            following, weight = column + p.height, gathered[c]
            gathered[c + 1] -= weight * column[c + 1]
            second = gathered[c + 1]
            for r in range(c + 2, p.height):
                gathered[r] -= weight * column[r] + second * following[r]
            column = following + p.height
        if p.width % 2:
            weight = gathered[p.width - 1]
            for r in range(p.width, p.height):
                gathered[r] -= weight * column[r]
        for r in range(p.height):
            x[rows[r]] = gathered[r]
    return 0


cdef inline void subtract_narrow(Panel p, const index_t* rows, const double* L, double* x) noexcept nogil:
    cdef Py_ssize_t c, r
    cdef double weight
    for c in range(p.width):
        weight = x[p.first + c]
        for r in range(c + 1, p.height):
            x[rows[r]] -= weight * L[c * p.height + r]


cdef vectorized solve_backward(Ldl self, double* x) noexcept nogil:
    """x = L⁻ᵀx for the panels."""
    cdef double* gathered = &self.gathered[0]
    cdef const double* column
    cdef const double* previous
    cdef const index_t* rows
    cdef Py_ssize_t s, c, r
    cdef double total, second
    cdef Panel p
    for s in range(self.pattern.count - 1, -1, -1):
        p = panel(self.pattern, s)
        rows = &self.pattern.rows[p.rows]
        if p.width < MIN_GATHERED_WIDTH:
            for c in range(p.width - 1, -1, -1):
                total, column = 0, self.parts.L + p.entries + c * p.height
                for r in range(c + 1, p.height):
                    total += column[r] * x[rows[r]]
                x[p.first + c] -= total
            continue
        for r in range(p.height):
            gathered[r] = x[rows[r]]
        for c in range(p.width - 1, -1, -2):
            total, second, column = 0, 0, self.parts.L + p.entries + c * p.height
            previous = column - p.height if c else column
            for r in range(c + 1, p.height):
                total += column[r] * gathered[r]
                second += previous[r] * gathered[r]
            gathered[c] -= total
            if c:
                gathered[c - 1] -= second + previous[c] * gathered[c]
        for c in range(p.width):
            x[p.first + c] = gathered[c]
    return 0
