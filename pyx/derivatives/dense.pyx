# build: reorder sums
"""The systems of a batch of faces, by the range-space method with dense factors.

With P = LLᵀ on the free variables, B = AL⁻ᵀ on the active rows and BBᵀ = MMᵀ, the matrix [P Aᵀ; A 0] is
T diag(I, -I) Tᵀ for the triangle T = [L 0; B M]. That needs no scaling, and its pivots show a singular face.
"""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int8_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dsyrk, dtrsm, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

from ..base.checks cimport blas_size, check_sizes
from ..base.csr cimport Csr, Rows, rows_of
from ..base.types cimport flag_t, offset_t

import numpy as np


cdef double MIN_PIVOT = 1e-6  # relative to the diagonal; below it, the face may be singular
cdef double MAX_CORRECTION = 1e-7  # by the step of refinement, relative to the solution
cdef double ROUNDING = 1e-13  # of a residual, relative to its terms
cdef object zeros = np.zeros


@cython.final
cdef class DenseFaces:
    """P is a symmetric array or a `Csr`. It keeps the factor of the last face."""

    cdef Csr A, sparse_P
    cdef const double[:, ::1] dense_P
    cdef int n, positive, size  # the last two count the free variables, and those with the active rows
    cdef bint is_known, is_regular  # of the face in `place`
    cdef Py_ssize_t room  # in T
    cdef double* T  # by columns
    cdef double* r  # the residual, in the order of T
    cdef double* force  # on each variable
    cdef int* place  # in T, of each variable and row; -1 if it has none

    def __cinit__(self, P, Csr A):
        cdef Py_ssize_t total = blas_size(A.columns + <Py_ssize_t>A.rows) + 1
        if isinstance(P, Csr):
            self.sparse_P = P
            check_sizes(self.sparse_P.rows == self.sparse_P.columns == A.columns)
        else:
            self.dense_P = P
            check_sizes(P is not None and self.dense_P.shape[0] == self.dense_P.shape[1] == A.columns)
        self.A, self.n, self.r = A, A.columns, <double*>malloc(3 * total * sizeof(double))
        if self.r == NULL:
            raise MemoryError
        self.force, self.place = self.r + total, <int*>(self.r + 2 * total)

    def __dealloc__(self):
        free(self.T)
        free(self.r)

    def mark_inexact(
        self, const double[:, ::1] x, const double[:, ::1] multipliers, const double[:, ::1] q,
        flag_t[::1] is_inexact,
    ):
        """Flag the members whose forces do not balance to rounding."""
        cdef Py_ssize_t i, j, k, count = len(is_inexact), n = self.n
        cdef offset_t e
        cdef double term
        cdef double* terms = self.r
        cdef Rows A = rows_of(self.A)
        check_sizes(count == x.shape[0] == multipliers.shape[0] == q.shape[0])
        check_sizes(n == x.shape[1] == q.shape[1] == multipliers.shape[1] - self.A.rows)
        for k in range(count):
            for j in range(n):
                terms[j] = fabs(q[k, j])
                self.force[j] = q[k, j] + multipliers[k, j] + self.product(j, &x[k, 0], terms + j)
            for i in range(self.A.rows):
                if multipliers[k, n + i]:
                    for e in range(A.indptr[i], A.indptr[i + 1]):
                        term = A.data[e] * multipliers[k, n + i]
                        self.force[A.indices[e]] += term
                        terms[A.indices[e]] += fabs(term)
            for j in range(n):
                is_inexact[k] |= not fabs(self.force[j]) <= ROUNDING * terms[j]

    def solve(self, const int8_t[:, ::1] sides, const double[:, ::1] f, const double[:, ::1] g):
        """(u, w) of `FaceSystems.solve`, and a flag for each member that is solved, or None if all are."""
        cdef Py_ssize_t k, count = sides.shape[0], total = self.n + self.A.rows, solved = 0
        check_sizes(count == f.shape[0] == g.shape[0] and self.n == f.shape[1])
        check_sizes(total == sides.shape[1] == g.shape[1])
        result = zeros((count, self.n)), zeros((count, total)), zeros(count, np.uint8)
        cdef double[:, ::1] u = result[0], w = result[1]
        cdef flag_t[::1] is_solved = result[2]
        with nogil:
            for k in range(count if self.n else 0):
                if self.factor(&sides[k, 0]):
                    is_solved[k] = self.refine(&f[k, 0], &g[k, 0], &u[k, 0], &w[k, 0])
                    solved += is_solved[k]
        return result if solved < count else (result[0], result[1], None)

    cdef bint factor(self, const int8_t* sides) except -1 nogil:
        """Whether the face is regular."""
        cdef Py_ssize_t i
        cdef int place, size = 0, rows
        cdef double one = 1, zero = 0
        cdef bint is_same = self.is_known
        for i in range(self.n + self.A.rows):
            place = size if (sides[i] == 0) == (i < self.n) else -1
            is_same = is_same and place == self.place[i]
            self.place[i], size = place, size + (place >= 0)
            if i < self.n:
                self.positive = size
        if is_same:
            return self.is_regular
        self.size, self.is_known, self.is_regular, rows = size, False, size == 0, size - self.positive
        if size and rows <= self.positive:
            self.gather()
            self.is_regular = self.cholesky(0, self.positive)
        if rows and self.is_regular:
            dtrsm(
                "R", "L", "T", "N", &rows, &self.positive, &one, self.T, &size, self.T + self.positive, &size
            )
            dsyrk(
                "L", "N", &rows, &self.positive, &one, self.T + self.positive, &size, &zero,
                self.T + self.positive * (<Py_ssize_t>size + 1), &size,
            )
            self.is_regular = self.cholesky(self.positive, rows)
        self.is_known = True
        return self.is_regular

    cdef int gather(self) except -1 nogil:
        """Put the lower triangle of the face's matrix into T."""
        cdef Py_ssize_t i, j, size = self.size
        cdef offset_t e
        cdef Rows A = rows_of(self.A), P
        cdef const int* place = self.place
        if size * size > self.room:
            free(self.T)
            self.T = <double*>malloc(size * size * sizeof(double))
            self.room = 0 if self.T == NULL else size * size
            if self.T == NULL:
                with gil:
                    raise MemoryError
        memset(self.T, 0, size * self.positive * sizeof(double))
        for j in range(self.n):
            if place[j] >= 0 and self.sparse_P is None:
                for i in range(j, self.n):
                    if place[i] >= 0:
                        self.T[size * place[j] + place[i]] = self.dense_P[j, i]
            elif place[j] >= 0:
                P = rows_of(self.sparse_P)
                for e in range(P.indptr[j], P.indptr[j + 1]):
                    if place[P.indices[e]] >= 0:
                        self.T[size * place[j] + place[P.indices[e]]] = P.data[e]
        for i in range(self.A.rows):
            if place[self.n + i] >= 0:
                for e in range(A.indptr[i], A.indptr[i + 1]):
                    if place[A.indices[e]] >= 0:
                        self.T[size * place[A.indices[e]] + place[self.n + i]] = A.data[e]
        return 0

    cdef bint cholesky(self, int first, int count) noexcept nogil:
        """Of a diagonal block of T, in place. False if a pivot is small."""
        cdef Py_ssize_t i, stride = self.size + 1
        cdef double* block = self.T + first * stride
        cdef int info = 0
        for i in range(count):
            self.r[i] = MIN_PIVOT * block[i * stride]
        dpotrf("L", &count, block, &self.size, &info)
        for i in range(count):
            info |= not block[i * stride] * block[i * stride] > self.r[i]
        return info == 0

    cdef bint refine(self, const double* f, const double* g, double* u, double* w) noexcept nogil:
        """Solve, and correct the solution once. False if that changes it much."""
        cdef Py_ssize_t i
        cdef double first, second
        for i in range(self.n):
            u[i] = g[i] if self.place[i] < 0 else 0
        first = self.step(f, g, u, w)
        second = self.step(f, g, u, w)
        self.find_forces(f, u, w, True)
        for i in range(self.n):
            w[i] = self.force[i] if self.place[i] < 0 else 0
        return second <= MAX_CORRECTION * first

    cdef double step(self, const double* f, const double* g, double* u, double* w) noexcept nogil:
        """Add the solution for the residual, and return its size in a norm that has no units."""
        cdef Py_ssize_t i, n = self.n
        cdef int one = 1
        cdef double size = 0, terms = 0
        if not self.size:
            return 0
        self.find_forces(f, u, w, False)
        for i in range(n + self.A.rows):
            if self.place[i] >= 0:
                self.r[self.place[i]] = self.force[i] if i < n else g[i] - dot(self.A, i - n, u, &terms)
        dtrsv("L", "N", "N", &self.size, self.T, &self.size, self.r, &one)
        for i in range(self.size):
            size += fabs(self.r[i])
            self.r[i] = self.r[i] if i < self.positive else -self.r[i]
        dtrsv("L", "T", "N", &self.size, self.T, &self.size, self.r, &one)
        for i in range(n + self.A.rows):
            if self.place[i] >= 0:
                (u if i < n else w)[i] += self.r[self.place[i]]
        return size

    cdef void find_forces(self, const double* f, const double* u, const double* w, bint held) noexcept nogil:
        """f - Pu - Aᵀw, on the variables that are held or on the others."""
        cdef Py_ssize_t i
        cdef offset_t e
        cdef double terms = 0
        cdef Rows A = rows_of(self.A)
        if held and self.positive == self.n:
            return
        memcpy(self.force, f, self.n * sizeof(double))
        for i in range(self.n):
            if (self.place[i] < 0) == held:
                self.force[i] -= self.product(i, u, &terms)
        for i in range(self.A.rows):
            if w[self.n + i]:
                for e in range(A.indptr[i], A.indptr[i + 1]):
                    self.force[A.indices[e]] -= A.data[e] * w[self.n + i]

    cdef inline double product(self, Py_ssize_t j, const double* v, double* terms) noexcept nogil:
        """Row j of P times v. It adds the sizes of the terms to `terms`."""
        cdef Py_ssize_t i
        cdef double total = 0, size = 0
        if self.sparse_P is not None:
            return dot(self.sparse_P, j, v, terms)
        cdef const double* row = &self.dense_P[j, 0]
        for i in range(self.n):
            total, size = total + row[i] * v[i], size + fabs(row[i] * v[i])
        terms[0] += size
        return total


cdef inline double dot(Csr A, Py_ssize_t i, const double* v, double* terms) noexcept nogil:
    cdef offset_t e
    cdef double term, total = 0, size = 0
    for e in range(A.indptr[i], A.indptr[i + 1]):
        term = A.data[e] * v[A.indices[e]]
        total, size = total + term, size + fabs(term)
    terms[0] += size
    return total
