"""Checks and converts the usual kinds of input. NumPy's and SciPy's own calls would outlast a small solve."""

from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.object cimport PyObject_GenericSetAttr
from libc.math cimport INFINITY, fabs
from libc.stdint cimport INT32_MAX
from libc.stdlib cimport free, malloc

from .checks cimport check_sizes
from .csr cimport Csr, assembled, read_ahead
from .types cimport index_t, offset_t

import numpy as np
import scipy.sparse as sp


cdef object INT32 = np.dtype(np.int32)
cdef object INT64 = np.dtype(np.int64)
cdef object FLOAT = np.dtype(np.float64)
cdef object empty = np.empty, concatenate = np.concatenate, ndarray = np.ndarray, new_object = object.__new__
cdef tuple BY_ROWS = (sp.csr_array, sp.csr_matrix)
cdef tuple BY_COLUMNS = (sp.csc_array, sp.csc_matrix)


cpdef plain_vector(value, size, double missing=0, double infinite=INFINITY):
    """A copy, if it is a vector of doubles with this size or any, and each entry is ordinary; else None.

    An ordinary entry is smaller in magnitude than `infinite`, or is `missing`.
    """
    if type(value) is not ndarray or value.ndim != 1 or not has_type(value, FLOAT):
        return None
    cdef Py_ssize_t i, length = len(value)
    if length > INT32_MAX // 2 or not (size is None or size == length):
        return None
    cdef Py_buffer view  # a typed memoryview would double the time
    cdef bint is_ordinary = True
    copy = value.copy()
    PyObject_GetBuffer(copy, &view, PyBUF_WRITABLE)
    cdef const double* entries = <double*>view.buf
    for i in range(length):
        is_ordinary &= (fabs(entries[i]) < infinite) | (entries[i] == missing)
    PyBuffer_Release(&view)
    return copy if is_ordinary else None


def with_plain_vectors(original, dict data, dict missing, double infinite):
    """A copy of an object with new vectors, if `missing` has their names and they are plain; else None."""
    cdef dict fields = original.__dict__.copy()
    for name, value in data.items():
        vector = plain_vector(value, len(fields[name]), missing[name], infinite) if name in missing else None
        if vector is None:
            return None
        fields[name] = vector
    copy = new_object(type(original))
    PyObject_GenericSetAttr(copy, "__dict__", fields)
    return copy


def plain_matrix(value, rows, columns, bint is_symmetric=False):
    """`value` with sorted rows, if it is finite, of the usual types and exactly as described; else None.

    `rows` or `columns` may be None. The result may share memory with a sparse matrix.
    """
    cdef bint is_dense = type(value) is ndarray, by_columns = type(value) in BY_COLUMNS
    if not (is_dense or by_columns or type(value) in BY_ROWS):
        return None
    shape = value.shape
    if len(shape) != 2 or rows not in (None, shape[0]) or columns not in (None, shape[1]):
        return None
    if max(shape[0], shape[1]) > INT32_MAX // 2:
        return None
    if is_dense:
        return from_plain_dense(value, is_symmetric) if has_type(value, FLOAT) else None
    data, indices, indptr = value.data, value.indices, value.indptr
    if not (is_vector(data, FLOAT) and is_vector(indices, INT32) and is_vector(indptr, INT32)):
        return None
    if not is_plain_sparse(data, indices, indptr, shape[by_columns], shape[not by_columns], is_symmetric):
        return None
    if by_columns and not is_symmetric:
        return Csr(value).transposed().as_scipy()
    return assembled(data, indices, indptr, shape)


cdef bint has_type(array, dtype) except -1:
    """That of an unpickled array is equal, but another object."""
    return array.dtype is dtype or array.dtype == dtype


cdef bint is_vector(array, dtype) except -1:
    if type(array) is not ndarray or not has_type(array, dtype):
        return False
    return array.strides == (dtype.itemsize,) or array.shape == (0,)


cdef from_plain_dense(const double[:, :] A, bint is_symmetric):
    cdef Py_ssize_t i, j
    for i in range(A.shape[0]):
        for j in range(i + 1 if is_symmetric else A.shape[1]):
            if not fabs(A[i, j]) < INFINITY or is_symmetric and A[i, j] != A[j, i]:
                return None
    return compress(A)


cdef bint is_plain_sparse(
    const double[::1] data, const index_t[::1] indices, const index_t[::1] indptr, Py_ssize_t rows,
    Py_ssize_t columns, bint is_symmetric,
) except -1:
    """Whether unchecked arrays make a finite CSR matrix whose rows rise strictly.

    If it is symmetric, each entry below the diagonal equals the next unmatched one in its column's row.
    """
    cdef Py_ssize_t i, j, k, m, unpaired = 0, stored = data.shape[0]
    cdef bint is_valid = indptr.shape[0] == rows + 1 and indptr[0] == 0
    if not (is_valid and indptr[rows] == stored == indices.shape[0]):
        return False
    cdef index_t* unmatched = <index_t*>malloc((is_symmetric * rows + 1) * sizeof(index_t))
    if unmatched == NULL:
        raise MemoryError
    for i in range(rows):
        is_valid = is_valid and indptr[i] <= indptr[i + 1] <= stored
        if not (is_valid and is_plain_row(data, indices, indptr[i], indptr[i + 1], columns)):
            is_valid = False
            break
        if is_symmetric:
            k = indptr[i]
            while is_valid and k < indptr[i + 1] and indices[k] < i:
                j = indices[k]
                m = unmatched[j]
                is_valid = m < indptr[j + 1] and indices[m] == i and data[m] == data[k]
                unmatched[j], k = <index_t>(m + 1), k + 1
            unmatched[i] = <index_t>(k + (k < indptr[i + 1] and indices[k] == i))
            unpaired += (indptr[i + 1] - unmatched[i]) - (k - indptr[i])
    free(unmatched)
    return is_valid and unpaired == 0


cdef inline bint is_plain_row(
    const double[::1] data, const index_t[::1] indices, Py_ssize_t start, Py_ssize_t end, Py_ssize_t columns
) noexcept nogil:
    cdef Py_ssize_t k, previous = -1
    cdef bint is_valid = True
    if start < end:
        read_ahead(&data[start])
        read_ahead(&indices[start])
    for k in range(start, end):
        is_valid &= (previous < indices[k]) & (fabs(data[k]) < INFINITY)
        previous = indices[k]
    return is_valid and previous < columns


cpdef compress(const double[:, :] dense):
    """A matrix of the entries that are not 0."""
    cdef Py_ssize_t i, j, count = 0, rows = dense.shape[0]
    for i in range(rows):
        for j in range(dense.shape[1]):
            count += dense[i, j] != 0
    if count > INT32_MAX:
        return sp.csr_array(np.asarray(dense))
    arrays = empty(count), empty(count, INT32), empty(rows + 1, INT32)
    cdef double[::1] data = arrays[0]
    cdef index_t[::1] indices = arrays[1], indptr = arrays[2]
    indptr[0] = count = 0
    for i in range(rows):
        for j in range(dense.shape[1]):
            if dense[i, j] != 0:
                data[count], indices[count] = dense[i, j], <index_t>j
                count += 1
        indptr[i + 1] = <index_t>count
    return assembled(arrays[0], arrays[1], arrays[2], (rows, dense.shape[1]))


def stacked(top, bottom):
    """Two checked matrices, one above the other."""
    check_sizes(top.shape[1] == bottom.shape[1] and len(top.indptr) > 0)
    pointers = concatenate((top.indptr, bottom.indptr[1:]), dtype=INT64)
    cdef offset_t[::1] indptr = pointers
    cdef Py_ssize_t i, first = len(top.indptr)
    for i in range(first, indptr.shape[0]):
        indptr[i] += indptr[first - 1]
    data, indices = concatenate((top.data, bottom.data)), concatenate((top.indices, bottom.indices))
    return assembled(data, indices, pointers, (indptr.shape[0] - 1, top.shape[1]))


def side_by_side(left, right):
    """Two checked matrices with as many rows."""
    cdef Csr first = Csr(left), second = Csr(right)
    check_sizes(first.rows == second.rows and first.columns <= INT32_MAX - second.columns)
    pointers = empty(first.rows + 1, INT64)
    columns, values = empty(first.nnz + second.nnz, INT32), empty(first.nnz + second.nnz)
    cdef offset_t[::1] indptr = pointers
    cdef index_t[::1] indices = columns
    cdef double[::1] data = values
    cdef offset_t i, k, count = 0
    indptr[0] = 0
    for i in range(first.rows):
        for k in range(first.indptr[i], first.indptr[i + 1]):
            indices[count], data[count] = first.indices[k], first.data[k]
            count += 1
        for k in range(second.indptr[i], second.indptr[i + 1]):
            indices[count], data[count] = first.columns + second.indices[k], second.data[k]
            count += 1
        indptr[i + 1] = count
    return assembled(values, columns, pointers, (first.rows, first.columns + second.columns))


def padded(matrix, Py_ssize_t rows, Py_ssize_t columns):
    """A copy of a checked matrix, with zeros below it and to its right up to this shape."""
    given_rows, given_columns = matrix.shape
    check_sizes(given_rows <= rows and given_columns <= columns <= INT32_MAX)
    indptr = empty(rows + 1, matrix.indptr.dtype)
    indptr[:given_rows] = matrix.indptr[:given_rows]
    indptr[given_rows:] = entries = matrix.indptr[given_rows]
    return assembled(matrix.data[:entries].copy(), matrix.indices[:entries].copy(), indptr, (rows, columns))
