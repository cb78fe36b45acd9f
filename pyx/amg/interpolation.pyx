"""Interpolates the fine variables from the coarse ones, which are then their parents.

The "extended+i" formula of H. De Sterck, R. D. Falgout, J. W. Nolting and U. M. Yang (2008), "Distance-two
interpolation for parallel algebraic multigrid". A variable without a coarse neighbour is interpolated through
its fine ones, as in K. Stüben's multi-pass formula.
"""

cimport cython

from ..base.csr cimport Csr, Rows, prefetch_entries, rows_of
from ..base.row_builder cimport RowBuilder
from ..base.types cimport flag_t, index_t, offset_t
from .coarsening cimport FINE, ISOLATED, Coarsening, Couplings, coupling

import numpy as np


cdef double TRUNCATION = 0.2  # weights below this fraction of a row's largest are dropped (tuned)

cdef enum:
    MAX_PARENTS = 6  # coarse variables that a fine one is interpolated from (tuned)
    MAX_CANDIDATES = 64  # for those, before truncation


def interpolation(Coarsening coarsening, monitor, int threads=1):
    cdef Csr links = CoarseLinks(coarsening, threads).assemble(coarsening.A.nnz, monitor)
    cdef offset_t capacity = <offset_t>MAX_PARENTS * coarsening.A.rows
    return Interpolation(coarsening, links, threads).assemble(capacity, monitor)


@cython.final
cdef class CoarseLinks(RowBuilder):
    """The positive couplings of each fine variable to coarse ones. All its neighbours need them."""

    cdef Coarsening coarsening

    def __init__(self, Coarsening coarsening, int threads):
        super().__init__(coarsening.A.rows, len(coarsening.coarse), threads)
        self.coarsening = coarsening

    cdef offset_t make_row(self, int part, index_t i, offset_t end, offset_t max_end) noexcept nogil:
        cdef Couplings G = self.coarsening.couplings()
        cdef offset_t k
        prefetch_entries(G.A, G.A.indptr[i])
        if G.label[i] == FINE:
            for k in range(G.A.indptr[i], G.A.indptr[i + 1]):
                if G.label[G.A.indices[k]] >= 0 and coupling(G, i, k) > 0:
                    self.indices[end], self.data[end] = G.label[G.A.indices[k]], coupling(G, i, k)
                    end += 1
        return end


cdef struct Candidates:  # for the parents of one variable; they are numbered from 1
    int count
    flag_t* number  # of each coarse variable, or 0
    index_t* parents
    double* weights  # weights[0] gathers what goes to the diagonal


@cython.final
cdef class Interpolation(RowBuilder):
    cdef Coarsening coarsening
    cdef Csr links
    cdef const double[::1] coarse_v
    cdef flag_t[:, ::1] number

    def __init__(self, Coarsening coarsening, Csr links, int threads):
        super().__init__(links.rows, links.columns, threads)
        self.coarsening, self.links = coarsening, links
        self.coarse_v = np.asarray(coarsening.near_nullspace)[coarsening.coarse]
        self.number = np.zeros((self.parts, self.columns), np.uint8)

    cdef offset_t make_row(self, int part, index_t i, offset_t start, offset_t max_end) noexcept nogil:
        cdef Couplings G = self.coarsening.couplings()
        cdef Rows links = rows_of(self.links)
        cdef index_t parents[MAX_CANDIDATES + 1]
        cdef double weights[MAX_CANDIDATES + 1]
        cdef Candidates C = Candidates(0, &self.number[part, 0], &parents[0], &weights[0])
        cdef int p
        prefetch_entries(G.A, G.A.indptr[i])
        if G.label[i] >= 0:
            self.indices[start], self.data[start] = G.label[i], 1
            return start + 1
        if G.label[i] == ISOLATED:
            return start
        weights[0] = 0
        add_parents(links, i, G.threshold[i], &C)
        if C.count:
            extended_weights(G, links, i, &C)
        else:
            indirect_weights(G, links, i, &C)
        for p in range(1, C.count + 1):
            C.number[parents[p]] = 0
        return self.truncate(G.v[i], C, start) if weights[0] < 0 else start

    cdef inline offset_t truncate(self, double v, Candidates C, offset_t start) noexcept nogil:
        """Store the largest weights, scaled to the sum of all, in the order of their columns."""
        cdef index_t* indices = &self.indices[start]
        cdef double* data = &self.data[start]
        cdef double total = 0, largest = 0, kept = 0, weight
        cdef index_t parent
        cdef int p, k, least, count = 0
        for p in range(1, C.count + 1):
            total += C.weights[p]
            largest = max(largest, C.weights[p])
        for p in range(1, C.count + 1):
            if C.weights[p] > TRUNCATION * largest:
                if count < MAX_PARENTS:
                    least = count
                    count += 1
                else:
                    least = 0
                    for k in range(1, MAX_PARENTS):
                        least = k if data[k] < data[least] else least
                    if data[least] >= C.weights[p]:
                        continue
                    kept -= data[least]
                indices[least], data[least] = C.parents[p], C.weights[p]
                kept += C.weights[p]
        total *= v / (-C.weights[0] * kept)
        for p in range(count):
            k, parent, weight = p, indices[p], data[p] * (total / self.coarse_v[indices[p]])
            while k > 0 and indices[k - 1] > parent:
                indices[k], data[k] = indices[k - 1], data[k - 1]
                k -= 1
            indices[k], data[k] = parent, weight
        return start + count


cdef inline void extended_weights(Couplings G, Rows links, index_t i, Candidates* C) noexcept nogil:
    """A strong fine neighbour passes its coupling on to the parents, and back to i."""
    cdef offset_t k
    cdef index_t j
    cdef int direct = C.count
    cdef double strength, back, share, own_sum = 0
    cdef bint is_lumped = False
    for k in range(G.A.indptr[i], G.A.indptr[i + 1]):
        j, strength = G.A.indices[k], coupling(G, i, k)
        if G.label[j] == ISOLATED:
            continue
        own_sum -= strength
        if G.label[j] != FINE or strength < G.threshold[i]:
            C.weights[C.number[G.label[j]] if G.label[j] >= 0 and strength > 0 else 0] += strength
        elif links.indptr[j] == links.indptr[j + 1]:
            C.weights[0] += strength
            is_lumped = True
        else:
            share = parent_coupling(links, j, C, direct)
            if share == 0:
                add_parents(links, j, G.threshold[j], C)
            if C.count > direct:
                share = parent_coupling(links, j, C, C.count)
            back = -G.A.data[k] * G.v[i]
            share = strength / (share + back)
            C.weights[0] += share * back
            distribute(links, j, share, C)
    if is_lumped and own_sum > 0:
        C.weights[0] += max(own_sum - lumped_row_sum(G, links, i), 0.0)


cdef inline void indirect_weights(Couplings G, Rows links, index_t i, Candidates* C) noexcept nogil:
    """Each strong neighbour is replaced by its own interpolation, in which i is lumped."""
    cdef offset_t k
    cdef index_t j
    cdef double strength, share, own_sum = row_sum(G, i)
    for k in range(G.A.indptr[i], G.A.indptr[i + 1]):
        j, strength, share = G.A.indices[k], coupling(G, i, k), 0
        if G.label[j] == FINE and strength >= G.threshold[i]:
            add_parents(links, j, G.threshold[j], C)
            share = parent_coupling(links, j, C, C.count)
        if share > 0:
            if own_sum > 0:
                share += max(min(row_sum(G, j), own_sum * G.v[i] / G.v[j]), 0.0)
            distribute(links, j, strength / share, C)
        elif G.label[j] != ISOLATED:
            C.weights[0] += strength


cdef inline void distribute(Rows links, index_t j, double share, Candidates* C) noexcept nogil:
    cdef offset_t k
    for k in range(links.indptr[j], links.indptr[j + 1]):
        if C.number[links.indices[k]]:
            C.weights[C.number[links.indices[k]]] += share * links.data[k]


cdef inline void add_parents(Rows links, index_t i, double threshold, Candidates* C) noexcept nogil:
    """Add the coarse variables that i depends on strongly."""
    cdef offset_t k
    for k in range(links.indptr[i], links.indptr[i + 1]):
        if links.data[k] >= threshold and not C.number[links.indices[k]] and C.count < MAX_CANDIDATES:
            C.count += 1
            C.parents[C.count], C.weights[C.count] = links.indices[k], 0
            C.number[links.indices[k]] = C.count


cdef inline double parent_coupling(Rows links, index_t j, const Candidates* C, int last) noexcept nogil:
    """Of j to the candidates up to the last."""
    cdef offset_t k
    cdef double total = 0
    for k in range(links.indptr[j], links.indptr[j + 1]):
        total += links.data[k] if 0 < C.number[links.indices[k]] <= last else 0.0
    return total


cdef double lumped_row_sum(Couplings G, Rows links, index_t i) noexcept nogil:
    """The largest row sum of the strong neighbours without a coarse one, in the units of row i.

    Such a neighbour is taken to equal i. If its row sum is less, it is further from a fixed boundary, so its
    value is larger and makes up for the difference (J. E. Dendy 1983, "Black box multigrid for nonsymmetric
    problems").
    """
    cdef offset_t k
    cdef index_t j
    cdef double largest = 0
    for k in range(G.A.indptr[i], G.A.indptr[i + 1]):
        j = G.A.indices[k]
        if G.label[j] == FINE and coupling(G, i, k) >= G.threshold[i]:
            if links.indptr[j] == links.indptr[j + 1]:
                largest = max(largest, row_sum(G, j) * G.v[j] / G.v[i])
    return largest


cdef inline double row_sum(Couplings G, index_t i) noexcept nogil:
    """It is positive next to a fixed boundary."""
    cdef offset_t k
    cdef double total = 0
    for k in range(G.A.indptr[i], G.A.indptr[i + 1]):
        total -= coupling(G, i, k) if G.label[G.A.indices[k]] != ISOLATED else 0.0
    return total
