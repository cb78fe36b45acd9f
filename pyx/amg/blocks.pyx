# build: reorder sums
"""Products of sparse matrices of small dense blocks, several times as fast as SciPy's for the usual sizes."""

from libc.string cimport memset

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr, trusted_csr
from ..base.threads cimport vectorized
from ..base.types cimport index_t, offset_t

import numpy as np
import scipy.sparse as sp


cdef struct Blocks:
    const offset_t* indptr
    index_t* indices
    double* data
    int height, width  # of a block


def blocked(Csr A, int size):
    """A square matrix as a BSR array, with rows that are not sorted."""
    check_sizes(size > 0 and A.rows == A.columns and A.rows % size == 0)
    cdef index_t node, i, j, nodes = A.rows // size
    cdef offset_t[::1] indptr = np.zeros(nodes + 1, np.int64), place = np.full(nodes, -1, np.int64)
    cdef index_t[::1] indices = np.empty(A.nnz + 1, np.int32)
    cdef index_t[::1] node_of = np.arange(A.rows, dtype=np.int32) // size
    cdef offset_t k, count = 0
    with nogil:
        for node in range(nodes):
            for k in range(A.indptr[node * size], A.indptr[(node + 1) * size]):
                j = node_of[A.indices[k]]
                if place[j] < indptr[node]:
                    place[j], indices[count] = count, j
                    count += 1
            indptr[node + 1] = count
    cdef double[:, :, ::1] data = np.zeros((count, size, size))
    with nogil:
        for node in range(nodes):
            for k in range(indptr[node], indptr[node + 1]):
                place[indices[k]] = k
            for i in range(size):
                for k in range(A.indptr[node * size + i], A.indptr[node * size + i + 1]):
                    j = node_of[A.indices[k]]
                    data[place[j], i, A.indices[k] - j * size] = A.data[k]
    return sp.bsr_array((np.asarray(data), np.array(indices[:count]), np.asarray(indptr)), (A.rows, A.rows))


def block_product(A, B):
    """AB for BSR arrays, with sorted rows."""
    check_sizes(A.shape[1] == B.shape[0] and A.blocksize[1] == B.blocksize[0])
    A.check_format()
    B.check_format()
    cdef const offset_t[::1] A_indptr = A.indptr.astype(np.int64), B_indptr = B.indptr.astype(np.int64)
    cdef index_t[::1] A_indices = np.append(A.indices, 0).astype(np.int32)
    cdef index_t[::1] B_indices = np.append(B.indices, 0).astype(np.int32)
    cdef double[::1] A_data = _flat(A.data), B_data = _flat(B.data)
    cdef Blocks left = Blocks(&A_indptr[0], &A_indices[0], &A_data[0], A.blocksize[0], A.blocksize[1])
    cdef Blocks right = Blocks(&B_indptr[0], &B_indices[0], &B_data[0], B.blocksize[0], B.blocksize[1])
    pattern = (_pattern(A) @ _pattern(B)).sorted_indices()
    cdef const offset_t[::1] indptr = pattern.indptr.astype(np.int64)
    cdef index_t[::1] indices = np.append(pattern.indices, 0).astype(np.int32)
    cdef double[::1] data = np.empty((pattern.nnz + 1) * left.height * right.width)
    cdef offset_t[::1] place = np.empty(pattern.shape[1] + 1, np.int64)
    cdef Blocks out = Blocks(&indptr[0], &indices[0], &data[0], left.height, right.width)
    with nogil:
        multiply(left, right, out, indptr.shape[0] - 1, &place[0])
    blocks = np.asarray(data).reshape(-1, out.height, out.width)[:pattern.nnz]
    return sp.bsr_array((blocks, pattern.indices, pattern.indptr), (A.shape[0], B.shape[1]))


def _flat(data):
    return np.ascontiguousarray(data).ravel() if data.size else np.zeros(1)


def _pattern(A):
    shape = A.shape[0] // A.blocksize[0], A.shape[1] // A.blocksize[1]
    return sp.csr_array((np.ones(len(A.indices), bool), A.indices, A.indptr), shape)


cdef vectorized multiply(Blocks A, Blocks B, Blocks out, Py_ssize_t rows, offset_t* place) noexcept nogil:
    cdef Py_ssize_t i, size = out.height * out.width
    cdef offset_t k, m
    cdef const double* left
    cdef const double* right
    cdef double* target
    cdef bint has_rigid_modes = A.width == 3 and B.width == 6  # constant sizes let the compiler unroll
    for i in range(rows):
        for k in range(out.indptr[i], out.indptr[i + 1]):
            place[out.indices[k]] = k * size
            memset(out.data + k * size, 0, size * sizeof(double))
        for k in range(A.indptr[i], A.indptr[i + 1]):
            left = A.data + k * A.height * A.width
            for m in range(B.indptr[A.indices[k]], B.indptr[A.indices[k] + 1]):
                right, target = B.data + m * B.height * B.width, out.data + place[B.indices[m]]
                if has_rigid_modes:
                    add_three_by_six(left, right, target, A.height)
                else:
                    add_product(left, right, target, A.height, A.width, B.width)
    return 0


cdef inline void add_three_by_six(const double* A, const double* B, double* C, int height) noexcept nogil:
    cdef double kept[18]  # a copy, which cannot overlap C
    cdef double first, second, third
    cdef int r, c
    for c in range(18):
        kept[c] = B[c]
    for r in range(height):
        first, second, third = A[3 * r], A[3 * r + 1], A[3 * r + 2]
        for c in range(6):
            C[6 * r + c] += first * kept[c] + second * kept[6 + c] + third * kept[12 + c]


cdef inline void add_product(
    const double* A, const double* B, double* C, int height, int depth, int width
) noexcept nogil:
    cdef int r, d, c
    cdef double entry
    for r in range(height):
        for d in range(depth):
            entry = A[r * depth + d]
            for c in range(width):
                C[r * width + c] += entry * B[d * width + c]


def added_on_pattern(Csr A, Csr change):
    """A + change with the pattern of A. Any other entry of the change is left out."""
    check_sizes(A.rows == change.rows and A.columns == change.columns)
    cdef double[::1] data = np.array(A.data), row = np.zeros(A.columns)
    cdef index_t i
    cdef offset_t k
    with nogil:
        for i in range(A.rows):
            for k in range(change.indptr[i], change.indptr[i + 1]):
                row[change.indices[k]] = change.data[k]
            for k in range(A.indptr[i], A.indptr[i + 1] if change.indptr[i] < change.indptr[i + 1] else 0):
                data[k] += row[A.indices[k]]
            for k in range(change.indptr[i], change.indptr[i + 1]):
                row[change.indices[k]] = 0
    return trusted_csr(A.indptr, A.indices, data, A.columns)
