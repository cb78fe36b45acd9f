"""Interpolates the fine variables from the coarse ones, which are then their parents.

The multi-pass formula of K. Stüben (2001), "An introduction to algebraic multigrid", with his Jacobi step
where it would be one-sided. Weights are found for diag(v) A diag(v), where v is the near-nullspace vector.
"""

cimport cython
from libc.math cimport INFINITY

from ..base.csr cimport Csr, Rows, prefetch_entries, rows_of, trusted_csr
from ..base.row_builder cimport RowBuilder
from ..base.threads cimport SUMS
from ..base.types cimport flag_t, index_t, offset_t
from .coarsening cimport FINE, Coarsening, Couplings, coupling

import numpy as np


# The first five are tuned.
cdef double TRUNCATION = 0.15  # weights below this fraction of a row's largest are dropped
cdef double EVEN = 0.8  # weights above this fraction of the largest are about equal, as within a lattice
cdef int UNEVEN_PARENTS = 5  # at most
cdef int DENSE_UNEVEN_PARENTS = 3  # the same where the coarse rows get long
cdef double MAX_SINGLE_SHARE = 0.05  # of the rows, with a single parent; more get a second Jacobi step
cdef double MIN_LEAK = 1e-10  # less is rounding error
cdef double MIN_INWARD = 1e-2  # the leak's mean fall toward the neighbours; less shows a mass term
cdef int MAX_PASSES = 4

cdef enum:
    MAX_PARENTS = 8  # as at the centre of a cube
    MAX_CANDIDATES = 64  # for those, before truncation


def interpolation(Coarsening coarsening, monitor, int threads=1):
    cdef Pass builder = Pass(coarsening, threads)
    cdef offset_t capacity = <offset_t>MAX_PARENTS * builder.rows
    cdef Csr P = builder.assemble(capacity, monitor)
    singles = np.sum(builder.short_rows[:, 1]) > MAX_SINGLE_SHARE * builder.rows
    for number in range(1, MAX_PASSES):
        builder.earlier = P
        builder.short_rows[:, :] = 0
        P = builder.assemble(capacity, monitor)
        if not (np.any(builder.short_rows[:, 0]) or singles and number == 1):
            break
    v = np.asarray(coarsening.near_nullspace)
    if v.max(initial=0) == v.min(where=v > 0, initial=np.inf):
        return P
    weights = np.asarray(P.data) * np.repeat(v, np.diff(P.indptr)) / v[coarsening.coarse][P.indices]
    return trusted_csr(P.indptr, P.indices, weights, P.columns)


cdef struct Candidates:  # for the parents of one variable
    int count
    flag_t* place  # of each coarse variable among them, counted from 1; or 0
    index_t* parents
    double* weights


@cython.final
cdef class Pass(RowBuilder):
    """The first takes the coarse neighbours. A later one takes the mean of the neighbours' earlier rows."""

    cdef Coarsening coarsening
    cdef Csr earlier
    cdef index_t[:, ::1] short_rows  # for each part, the fine variables with no parent and with one
    cdef flag_t[:, ::1] place

    def __init__(self, Coarsening coarsening, int threads):
        super().__init__(coarsening.A.rows, len(coarsening.coarse), threads)
        self.coarsening, self.short_rows = coarsening, np.zeros((self.parts, 2 * SUMS), np.int32)
        self.place = np.zeros((self.parts, self.columns), np.uint8)

    cdef offset_t make_row(self, int part, index_t i, offset_t start, offset_t max_end) noexcept nogil:
        cdef index_t label = self.coarsening.label[i]
        cdef offset_t end
        if label >= 0:
            self.indices[start], self.data[start] = label, 1
            return start + 1
        if label != FINE:
            return start
        if self.earlier is None:
            end = self.direct_row(i, start)
        else:
            end = self.even_row(i, start)
            if end < start + 2:
                end = self.mean_row(part, i, start)
        self.short_rows[part, min(end - start, 2)] += 1
        return end

    cdef inline offset_t even_row(self, index_t i, offset_t start) noexcept nogil:
        """The earlier row, if its weights are about equal."""
        cdef Rows P = rows_of(self.earlier)
        cdef index_t* indices = &self.indices[0]
        cdef double* data = &self.data[0]
        cdef offset_t k, end = start
        cdef double least = 1, largest = 0
        prefetch_entries(P, P.indptr[i])
        for k in range(P.indptr[i], P.indptr[i + 1]):
            indices[end], data[end] = P.indices[k], P.data[k]
            least, largest, end = min(least, P.data[k]), max(largest, P.data[k]), end + 1
        return end if least >= EVEN * largest else start

    cdef inline offset_t direct_row(self, index_t i, offset_t start) noexcept nogil:
        cdef Couplings G = self.coarsening.couplings()
        cdef index_t parents[MAX_CANDIDATES + 1]
        cdef double weights[MAX_CANDIDATES + 1]
        cdef double strength, total = 0, threshold = G.threshold[i]
        cdef offset_t k
        cdef int count = 0
        prefetch_entries(G.A, G.A.indptr[i])
        for k in range(G.A.indptr[i], G.A.indptr[i + 1]):
            if G.label[G.A.indices[k]] >= 0:
                strength = coupling(G, i, k)
                if strength >= threshold and count < MAX_CANDIDATES:
                    count += 1
                    parents[count], weights[count] = G.label[G.A.indices[k]], strength
                    total += strength
        if count and G.leak[i] > MIN_LEAK:
            total += leak_toward(G, i, NULL)
        return self.store(Candidates(count, NULL, &parents[0], &weights[0]), total, start)

    cdef inline offset_t mean_row(self, int part, index_t i, offset_t start) noexcept nogil:
        """The variable counts among its own neighbours, as much as the strongest. That damps the step."""
        cdef Couplings G = self.coarsening.couplings()
        cdef Rows P = rows_of(self.earlier)
        cdef index_t parents[MAX_CANDIDATES + 1]
        cdef double weights[MAX_CANDIDATES + 1]
        cdef Candidates C = Candidates(0, &self.place[part, 0], &parents[0], &weights[0])
        cdef double strength, total = 0, largest = 0, threshold = G.threshold[i]
        cdef offset_t k
        cdef index_t j
        cdef int p
        prefetch_entries(G.A, G.A.indptr[i])
        weights[0] = 0
        for k in range(G.A.indptr[i], G.A.indptr[i + 1]):
            j, strength = G.A.indices[k], coupling(G, i, k)
            if strength >= threshold and P.indptr[j] < P.indptr[j + 1]:
                add_row(&C, strength, P, j)
                total, largest = total + strength, max(largest, strength)
        if P.indptr[i] < P.indptr[i + 1]:
            add_row(&C, largest, P, i)
            total += largest
        if C.count and G.leak[i] > MIN_LEAK:
            total += leak_toward(G, i, P.indptr)
        for p in range(1, C.count + 1):
            C.place[parents[p]] = 0
        return self.store(C, total, start)

    cdef inline offset_t store(self, Candidates C, double divisor, offset_t start) noexcept nogil:
        """The largest weights, scaled to the sum of all, in the order of their columns."""
        cdef index_t* indices = &self.indices[start]
        cdef double* data = &self.data[start]
        cdef double total = 0, largest = 0, smallest = INFINITY, kept = 0, weight
        cdef index_t parent
        cdef int p, k, least, count = 0
        for p in range(1, C.count + 1):
            total += C.weights[p]
            largest, smallest = max(largest, C.weights[p]), min(smallest, C.weights[p])
        cdef int most = DENSE_UNEVEN_PARENTS if self.coarsening.is_dense else UNEVEN_PARENTS
        most = MAX_PARENTS if smallest >= EVEN * largest else most
        for p in range(1, C.count + 1):
            if C.weights[p] > TRUNCATION * largest:
                if count < most:
                    least = count
                    count += 1
                else:
                    least = 0
                    for k in range(1, most):
                        least = k if data[k] < data[least] else least
                    if data[least] >= C.weights[p]:
                        continue
                    kept -= data[least]
                indices[least], data[least] = C.parents[p], C.weights[p]
                kept += C.weights[p]
        total = total / kept / divisor
        for p in range(count):
            k, parent, weight = p, indices[p], data[p] * total
            while k > 0 and indices[k - 1] > parent:
                indices[k], data[k] = indices[k - 1], data[k - 1]
                k -= 1
            indices[k], data[k] = parent, weight
        return start + count


cdef inline void add_row(Candidates* C, double weight, Rows P, index_t j) noexcept nogil:
    cdef offset_t k
    cdef index_t parent
    for k in range(P.indptr[j], P.indptr[j + 1]):
        parent = P.indices[k]
        if C.place[parent] or C.count == MAX_CANDIDATES:
            C.weights[C.place[parent]] += weight * P.data[k]
        else:
            C.count += 1
            C.place[parent], C.parents[C.count], C.weights[C.count] = C.count, parent, weight * P.data[k]


cdef double leak_toward(Couplings G, index_t i, const offset_t* starts) noexcept nogil:
    """The part of the row sum that opposes the strong neighbours with parents, or else the coarse ones.

    A fixed boundary lies opposite the neighbours that leak less. Interpolation along it must not feel it
    (J. E. Dendy 1983, "Black box multigrid for nonsymmetric problems").
    """
    cdef offset_t k
    cdef index_t j
    cdef double strength, inward, row_sum = 0, used = 0, total = 0, used_inward = 0, total_inward = 0
    for k in range(G.A.indptr[i], G.A.indptr[i + 1]):
        j, strength = G.A.indices[k], coupling(G, i, k)
        row_sum -= strength
        if strength > 0:
            inward = strength * max(G.leak[i] - G.leak[j], 0.0)
            total, total_inward = total + strength, total_inward + inward
            if strength >= G.threshold[i] and (starts[j] < starts[j + 1] if starts else G.label[j] >= 0):
                used, used_inward = used + strength, used_inward + inward
    if total_inward > MIN_INWARD * G.leak[i] * total:
        return row_sum * used_inward / total_inward
    return row_sum * used / total
