"""The matrices of an aggregation cycle, in single precision, with three rows to each column index.

The rows of a node have one pattern, so this takes less than half the memory of `Csr`, and a third of the
reads from the vector. Vectors and sums stay in double precision. The rounding then changes the energy of a
correction by about 1e-14 of the diagonal's, so even a high contrast does not weaken the cycle.
"""

cimport cython

from ..base.checks cimport check_sizes
from ..base.csr cimport FAR_AHEAD, Csr, Rows, prefetch, rows_of
from ..base.threads cimport IndexSet, part_start, run_tasks, vectorized
from ..base.types cimport flag_t, index_t, offset_t

import numpy as np


ctypedef void (*task_t)(void*, int) noexcept nogil

cdef struct Entry:
    float values[3]
    index_t column

cdef struct Triple:
    double a, b, c

cdef Entry NO_ENTRY  # all zeros


@cython.final
cdef class Triples:
    """A matrix for products alone. Each thread takes a range of its rows."""

    cdef index_t rows, columns, count
    cdef int parts
    cdef offset_t[::1] indptr
    cdef flag_t[::1] storage
    cdef Entry* entries
    cdef const double[::1] v  # the arguments of a product
    cdef double[:, ::1] out

    def __init__(self, Csr A, int threads):
        self.allocate(A, threads)
        self.load(A, None, np.ones(A.rows), np.ones(A.columns))

    cdef int allocate(self, Csr matrix, int threads) except -1:
        self.rows, self.columns, self.count = matrix.rows, matrix.columns, <index_t>((matrix.rows + 2LL) // 3)
        self.parts, self.indptr = IndexSet(self.rows, threads).parts, np.zeros(self.count + 1, np.int64)
        self.storage = np.empty((matrix.nnz + 1) * sizeof(Entry), np.uint8)  # the unused part takes no memory
        self.entries = <Entry*>&self.storage[0]
        return 0

    cdef int load(
        self, Csr matrix, const index_t[::1] turn, const double[::1] left, const double[::1] right
    ) except -1:
        """From diag(left) A diag(right). If each row has a `turn`, only the columns with an earlier one."""
        cdef Rows A = rows_of(matrix)
        cdef offset_t[::1] place = np.full(matrix.columns, -1, np.int64)
        cdef Py_ssize_t t, i, j
        cdef offset_t k, end = 0
        cdef bint is_whole = turn is None
        with nogil:
            for t in range(self.count):
                for i in range(3 * t, min(3 * t + 3, self.rows)):
                    for k in range(A.indptr[i], A.indptr[i + 1]):
                        j = A.indices[k]
                        if is_whole or turn[j] < turn[i]:
                            if place[j] < self.indptr[t]:
                                place[j], self.entries[end] = end, NO_ENTRY
                                self.entries[end].column = <index_t>j
                                end += 1
                            self.entries[place[j]].values[i - 3 * t] = <float>(left[i] * A.data[k] * right[j])
                        elif j > i and turn[i] == t:  # no later row has an earlier turn
                            break
                self.indptr[t + 1] = end
        return 0

    cdef inline Py_ssize_t first(self, int part) noexcept nogil:
        return part_start(self.count, part, self.parts)

    def dot(self, const double[::1] v):
        check_sizes(len(v) == self.columns)
        self.v, self.out = v, np.empty((self.count, 3))
        with nogil:
            run_tasks(<task_t>multiply, <void*>self, self.parts)
        return np.asarray(self.out).ravel()[:self.rows]

    def transposed_dot(self, const double[::1] v):
        check_sizes(len(v) == self.rows)
        self.v, self.out = padded(v), np.zeros((self.parts, self.columns + 1))
        with nogil:
            run_tasks(<task_t>multiply_transposed, <void*>self, self.parts)
        return -np.sum(self.out, axis=0)[:self.columns]


cdef object padded(v):
    """A copy with zeros up to the end of the last triple, and beyond."""
    return np.concatenate([v, np.zeros(3)])


cdef inline Triple gather(Triples A, Py_ssize_t t, const double* v, bint is_backward) noexcept nogil:
    """The products of three rows with v."""
    cdef const Entry* entry = A.entries + A.indptr[t]
    cdef const Entry* end = A.entries + A.indptr[t + 1]
    cdef double x, y, a = 0, b = 0, c = 0
    while entry + 1 < end:  # in pairs, which hides the latency of addition
        prefetch(entry, -<Py_ssize_t>FAR_AHEAD if is_backward else FAR_AHEAD)
        x, y = v[entry[0].column], v[entry[1].column]
        a += entry[0].values[0] * x + entry[1].values[0] * y
        b += entry[0].values[1] * x + entry[1].values[1] * y
        c += entry[0].values[2] * x + entry[1].values[2] * y
        entry += 2
    if entry < end:
        x = v[entry.column]
        a, b, c = a + entry.values[0] * x, b + entry.values[1] * x, c + entry.values[2] * x
    return Triple(a, b, c)


cdef inline void scatter(Triples A, Py_ssize_t t, Triple x, double* out) noexcept nogil:
    """Subtract these multiples of three rows."""
    cdef const Entry* entry = A.entries + A.indptr[t]
    cdef const Entry* end = A.entries + A.indptr[t + 1]
    while entry < end:
        prefetch(entry, FAR_AHEAD)
        out[entry.column] -= entry.values[0] * x.a + entry.values[1] * x.b + entry.values[2] * x.c
        entry += 1


cdef vectorized multiply(Triples A, int part) noexcept nogil:
    cdef Py_ssize_t t
    for t in range(A.first(part), A.first(part + 1)):
        (<Triple*>&A.out[t, 0])[0] = gather(A, t, &A.v[0] if A.columns else NULL, False)
    return 0


cdef vectorized multiply_transposed(Triples A, int part) noexcept nogil:
    cdef Py_ssize_t t
    for t in range(A.first(part), A.first(part + 1)):
        scatter(A, t, (<const Triple*>&A.v[3 * t])[0], &A.out[part, 0])
    return 0


@cython.final
cdef class TripleSmoother:
    """A forward Gauss–Seidel sweep from zero and a backward one, on the live rows of Az = r.

    Each thread sweeps its own range. The triples that are coupled to an earlier range come last, on one
    thread. A is symmetric, and only its lower triangle L in that order is kept, scaled to a unit diagonal.
    """

    cdef Triples lower
    cdef flag_t[::1] is_deferred
    cdef double[:, ::1] inner  # of each triple: l₁₀, l₂₀ and l₂₁
    cdef object root
    cdef double[::1] live, r, z, residual  # all scaled, and padded

    def __init__(self, Csr matrix, int threads):
        matrix.require_square()
        cdef const double[::1] scale = 1 / np.sqrt(matrix.scale)
        cdef Rows A = rows_of(matrix)
        cdef Py_ssize_t i, j
        cdef offset_t k
        self.lower = Triples.__new__(Triples)
        self.lower.allocate(matrix, threads)
        self.lower.load(matrix, self.choose_turns(A), scale, scale)
        self.root, self.inner = np.sqrt(matrix.scale), np.zeros((self.lower.count, 3))
        self.live, self.r, self.z = np.zeros((3, matrix.rows + 3))
        with nogil:
            for i in range(matrix.rows):
                for k in range(A.indptr[i], A.indptr[i + 1] if i % 3 else 0):
                    j = A.indices[k]
                    if j >= i:
                        break
                    if j >= i - i % 3:
                        self.inner[i // 3, i % 3 + j % 3 - 1] = scale[i] * A.data[k] * scale[j]

    cdef object choose_turns(self, Rows A):
        """For each row, a number that rises with the place of its triple in the forward sweep."""
        cdef Py_ssize_t i, lo
        cdef int part
        self.is_deferred = np.zeros(self.lower.count, np.uint8)
        for part in range(1, self.lower.parts):
            lo = 3 * self.lower.first(part)
            for i in range(lo, min(3 * self.lower.first(part + 1), self.lower.rows)):
                self.is_deferred[i // 3] |= A.indptr[i] < A.indptr[i + 1] and A.indices[A.indptr[i]] < lo
        turns = np.arange(self.lower.count) + self.lower.count * np.asarray(self.is_deferred, np.int64)
        return np.repeat(turns.astype(np.int32), 3)[:self.lower.rows]

    def restrict_to(self, const flag_t[::1] live):
        check_sizes(len(live) == self.lower.rows)
        self.live = padded(np.not_equal(live, 0))

    def descend(self, const double[::1] r):
        """Returns the residual of the forward sweep."""
        check_sizes(len(r) == self.lower.rows)
        self.r, self.residual = padded(r / self.root), np.zeros(len(self.r))
        with nogil:
            run_tasks(<task_t>forward, <void*>self, self.lower.parts)
            if self.lower.parts > 1:
                forward_range(self, self.lower.first(1), self.lower.count, True)
        return np.asarray(self.residual)[:len(r)] * self.root * self.live[:len(r)]

    def ascend(self, const double[::1] correction):
        """Add a coarse correction, and return the result of the backward sweep."""
        check_sizes(len(correction) == self.lower.rows)
        z = np.asarray(self.z)[:len(correction)]
        z += correction * self.root * self.live[:len(z)]
        with nogil:
            if self.lower.parts > 1:
                backward_range(self, self.lower.first(1), self.lower.count, True)
            run_tasks(<task_t>backward, <void*>self, self.lower.parts)
        return z / self.root


cdef void forward(TripleSmoother S, int part) noexcept nogil:
    forward_range(S, S.lower.first(part), S.lower.first(part + 1), False)


cdef void backward(TripleSmoother S, int part) noexcept nogil:
    backward_range(S, S.lower.first(part), S.lower.first(part + 1), False)


cdef vectorized forward_range(TripleSmoother S, Py_ssize_t lo, Py_ssize_t hi, bint deferred) noexcept nogil:
    """z = (I + L)⁻¹r, whose residual is -Lᵀz."""
    cdef Py_ssize_t t, i
    cdef Triple terms, x
    for t in range(lo, hi):
        if S.is_deferred[t] != deferred:
            continue
        i, terms = 3 * t, gather(S.lower, t, &S.z[0], False)
        x.a = S.live[i] * (S.r[i] - terms.a)
        x.b = S.live[i + 1] * (S.r[i + 1] - terms.b - S.inner[t, 0] * x.a)
        x.c = S.live[i + 2] * (S.r[i + 2] - terms.c - S.inner[t, 1] * x.a - S.inner[t, 2] * x.b)
        S.z[i], S.z[i + 1], S.z[i + 2] = x.a, x.b, x.c
        S.residual[i], S.residual[i + 1] = -S.inner[t, 0] * x.b - S.inner[t, 1] * x.c, -S.inner[t, 2] * x.c
        scatter(S.lower, t, x, &S.residual[0])
    return 0


cdef vectorized backward_range(TripleSmoother S, Py_ssize_t lo, Py_ssize_t hi, bint deferred) noexcept nogil:
    """z = (I + Lᵀ)⁻¹(r - Lz). It overwrites r."""
    cdef Py_ssize_t t, i
    cdef Triple terms, x
    for t in range(hi - 1, lo - 1, -1):
        if S.is_deferred[t] != deferred:
            continue
        i, terms = 3 * t, gather(S.lower, t, &S.z[0], True)
        x.c = S.live[i + 2] * (S.r[i + 2] - terms.c - S.inner[t, 1] * S.z[i] - S.inner[t, 2] * S.z[i + 1])
        x.b = S.live[i + 1] * (S.r[i + 1] - terms.b - S.inner[t, 0] * S.z[i] - S.inner[t, 2] * x.c)
        x.a = S.live[i] * (S.r[i] - terms.a - S.inner[t, 0] * x.b - S.inner[t, 1] * x.c)
        S.z[i], S.z[i + 1], S.z[i + 2] = x.a, x.b, x.c
        scatter(S.lower, t, x, &S.r[0])
    return 0
