"""The factors of the dual active-set method, and their updates.

With P = LLᵀ and the normals N of the active constraints, L⁻¹N = QR and J = L⁻ᵀQ. The first columns of J, one
for each active constraint, are J₁. The others, J₂, span the directions that keep those constraints active.
"""
# build: reorder sums

cimport cython
from libc.math cimport fabs, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memmove, memset

from ..base.types cimport offset_t
from .columns cimport add_outer, add_product, rotate, transposed_product


cdef enum:
    ALIGNMENT = 32  # bytes, of each column
    MAX_GAP = 6  # the mean distance between the entries of a row that is multiplied as a dense one


@cython.final
cdef class DualFactors:
    def __cinit__(self, Py_ssize_t n):
        self.n, self.stride = n, (n + 3) // 4 * 4
        if self.stride % 64 == 0:  # the entries of a row of J would share a few cache lines
            self.stride += 4
        self.memory = malloc((2 * n + 3) * self.stride * sizeof(double) + ALIGNMENT)
        if self.memory == NULL:
            raise MemoryError
        self.J = <double*>(<char*>self.memory + ALIGNMENT - <size_t>self.memory % ALIGNMENT)
        self.R, self.d = self.J + n * self.stride, self.J + 2 * n * self.stride
        self.z, self.work = self.d + self.stride, self.d + 2 * self.stride

    def __dealloc__(self):
        free(self.memory)

    cdef bint factor(self, const double* diagonal, double min_pivot, Monitor monitor) except -1 nogil:
        """Replace P, which J holds, by L⁻ᵀ. False if a pivot is not above that share of `diagonal`.

        The same combination of earlier columns gives those of L and L⁻ᵀ, so they share one array meanwhile.
        """
        cdef Py_ssize_t i, j
        cdef double scale
        cdef double* column
        self.size = self.updates = 0
        for j in range(self.n):
            column = self.J + j * self.stride
            for i in range(j):
                self.work[i], self.J[i * self.stride + j], column[i] = -self.J[i * self.stride + j], 0, 0
                column[j] -= self.work[i] * self.work[i]
            add_product(self.columns(0, j), self.work, column)
            if not column[j] > min_pivot * diagonal[j] or (j % 64 == 63 and monitor.interrupted()):
                return False
            scale, column[j] = 1 / sqrt(column[j]), 1
            for i in range(self.n):
                column[i] *= scale
        return True

    cdef void hold(self, Py_ssize_t count, const index_t* variables, const index_t* sides) noexcept nogil:
        """After `factor` on these variables in reverse order: add the bounds of the first `count`.

        With the order of its columns reversed, J has triangular rows for them, and those rows make R.
        """
        cdef Py_ssize_t i, j, n = self.n
        cdef double* column
        cdef double* mirror
        for j in range((n + 1) // 2 if count else 0):  # without any, the order is the natural one
            column, mirror = self.J + j * self.stride, self.J + (n - 1 - j) * self.stride
            for i in range(n):
                self.work[i], self.z[i] = column[n - 1 - i], mirror[n - 1 - i]
            for i in range(n):
                column[variables[i]], mirror[variables[i]] = self.z[i], self.work[i]
        for j in range(count):
            for i in range(j, count):
                self.R[j * self.stride + i] = sides[variables[i]] * self.J[j * self.stride + variables[i]]
        self.size = count

    cdef void transform_bound(self, Py_ssize_t j, double sign) noexcept nogil:
        """d = ±Jᵀeⱼ"""
        cdef Py_ssize_t i
        for i in range(self.n):
            self.d[i] = sign * self.J[i * self.stride + j]

    cdef void transform_row(self, Rows A, Py_ssize_t i, double sign) noexcept nogil:
        """d = ±Jᵀaᵢ"""
        cdef offset_t k, start = A.indptr[i], end = A.indptr[i + 1]
        cdef Py_ssize_t j, first = A.indices[start] if end > start else 0
        cdef Py_ssize_t span = A.indices[end - 1] + 1 - first if end > start else 0
        cdef double total
        if span <= MAX_GAP * (end - start):
            memset(self.work, 0, span * sizeof(double))
            for k in range(start, end):
                self.work[A.indices[k] - first] = sign * A.data[k]
            transposed_product(Columns(self.J + first, span, self.n, self.stride), self.work, self.d)
            return
        for j in range(self.n):
            total = 0
            for k in range(start, end):
                total += A.data[k] * self.J[j * self.stride + A.indices[k]]
            self.d[j] = sign * total

    cdef double curvature(self) noexcept nogil:
        """‖d₂‖²"""
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.size, self.n):
            total += self.d[i] * self.d[i]
        return total

    cdef void find_direction(self) noexcept nogil:
        memset(self.z, 0, self.n * sizeof(double))
        add_product(self.columns(self.size, self.n), self.d + self.size, self.z)

    cdef void add(self) noexcept nogil:
        """Add the normal that gave d and z. A reflection of J₂ leaves one entry of d₂.

        The largest entry comes first, so that the reflection mixes in no column that is unrelated to it.
        """
        cdef Py_ssize_t i, place = self.size, largest = self.size
        cdef double* d = self.d
        cdef double* first = self.J + place * self.stride
        cdef double scale, norm = sqrt(self.curvature()), size = 0
        for i in range(place, self.n):
            if fabs(d[i]) > size:
                largest, size = i, fabs(d[i])
        cdef double* other = self.J + largest * self.stride
        d[place], d[largest] = d[largest], d[place]
        for i in range(self.n):
            first[i], other[i] = other[i], first[i]
        norm = -norm if d[place] > 0 else norm
        d[place] -= norm
        scale = 1 / (norm * d[place])
        for i in range(self.n):
            self.work[i] = scale * (self.z[i] - norm * first[i])
        add_outer(self.columns(place, self.n), self.work, d + place)
        d[place] = norm
        for i in range(place + 1):
            self.R[i * self.stride + place] = d[i]
        self.size += 1
        self.updates += 1

    cdef void drop(self, Py_ssize_t place) noexcept nogil:
        """Without that column R is upper Hessenberg, and rotations make it triangular again."""
        cdef Py_ssize_t i, first, stride = self.stride
        cdef double c, s, norm
        cdef double* row
        self.size -= 1
        self.updates += 1
        for i in range(self.size + 1):
            row, first = self.R + i * stride, max(place, i - 1)
            memmove(row + first, row + first + 1, (self.size - first) * sizeof(double))
        for i in range(place, self.size):
            row = self.R + i * stride + i
            norm = sqrt(row[0] * row[0] + row[stride] * row[stride])
            c, s = row[0] / norm, row[stride] / norm
            rotate(self.size - i, c, s, row, row + stride)
            rotate(self.n, c, s, self.J + i * stride, self.J + (i + 1) * stride)
            self.d[i], self.d[i + 1] = c * self.d[i] + s * self.d[i + 1], c * self.d[i + 1] - s * self.d[i]
