"""The independent parts of a problem: the connected components of the graph of P and A, by union-find."""

cimport cython

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr
from ..base.types cimport offset_t

import numpy as np


cdef object empty = np.empty, INDEX = np.dtype(np.int32)


@cython.final
cdef class Blocks:
    def __init__(self, Csr A, hessian, design=None):
        """Give P, or the matrix of a fit, sparse or dense. Without either, all variables are one block."""
        cdef Py_ssize_t k, n = A.columns, size = n + A.rows
        check_sizes(size < 2**31)
        cdef index_t[::1] memory = empty(2 * size, INDEX), parent = memory[size:]
        self.n, self.following = n, memory[:size]
        matrix = design if hessian is None else hessian
        for k in range(size):
            parent[k] = 0 if matrix is None and k < n else k
        if isinstance(matrix, Csr):
            check_sizes(matrix.columns == n and (hessian is None or matrix.rows == n))
            join_sparse(matrix, parent, -1 if hessian is None else 0)
        elif matrix is not None:
            join_dense(matrix, parent[:n], hessian is not None)
        join_sparse(A, parent, n)
        self.count = link_members(parent, self.following)
        self.first = parent[:self.count]

    def labels(self):
        """The number of each member's block."""
        cdef Py_ssize_t block, k
        cdef index_t[::1] labels = empty(len(self.following), INDEX)
        for block in range(self.count):
            k = self.first[block]
            while k >= 0:
                labels[k], k = block, self.following[k]
        return np.asarray(labels)


cdef inline index_t root(index_t[::1] parent, index_t k) noexcept nogil:
    """The least member of the block."""
    while parent[k] != k:
        parent[k] = parent[parent[k]]
        k = parent[k]
    return k


cdef inline index_t joined(index_t[::1] parent, index_t known_root, index_t member) noexcept nogil:
    """The root of the block that holds both. `known_root` may be -1 for none."""
    cdef index_t other = root(parent, member)
    if known_root < 0 or other == known_root:
        return other
    parent[max(known_root, other)] = min(known_root, other)
    return min(known_root, other)


cdef void join_sparse(Csr M, index_t[::1] parent, Py_ssize_t first_row) noexcept nogil:
    """Join the variables of each row i, and with them the member `first_row` + i unless that is negative."""
    cdef Py_ssize_t i
    cdef offset_t k
    cdef index_t block
    for i in range(M.rows):
        block = -1 if first_row < 0 else root(parent, first_row + i)
        for k in range(M.indptr[i], M.indptr[i + 1]):
            if parent[M.indices[k]] != block and M.data[k] != 0:
                block = joined(parent, block, M.indices[k])


cdef int join_dense(const double[:, :] M, index_t[::1] parent, bint is_hessian) except -1:
    cdef Py_ssize_t i, j, members, n = len(parent)
    cdef index_t block
    check_sizes(M.shape[1] == n and (M.shape[0] == n or not is_hessian))
    for i in range(M.shape[0]):
        block, members = root(parent, i) if is_hessian else -1, 0
        for j in range(n):
            if parent[j] != block and M[i, j] != 0:
                block = joined(parent, block, j)
            members += parent[j] == block
        if members == n:
            break
    return 0


cdef Py_ssize_t link_members(index_t[::1] parent, index_t[::1] following) noexcept nogil:
    """The number of blocks. Their first members replace the first entries of `parent`."""
    cdef Py_ssize_t k, count = 0, size = parent.shape[0]
    for k in range(size):
        parent[k], following[k] = parent[parent[k]], -1  # a parent comes before its children
    for k in range(size - 1, -1, -1):
        if parent[k] != k:
            following[k], following[parent[k]] = following[parent[k]], k
    for k in range(size):
        if parent[k] == k:
            parent[count] = k
            count += 1
    return count
