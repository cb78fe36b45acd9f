"""Solves with B = L R⁻¹ U, and Forrest and Tomlin's update when one column of B is replaced.

R is a product of row operations, one for each update. Column i of B has its pivot in row i, so no
permutation is ever applied.
"""

cimport cython
from libc.math cimport fabs

from .sparse_lists cimport add, append, end, find, negligible, remove, reserve

import numpy as np


cdef double SPARSE = 0.08  # below this density a solve follows the graph of the factor


@cython.final
cdef class Triangle:
    """A triangular factor in the form that its solve needs."""

    def __init__(self, Lists lists, capacity, *, backward, inverse=None):
        m = lists.count.shape[0]
        self.lists, self.backward, self.unit = lists, backward, inverse is None
        self.inverse = np.ones(m) if self.unit else inverse
        self.order = np.zeros(capacity, np.int32)
        self.reached, self.path = np.zeros((2, m), np.int32)
        self.resume = np.zeros(m, np.int64)
        self.visited = np.zeros(m, np.uint8)

    cdef void arrange(self, const index_t[::1] order) noexcept nogil:
        cdef index_t k
        self.length = 0
        for k in range(order.shape[0]):
            if self.lists.count[order[k]] or not self.unit:
                self.order[self.length] = order[k]
                self.length += 1

    cdef void sweep(self, double[::1] v) noexcept nogil:
        """Solve in place, visiting every unknown."""
        cdef Py_ssize_t i, k
        cdef offset_t e
        cdef double known
        for k in range(self.length):
            i = self.order[self.length - 1 - k if self.backward else k]
            if i >= 0 and v[i] != 0:
                known = v[i] * self.inverse[i]
                if fabs(known) < 1e-200:  # a long decay would end in slow subnormal numbers
                    known = 0
                v[i] = known
                for e in range(self.lists.start[i], end(self.lists, i)):
                    v[self.lists.index[e]] -= known * self.lists.value[e]

    cdef index_t reach(self, SparseVector v) noexcept nogil:
        """List the unknowns that v touches, last to be known first (Gilbert and Peierls). -1 if many."""
        cdef index_t i, k, depth, found = 0, limit = <index_t>(2 * SPARSE * self.visited.shape[0])
        cdef offset_t e, last
        for k in range(v.count):
            i = v.index[k]
            if self.visited[i]:
                continue
            depth, self.path[0], self.resume[0], self.visited[i] = 0, i, self.lists.start[i], True
            while depth >= 0:
                i = self.path[depth]
                e, last = self.resume[depth], end(self.lists, i)
                while e < last and self.visited[self.lists.index[e]]:
                    e += 1
                if e < last and found + depth < limit:
                    self.resume[depth] = e + 1
                    i = self.lists.index[e]
                    depth += 1
                    self.path[depth], self.resume[depth], self.visited[i] = i, self.lists.start[i], True
                else:
                    self.reached[found] = i
                    found += 1
                    depth -= 1
                    if e < last:
                        limit = -1
        for k in range(found):
            self.visited[self.reached[k]] = False
        return found if limit >= 0 else -1

    cdef void solve(self, SparseVector v) noexcept nogil:
        cdef index_t i, k, found = -1, m = self.visited.shape[0]
        cdef offset_t e
        cdef double known
        if self.density < SPARSE and v.count < SPARSE * m:
            found = self.reach(v)
        if found < 0:
            self.sweep(v.value)
            v.gather()
        else:
            v.count = 0
            for k in reversed(range(found)):
                i = self.reached[k]
                known = v.value[i] * self.inverse[i]
                if negligible(known):
                    v.value[i] = 0
                    continue
                v.value[i] = known
                v.index[v.count] = i
                v.count += 1
                for e in range(self.lists.start[i], end(self.lists, i)):
                    v.value[self.lists.index[e]] -= known * self.lists.value[e]
        self.density += 0.1 * (<double>v.count / m - self.density)


@cython.final
cdef class LU:
    """The factors of an m × m matrix. Run `elimination`, then `adopt` its result."""

    def __init__(self, m, entries):
        most_updates = min(100 + m // 20, 2000)
        inverse = np.ones(m)
        self.m = m
        self.elimination = Elimination(m, entries)
        self.L = Triangle(self.elimination.lower, m, backward=False)
        self.Lt = Triangle(Lists(m, entries), m, backward=True)
        self.U = Triangle(Lists(m, entries), m + most_updates, backward=True, inverse=inverse)
        self.Ut = Triangle(self.elimination.upper, m + most_updates, backward=False, inverse=inverse)
        self.Ut.order = self.U.order
        self.turn = np.zeros(m, np.int32)
        self.etas = Lists(most_updates, entries)
        self.eta_row = np.zeros(most_updates, np.int32)
        self.spike, self.eta = SparseVector(m), SparseVector(m)

    cdef int adopt(self) except -1 nogil:
        cdef index_t k
        self.L.lists.transpose(self.Lt.lists)
        self.Ut.lists.transpose(self.U.lists)
        self.L.arrange(self.elimination.order)
        self.Lt.arrange(self.elimination.order)
        self.U.arrange(self.elimination.order)
        self.Ut.length = self.m
        for k in range(self.m):
            self.turn[self.U.order[k]] = k
            self.U.inverse[k] = 1 / self.elimination.diagonal[k]
        self.etas.clear()
        self.updates = self.added = 0
        self.allowance = 20 * (self.Lt.lists.used + self.U.lists.used + self.m)
        for k in range(self.m):
            self.allowance += 2 * <offset_t>self.L.lists.count[k] * self.Ut.lists.count[k]
        return 0

    cdef void solve(self, SparseVector v, bint entering) noexcept nogil:
        """v = B⁻¹ v. `entering` says that v may become a column of B."""
        cdef index_t k
        cdef double product
        self.L.solve(v)
        for k in range(self.updates):
            product = self.eta_product(k, v.value)
            if product != 0:
                add(v, self.eta_row[k], product)
        if entering:
            self.spike.copy(v)
        self.U.solve(v)

    cdef void inverse_row(self, index_t p, SparseVector v) noexcept nogil:
        """v = B⁻ᵀ eₚ"""
        cdef index_t k
        cdef offset_t e
        cdef double known
        v.clear()
        add(v, p, 1)
        self.Ut.solve(v)
        self.eta.copy(v)
        for k in reversed(range(self.updates)):
            known = v.value[self.eta_row[k]]
            if not negligible(known):
                for e in range(self.etas.start[k], end(self.etas, k)):
                    add(v, self.etas.index[e], known * self.etas.value[e])
        self.Lt.solve(v)

    cdef void solve_dense(self, double[::1] v) noexcept nogil:
        """v = B⁻¹ v"""
        cdef index_t k
        self.L.sweep(v)
        for k in range(self.updates):
            v[self.eta_row[k]] += self.eta_product(k, v)
        self.U.sweep(v)

    cdef void solve_dense_transposed(self, double[::1] v) noexcept nogil:
        """v = B⁻ᵀ v"""
        cdef index_t k
        cdef offset_t e
        self.Ut.sweep(v)
        for k in reversed(range(self.updates)):
            for e in range(self.etas.start[k], end(self.etas, k)):
                v[self.etas.index[e]] += v[self.eta_row[k]] * self.etas.value[e]
        self.Lt.sweep(v)

    cdef double eta_product(self, index_t k, const double[::1] v) noexcept nogil:
        cdef offset_t e
        cdef double total = 0
        for e in range(self.etas.start[k], end(self.etas, k)):
            total += self.etas.value[e] * v[self.etas.index[e]]
        return total

    cdef bint update(self, index_t p, double pivot) except -1 nogil:
        """Replace column p by the last entering vector a, where pivot = (B⁻¹ a)ₚ, after `inverse_row(p)`.

        False if the new matrix must be factored anew.
        """
        cdef index_t i, k
        cdef double diagonal, old = 1 / self.U.inverse[p]
        self.added += self.spike.count + self.eta.count
        self.allowance -= self.added
        if self.updates == self.eta_row.shape[0] or self.allowance < 0:
            return False
        # The row operation that clears row p of U.
        reserve(self.etas, self.updates, self.eta.count)
        for k in range(self.eta.count):
            i = self.eta.index[k]
            if i != p:
                append(self.etas, self.updates, i, old * self.eta.value[i])
        diagonal = self.spike.value[p] + self.eta_product(self.updates, self.spike.value)
        if not fabs(diagonal - old * pivot) < 1e-8 * fabs(diagonal):  # both follow from det B
            return False
        self.eta_row[self.updates] = p
        self.updates += 1
        strike(self.U.lists, self.Ut.lists, p)
        strike(self.Ut.lists, self.U.lists, p)
        # The spike becomes the last column of U.
        reserve(self.U.lists, p, self.spike.count)
        for k in range(self.spike.count):
            i = self.spike.index[k]
            if i != p and not negligible(self.spike.value[i]):
                append(self.U.lists, p, i, self.spike.value[i])
                reserve(self.Ut.lists, i, 1)
                append(self.Ut.lists, i, p, self.spike.value[i])
        self.U.inverse[p] = 1 / diagonal
        self.U.order[self.turn[p]] = -1
        self.turn[p] = self.U.length
        self.U.order[self.U.length] = p
        self.U.length += 1
        self.Ut.length += 1
        return True


cdef void strike(Lists lists, Lists transposed, index_t p) noexcept nogil:
    """Empty list p, in both copies of a matrix."""
    cdef offset_t e
    for e in range(lists.start[p], end(lists, p)):
        remove(transposed, lists.index[e], find(transposed, lists.index[e], p))
    lists.count[p] = 0
