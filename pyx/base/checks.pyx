"""The checks that compiled code makes on what Python hands it, so that its loops need none."""

from libc.limits cimport INT_MAX


cdef int refuse(const char* message) except -1:
    raise ValueError(message.decode())


cdef int check_indices(const place_t[::1] indices, Py_ssize_t size, Py_ssize_t least=0) except -1:
    cdef Py_ssize_t k
    for k in range(indices.shape[0]):
        if not least <= indices[k] < size:
            raise ValueError(f"index {indices[k]} is out of range for a dimension of {size}")
    return 0


cdef int check_rising(const Py_ssize_t[::1] indices, Py_ssize_t size) except -1:
    cdef Py_ssize_t k
    for k in range(1, indices.shape[0]):
        require(indices[k - 1] < indices[k], "the indices must rise")
    return check_indices(indices, size)


cdef int invert(const index_t[::1] order, index_t[::1] rank) except -1:
    """Set rank[order[k]] = k, for an order that must be a permutation."""
    cdef index_t k, n = rank.shape[0]
    check_sizes(order.shape[0] == n)
    rank[:] = -1
    for k in range(n):
        require(0 <= order[k] < n and rank[order[k]] < 0, "the order must be a permutation")
        rank[order[k]] = k
    return 0


cdef int blas_size(Py_ssize_t size) except -1:
    """A dimension of a matrix, as the `int` that SciPy's BLAS takes."""
    if size > INT_MAX:
        raise ValueError(f"a dense matrix has {size:,} rows or columns; the limit is {INT_MAX:,}")
    return <int>size
