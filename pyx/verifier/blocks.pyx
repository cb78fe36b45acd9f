"""The independent parts of a problem: the connected components of the graph of P and A, by union-find."""

cimport cython

from ..base.checks cimport check_sizes
from ..base.types cimport offset_t

import numpy as np


cdef object empty = np.empty, INDEX = np.dtype(np.int32)


@cython.final
cdef class Blocks:
    def __init__(self, Csr A, hessian, design=None):
        """Give P, or the matrix of a fit, sparse or dense. Without either, all variables are one block."""
        cdef Py_ssize_t k, n = A.columns, size = n + A.rows
        check_sizes(size < 2**31)
        cdef index_t[::1] memory = empty((3 if A.rows else 2) * size, INDEX)
        cdef index_t[::1] parent = memory[len(memory) - size:]
        self.n, self.by_objective = n, parent
        self.following, self.first = memory[:size], memory[size:2 * size]
        matrix = design if hessian is None else hessian
        for k in range(size):
            parent[k] = 0 if matrix is None and k < n else k
        if isinstance(matrix, Csr):
            check_sizes(matrix.columns == n and (hessian is None or matrix.rows == n))
            join_sparse(matrix, parent, hessian is not None)
        elif matrix is not None:
            join_dense(matrix, parent[:n], hessian is not None)
        self.join_constraints(A, NULL)

    cdef Blocks copy(self):
        """One whose constraints can be joined anew."""
        cdef Blocks other = Blocks.__new__(Blocks)
        cdef Py_ssize_t size = len(self.following)
        cdef index_t[::1] memory = empty(2 * size, INDEX)
        other.n, other.by_objective = self.n, self.by_objective
        other.following, other.first = memory[:size], memory[size:]
        return other

    cdef void join_constraints(self, Csr A, const unsigned char* is_slack) noexcept nogil:
        """A slack row links no variables, and belongs to the block of its first."""
        cdef Py_ssize_t i
        cdef offset_t k
        cdef index_t block
        for i in range(self.first.shape[0] if A.rows else 0):
            self.first[i] = self.by_objective[i]
        for i in range(A.rows):
            block = self.n + i
            for k in range(A.indptr[i], A.indptr[i + 1]):
                if A.data[k] != 0:
                    block = joined(self.first, block, A.indices[k])
                    if is_slack and is_slack[i]:
                        break
        self.count = link_members(self.first, self.following)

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


cdef void join_sparse(Csr M, index_t[::1] parent, bint is_hessian) noexcept nogil:
    """Join the variables of each row i, and in a Hessian also variable i."""
    cdef Py_ssize_t i
    cdef offset_t k
    cdef index_t block
    for i in range(M.rows):
        block = root(parent, i) if is_hessian else -1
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
